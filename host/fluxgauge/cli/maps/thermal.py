"""`fluxgauge map calorimetry` and `map infrared`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from ...readers.options import ReadOptions
from .. import output
from ..options import NO_READ_OPTIONS, Json, reads_files
from . import shared as shared
from .shared import Delivery, line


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
    unit: shared.Unit = None,
    aperture: shared.Aperture = None,
    out: shared.Npz = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    report: shared.Report = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Map the flux from thermocouples on a plate, as it heats.

    Example: fluxgauge map calorimetry temperatures.csv --target target.toml --plot map.png
    """
    from ...mapping import map_calorimetry
    from ...readers.maps import read_temperatures
    from ...report.map_files import with_uncertainty

    delivery = Delivery(out, csv, plot, report, as_json)
    delivery.check(series, target)
    plate = shared.target_of(target, aperture)
    read = read_temperatures(series, plate, reading, unit)
    with shared.blaming(series, target):
        result = map_calorimetry(
            read.times_s,
            read.kelvin,
            plate,
            method=method,
            onsets_s=onset or (),
            window_s=window,
            stage=stage,
        )
    loss = result.stages[result.stage - 1].loss_coefficient_w_m2_k
    unused = plate.places.keys() - result.points.keys()
    if not delivery.give(result, read.notes, unused, loss_coefficient_w_m2_k=loss):
        return
    for name, flux in () if result.map else result.points.items():
        line(f"{name} ", f"{flux / 1e3:.4g} kW/m²")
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
    window: shared.Window = None,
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
    as_json: Json = False,
) -> None:
    """Map the flux from an infrared film of a thin screen.

    Example: fluxgauge map infrared frames.npy --target target.toml --fps 10 --plot map.png
    """
    from ...mapping import map_infrared
    from ...readers.maps import open_film
    from ...readers.units import CELSIUS
    from ...report.map_files import with_uncertainty

    delivery = Delivery(out, csv, plot, report, as_json)
    delivery.check(frames, target, times)
    screen = shared.target_of(target, aperture, corners)
    film = open_film(frames, fps=fps, times=times, unit=unit, scale=scale)
    ceiling = None if saturation is None else float(CELSIUS.to_si(saturation))
    with shared.blaming(frames, target):
        result = map_infrared(
            film, film.times_s, screen, method=method, window_s=window, saturation_k=ceiling
        )
    if delivery.give(result, film.notes):
        start, end = result.fitted_s
        convection = with_uncertainty(result.convection_w_m2_k, result.convection_u_w_m2_k)
        line("Fitted", f"{result.frames_fitted} frames, from {start:g} to {end:g} s")
        line("Convection", f"{convection} W/m²/K")
        line("Reflection", f"{result.reflected_k:.2f} K")
        line("Biot number", f"{result.biot:.2g}")
