"""`fluxgauge map calorimetry` and `map infrared`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from ...readers.options import ReadOptions
from .. import output
from ..options import NO_READ_OPTIONS, Json, reads_files
from . import shared as shared
from .shared import Delivery, line

At = Annotated[float | None, Option(metavar="SECONDS", help="Map this moment, not the mean.")]
Convection = Annotated[
    float | None, Option(metavar="W/M2K", help="Each face's heat transfer coefficient, if known.")
]
Dni = Annotated[
    Path | None, Option(metavar="FILE", help="Direct normal irradiance, on the same clock.")
]
SeriesPlot = Annotated[Path | None, Option(metavar="P.png", help="Draw the power through time.")]


@reads_files
def calorimetry(
    series: Annotated[Path, Argument(metavar="SERIES", help="A column for each thermocouple.")],
    target: shared.TargetFile,
    method: Annotated[
        Literal["model", "paper"], Option(help="Fit the conduction model, or do as published.")
    ] = "model",
    onset: Annotated[
        list[float] | None,
        Option(metavar="SECONDS", help="When a heliostat came or went. Repeatable; else found."),
    ] = None,
    window: shared.Window = None,
    stage: Annotated[int | None, Option(help="Which to map, from 1. Default: the hottest.")] = None,
    at: At = None,
    convection: Convection = None,
    dni: Dni = None,
    unit: shared.Unit = None,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    series_file: Annotated[
        Path | None,
        Option("--series", metavar="OUT.csv", help="Write power and centroid through time."),
    ] = None,
    series_plot: SeriesPlot = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Map the flux from thermocouples on a plate, as it heats.

    Example: fluxgauge map calorimetry temperatures.csv --target target.toml --plot map.png
    """
    from ...mapping import map_calorimetry
    from ...mapping.base.description import with_uncertainty
    from ...readers.maps import read_dni, read_temperatures
    from ...report.map_files import described_points

    delivery = Delivery(out, csv, plot, report, as_json, series_file, series_plot)
    delivery.check(series, target, dni)
    plate = shared.target_of(target, aperture)
    read = read_temperatures(series, plate, reading, unit)
    sun = read_dni(dni, read.start_ms, reading) if dni else None
    with shared.blaming(series, target):
        result = map_calorimetry(
            read.times_s,
            read.kelvin,
            plate,
            method=method,
            onsets_s=onset or (),
            window_s=window,
            stage=stage,
            at_s=at,
            convection_w_m2_k=convection,
            dni=sun,
        )
    loss = result.stages[result.stage - 1].loss_coefficient_w_m2_k
    unused = plate.places.keys() - result.points.keys()
    if not delivery.give(result, read.notes, unused, loss_coefficient_w_m2_k=loss):
        return
    for name, text in () if result.map else described_points(result):
        line(f"{name} ", text)
    output.say()
    output.show(
        ["Stage", ">Onset [s]", ">Fitted [s]", ">Power [W]", ">Loss [W/m²/K]", ">dT/dt [K/h]"],
        (
            [
                f"{number} (shown)" if number == result.stage else number,
                f"{one.onset_s:.1f}",
                f"{one.window_s:.1f}",
                with_uncertainty(one.power_w, one.power_u_w) if result.map else None,
                with_uncertainty(one.loss_coefficient_w_m2_k, one.loss_coefficient_u_w_m2_k),
                f"{one.rate_k_per_h:.2f}",
            ]
            for number, one in enumerate(result.stages, 1)
        ),
    )


def infrared(
    frames: Annotated[
        Path, Argument(metavar="FRAMES", help="An npy array, a TIFF stack, or a folder of frames.")
    ],
    target: shared.TargetFile,
    fps: Annotated[float | None, Option(metavar="N", help="Frames a second.")] = None,
    times: Annotated[
        str | None,
        Option(metavar="FILE|names", help="Each frame's second: a list, or the files' names."),
    ] = None,
    method: Annotated[
        Literal["integral", "paper"], Option(help="Integrate the balance, or do as published.")
    ] = "integral",
    corners: shared.Corners = None,
    flat: shared.Flat = None,
    window: shared.Window = None,
    at: At = None,
    convection: Convection = None,
    dni: Dni = None,
    unit: shared.Unit = None,
    scale: Annotated[float, Option(help="Degrees for each count, such as 0.01.")] = 1.0,
    saturation: Annotated[
        float | None, Option(metavar="CELSIUS", help="The top of the camera's range.")
    ] = None,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    series: shared.Series = None,
    series_plot: SeriesPlot = None,
    as_json: Json = False,
) -> None:
    """Map the flux from an infrared film of a thin screen.

    Example: fluxgauge map infrared frames.npy --target target.toml --fps 10 --plot map.png
    """
    from ...mapping import map_infrared
    from ...mapping.base.description import with_uncertainty
    from ...readers.maps import open_film, read_dni, read_image
    from ...readers.units import CELSIUS

    delivery = Delivery(out, csv, plot, report, as_json, series, series_plot)
    delivery.check(frames, target, times, dni, flat)
    screen = shared.target_of(target, aperture, corners)
    film = open_film(frames, fps=fps, times=times, unit=unit, scale=scale)
    ceiling = None if saturation is None else float(CELSIUS.to_si(saturation))
    sun, response = read_dni(dni) if dni else None, read_image(flat, "1").values if flat else None
    with shared.blaming(frames, target):
        result = map_infrared(
            film,
            film.times_s,
            screen,
            method=method,
            window_s=window,
            saturation_k=ceiling,
            at_s=at,
            convection_w_m2_k=convection,
            dni=sun,
            flat=response,
        )
    if delivery.give(result, film.notes):
        start, end = result.fitted_s
        fitted = with_uncertainty(result.convection_w_m2_k, result.convection_u_w_m2_k)
        line("Fitted", f"{result.frames_fitted} frames, from {start:g} to {end:g} s")
        line("Convection", f"{fitted} W/m²/K")
        line("Reflection", f"{result.reflected_k:.2f} K")
        line("Biot number", f"{result.biot:.2g}")
