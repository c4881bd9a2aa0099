"""The maps that rest on gauges: `fluxgauge map gauges`, `map camera` and `map day`."""

from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ... import instants
from ...errors import InputError
from ...readers.options import ReadOptions
from .. import output
from ..options import (
    DEFAULT_SITE,
    NO_READ_OPTIONS,
    AsRecorded,
    Json,
    RunName,
    Since,
    Until,
    reads_files,
    span_of,
)
from . import shared as shared
from .shared import Delivery, line

if TYPE_CHECKING:
    from ...mapping import Camera
    from ...mapping.camera.day import Split
    from ...mapping.gauges.method import BeamEstimate

At = Annotated[str | None, Option(metavar="TIME", help="ISO 8601, UTC unless it names a zone.")]


def _series_row(time: int, beam: "BeamEstimate | None") -> tuple[int, tuple[float, ...] | None]:
    return time, (beam.power_w, beam.power_u_w, *beam.centroid_m) if beam else None


@reads_files
def gauges(
    target: shared.TargetFile,
    readings: Annotated[
        Path | None, Argument(metavar="[READINGS]", help="Corrected flux. Default: the store.")
    ] = None,
    gauge_file: shared.GaugeFile = None,
    site: shared.Site = None,
    at: At = None,
    since: Since = None,
    until: Until = None,
    run: RunName = None,
    series: shared.Series = None,
    every: Annotated[int, Option(min=1, metavar="SECONDS", help="The series' period.")] = 60,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    one_aim: shared.OneAim = False,
    as_recorded: AsRecorded = False,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Fit a beam to the gauges' readings.

    It takes them at one time, or as their mean over a span.

    With no time, it takes the whole of a file, or the newest readings in the store. A map from
    the store is of the beam alone, without the daylight.

    Example: fluxgauge map gauges gauges.csv --target target.toml --plot map.png
    """
    from ...mapping import map_gauges
    from ...report.map_files import write_series

    file = readings or gauge_file
    site = site or (None if file else shared.usual_site(DEFAULT_SITE))
    delivery = Delivery(out, csv, plot, report, as_json)
    delivery.check(file, target, site, others=[series])
    span = span_of(since, until, run, site)
    if at and (since or until or run or series):
        raise InputError("Give either --at, or a span with --run, or --since and --until.")
    instant = instants.parse(at) if at else None
    shared.check_one_source(file, site)
    surface, notes, daylight = shared.target_of(target, aperture), list[str](), None
    if file:
        surface, history = shared.gauge_history(file, None, surface, (0, 0), reading)
        if series:
            write_series(series, starmap(_series_row, history.beams(surface, every * 1000, *span)))
        found, notes = history.chosen(instant, *span)
        with shared.blaming(history.source, target):
            result = map_gauges(found, surface, one_aim=one_aim)
    else:
        from ...measurement import map_readings

        with shared.chain_of(site, as_recorded) as chain:
            if not (at or since or until or run):
                instant = map_readings.newest_time(chain)
            whole = map_readings.whole_span(chain, *span) if series or instant is None else (0, 0)
            if series:
                steps = map_readings.beam_course(chain, surface, whole, every * 1000)
                write_series(series, (_series_row(step.end, step.beam) for step in steps))
            mapped = whole if instant is None else (instant, instant)
            result, daylight = map_readings.map_beam(
                chain, surface, mapped, as_run=bool(run), one_aim=one_aim
            )
    when = None if instant is None else instants.iso(instant)
    left_out = result.map.target.places.keys() - result.gauges.keys()
    if delivery.give(result, notes, left_out, time=when, daylight=daylight):
        if when:
            line("Time", when)
        if daylight:
            from ...measurement.daylight import METHOD_TEXT

            line("Daylight", METHOD_TEXT[daylight])
        output.say()
        output.show(
            ["Gauge", ">Read [W/m²]", ">Fitted [W/m²]"],
            ([n, f"{g.flux_w_m2:.0f}", f"{g.fitted_w_m2:.0f}"] for n, g in result.gauges.items()),
        )


def _show_ratios(result: "Camera") -> None:
    from ...mapping.base.description import with_uncertainty

    line("Background", f"{result.background:.4g}, as estimated from the image")
    if not result.gauges:
        return
    line("Ratio", f"{with_uncertainty(result.ratio, result.ratio_u)} W/m² for each image unit")
    output.say()
    output.show(
        ["Gauge", ">Flux [W/m²]", ">Luminance", ">Ratio", ">Leave-one-out", ""],
        (
            [
                name,
                output.number(gauge.flux_w_m2, ".0f"),
                output.number(gauge.luminance, ".5g"),
                output.number(gauge.ratio, ".4g"),
                output.number(gauge.leave_one_out, "+.1%"),
                "left out" if gauge.left_out else "",
            ]
            for name, gauge in result.gauges.items()
        ),
    )


def _left_out(result: "Camera") -> set[str]:
    used = {name for name, gauge in result.gauges.items() if not gauge.left_out}
    return result.map.target.places.keys() - used


@reads_files
def camera(
    image: Annotated[Path, Argument(metavar="IMAGE", help="PNG, JPEG, TIFF, npy, CSV or xlsx.")],
    target: shared.TargetFile,
    burst: Annotated[
        list[Path] | None, Argument(metavar="[MORE]...", help="Images to average with the first.")
    ] = None,
    gauge_file: shared.GaugeFile = None,
    site: shared.Site = None,
    at: At = None,
    corners: shared.Corners = None,
    find_corners: Annotated[
        bool, Option("--find-corners", help="Find a target that is brighter than its surroundings.")
    ] = False,
    outline: Annotated[
        Path | None, Option(metavar="P.png", help="Draw the target's outline on the image.")
    ] = None,
    flat: shared.Flat = None,
    background: shared.Background = "auto",
    reflectivity: Annotated[
        Path | None, Option(metavar="IMAGE", help="The target under even light.")
    ] = None,
    gamma: shared.Gamma = None,
    saturation: Annotated[
        float | None, Option(metavar="LEVEL", help="The top of the camera's range.")
    ] = None,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Map the flux from a photograph of a diffuse target.

    Without gauges, it maps the shape alone.

    The image's time is --at, or else is taken from its name or its Exif.

    Example: fluxgauge map camera image.tif --target target.toml --gauges gauges.csv
    """
    from ... import mapping
    from ...readers.maps import images

    delivery = Delivery(out, csv, plot, report, as_json)
    shots = [image, *(burst or [])]
    inputs = [*shots, target, gauge_file, site, background, reflectivity, flat]
    delivery.check(*inputs, others=[outline])
    if corners and find_corners:
        raise InputError("Give only one of --corners and --find-corners.")
    surface = shared.target_of(target, aperture, corners)
    picture = images.read_burst(shots, gamma)
    with shared.blaming(image, target):
        if find_corners:
            found_at = mapping.find_corners(picture.values)
            surface = surface.model_copy(update={"corners_px": found_at})
        if outline:
            from ...report.map_evidence import plot_outline

            plot_outline(outline, picture.values, surface)
    found, notes = None, list(picture.notes)
    if gauge_file or site:
        written = images.time_of(shots[len(shots) // 2], reading)
        instant = instants.parse(at) if at else written[0] if written else None
        if site and instant is None:
            raise InputError(f"{image}: its time is not known. Give it with --at.")
        surface, history = shared.gauge_history(
            gauge_file, site, surface, (instant or 0, instant or 0), reading
        )
        found, more = history.chosen(instant)
        notes += more
        if site and not at and written and not written[1]:
            notes.append(f"{image}: its time names no zone, so UTC is taken. See --utc-offset.")
    dark = images.read_background(background, gamma)
    even, response = (
        images.read_image(f, gamma).values if f else None for f in (reflectivity, flat)
    )
    with shared.blaming(image, target):
        result = mapping.map_camera(
            picture.values,
            surface,
            found,
            background=dark,
            reflectivity=even,
            saturation=saturation,
            saturated=picture.saturated,
            flat=response,
        )
    more_keys: dict[str, Any] = {
        "saturated": result.saturated_pixels > 0,
        "corners_px": surface.corners_px,
    }
    if delivery.give(result, notes, _left_out(result), **more_keys):
        if find_corners:
            line("Corners", ",".join(f"{value:g}" for pair in found_at for value in pair))
        _show_ratios(result)


@reads_files
def day(
    images: Annotated[
        Path,
        Argument(metavar="IMAGES", help="A folder of timed images, or a table of time and file."),
    ],
    target: shared.TargetFile,
    layout: Annotated[Path, Option(metavar="FIELD.csv", help="The heliostats: x, y and ring.")],
    gauge_file: shared.GaugeFile = None,
    site: shared.Site = None,
    goniometer: Annotated[
        Path | None, Option(metavar="FILE", help="Readings of a tile. Default: the thesis's tiles.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help="The image to show. Default: the brightest.")
    ] = None,
    corners: shared.Corners = None,
    background: shared.Background = "auto",
    gamma: shared.Gamma = None,
    series: shared.Series = None,
    ratios: Annotated[Path | None, Option(metavar="P.png", help="Draw the ratios.")] = None,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Correct photographs for back-scatter and air mass.

    It takes one or more days of images of a beam-down target.

    Example: fluxgauge map day images --target target.toml --layout field.csv --gauges gauges.csv
    """
    from ...mapping import THESIS_TILES, DaySeries
    from ...readers.maps import list_images, read_goniometer, read_layout
    from ...readers.maps.image_series import ImageSeries
    from ...readers.maps.images import read_background
    from ...report.map_files import write_series

    listed, notes = list_images(images, reading)
    delivery = Delivery(out, csv, plot, report, as_json)
    inputs = [images, target, layout, gauge_file, site, goniometer, background]
    delivery.check(*inputs, *(file for _, file in listed), others=[series, ratios])
    surface = shared.target_of(target, aperture, corners)
    span = listed[0][0], listed[-1][0]
    surface, history = shared.gauge_history(gauge_file, site, surface, span, reading)
    tiles = read_goniometer(goniometer) if goniometer else THESIS_TILES
    heliostats, dark = read_layout(layout), read_background(background, gamma)
    with shared.blaming(layout, target):
        correction = DaySeries(surface, heliostats, tiles, background=dark)
    run = ImageSeries(correction, listed, history, gamma)
    with shared.blaming(images, target):
        fit = run.fit()
    instant, result = run.shown(instants.parse(at) if at else None)
    if series:
        write_series(series, run.powers())
    if ratios:
        from ...report.map_plot import plot_ratios

        plot_ratios(ratios, fit)
    notes += [*history.notes, *run.notes, *fit.warnings]
    figures = {
        name: value for name, value in vars(fit).items() if name not in ("ratios", "warnings")
    }
    when = instants.iso(instant)
    if not delivery.give(
        result, notes, _left_out(result), time=when, correction=figures, tiles=tiles
    ):
        return
    line("Time", when)
    line("Back-scatter", f"{fit.coefficients['backscatter']:.2f} times the tile model's")
    line("Condition", f"{fit.condition_number:.3g}")
    splits: list[tuple[str, Split, str | None]] = [("all, as fitted", fit.split, None)]
    splits += [(f"{d.date}, held out", d.split, f"{d.within_5_percent:.0%}") for d in fit.held_out]
    output.say()
    output.show(
        ["Days", ">Split before", ">Split after", ">Within 5%"],
        (
            [n, output.number(s.before, ".2%"), output.number(s.after, ".2%"), w]
            for n, s, w in splits
        ),
    )
