"""A map as JSON, npz, CSV and lines of text."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..files import PathLike, replacing, spreadsheet_text, write_text
from ..instants import iso
from ..mapping import Calorimetry, Course, FluxMap
from ..mapping.base.description import with_uncertainty

VERSION = 1
SERIES_COLUMNS = ("time", "power_w", "power_u_w", "centroid_x_m", "centroid_y_m")


def summary(flux_map: FluxMap | None) -> dict[str, Any]:
    """The figures that every method gives. NaN or None stands for what cannot be said."""
    if flux_map is None:
        return dict.fromkeys(("power_w", "peak_w_m2", "centroid_m"))
    figures = dataclasses.asdict(flux_map.beam)
    peak, aperture = figures.pop("peak"), flux_map.target.aperture
    share = flux_map.share_inside(aperture) if aperture else math.nan
    return {
        "method": flux_map.method,
        "relative": flux_map.relative,
        "power_w": flux_map.power_w,
        "power_u_w": flux_map.power_u_w,
        "power_interval_w": flux_map.power_interval_w,
        "budget_w": flux_map.budget_w,
        "not_included": flux_map.not_included,
        "peak_w_m2": math.nan if flux_map.relative else peak,
        **figures,
        "aperture_share": share,
        "aperture_power_w": share * flux_map.power_w,
        "size_m": flux_map.target.size,
        "shape": flux_map.flux.shape,
    }


def _unit(flux_map: FluxMap) -> str:
    return "relative" if flux_map.relative else "W/m2"


def write_npz(path: PathLike, flux_map: FluxMap, warnings: Sequence[str] = ()) -> None:
    """Plain arrays only, so that any later NumPy opens it without pickle."""
    with replacing(path) as file:
        np.savez(
            file,
            version=VERSION,
            flux=flux_map.flux,
            x_m=flux_map.x_m,
            y_m=flux_map.y_m,
            unit=_unit(flux_map),
            method=flux_map.method,
            power_w=flux_map.power_w,
            power_u_w=flux_map.power_u_w,
            target=flux_map.target.model_dump_json(exclude_defaults=True),
            warnings=json.dumps(list(warnings)),
        )


def write_grid_csv(path: PathLike, flux_map: FluxMap) -> None:
    """The first row holds each column's x, and the first column each row's y."""
    with replacing(path) as file:
        heading = [f"y \\ x [m]; flux [{_unit(flux_map)}]", *(f"{x:.6g}" for x in flux_map.x_m)]
        file.write((",".join(heading) + "\n").encode())
        np.savetxt(file, np.c_[flux_map.y_m, flux_map.flux], "%.6g", ",")


def write_series(path: PathLike, rows: Iterable[tuple[int, Sequence[float] | None]]) -> None:
    """Each row is a time, with the numbers of SERIES_COLUMNS if they can be said."""
    text = io.StringIO()
    lines = csv.writer(text, lineterminator="\n")
    lines.writerow(SERIES_COLUMNS)
    for time, values in rows:
        lines.writerow([iso(time), *([f"{v:.6g}" for v in values] if values else [""] * 4)])
    write_text(path, text.getvalue())


def write_courses(path: PathLike, courses: Sequence[Course]) -> None:
    """The power and the centroid, or else a row for each thermocouple and time."""
    text = io.StringIO()
    lines = csv.writer(text, lineterminator="\n")
    lone = courses[0].centroid_m is None
    names = ("point", "flux_w_m2", "flux_u_w_m2") if lone else SERIES_COLUMNS[1:]
    lines.writerow(["time_s", *names])
    for one in courses:
        places = [] if one.centroid_m is None else list(one.centroid_m.T)
        for time, *values in zip(one.times_s, one.values, one.values_u, *places, strict=True):
            cells = ["" if math.isnan(value) else f"{value:.6g}" for value in values]
            lines.writerow([f"{time:.10g}", *[spreadsheet_text(one.name)] * lone, *cells])
    write_text(path, text.getvalue())


def described_points(result: Calorimetry) -> list[tuple[str, str]]:
    """Returns the flux at each thermocouple as text, for those that give no map."""
    return [
        (name, f"{with_uncertainty(flux / 1e3, result.points_u[name] / 1e3)} kW/m²")
        for name, flux in result.points.items()
    ]
