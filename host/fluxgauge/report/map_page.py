"""A map's report, as one HTML page."""

import base64
import dataclasses
import math
import tempfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..files import PathLike
from ..mapping import FluxMap
from ..mapping.base import beam
from ..mapping.base.description import described
from ..mapping.base.evidence import Evidence
from ..plotting import AFTER, figure
from . import map_evidence
from .map_files import described_points
from .map_plot import plot_map
from .pages import embedded, write_page

_HEADINGS = {
    "flux_w_m2": "Read [W/m²]",
    "fitted_w_m2": "Fitted [W/m²]",
    "luminance": "Luminance",
    "ratio": "Ratio",
    "leave_one_out": "Others' error",
    "left_out": "Left out",
    "onset_s": "Onset [s]",
    "window_s": "Fitted for [s]",
    "power_w": "Power [W]",
    "power_u_w": "Uncertainty [W]",
    "loss_coefficient_w_m2_k": "Loss [W/m²/K]",
}
_FACTS = {
    "background": "Background taken out, in the image's unit",
    "saturated_pixels": "Saturated pixels",
    "dead_pixels": "Dead pixels",
    "frames_fitted": "Frames fitted",
    "convection_w_m2_k": "Convection [W/m²/K]",
    "biot": "Biot number",
    "noise_k": "Noise [K]",
    "flatness": "Flatness (1 for a Gaussian)",
}


def _shown(name: str, value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:+.1%}" if name == "leave_one_out" else f"{value:.5g}"
    return str(value)


def _evidence(result: Any) -> list[list[str]]:
    """A table of the gauges or of the stages, with its headings first."""
    stages = dict(enumerate(getattr(result, "stages", ()), 1))
    rows = {
        name: dataclasses.asdict(row)
        for name, row in (stages or getattr(result, "gauges", {})).items()
    }
    keys = [key for key in _HEADINGS if any(_shown(key, r.get(key)) != "–" for r in rows.values())]
    body = [[str(name), *(_shown(key, row[key]) for key in keys)] for name, row in rows.items()]
    return (
        [["Stage" if stages else "Gauge", *(_HEADINGS[key] for key in keys)], *body] if rows else []
    )


def _enclosed(flux_map: FluxMap) -> str:
    diameters, shares = beam.enclosed(flux_map.flux, flux_map.target.size, flux_map.beam.centroid_m)
    with figure(7.5, 2.6) as drawn:
        axes = drawn.subplots()
        axes.plot(diameters, 100 * shares, color=AFTER)
        reach = 1.3 * diameters[np.argmax(shares >= 0.995)]
        axes.set(xlabel="diameter of a circle about the centroid [m]", xlim=(0, reach))
        axes.set(ylabel="power inside [%]", ylim=(0, None))
        return embedded(drawn)


def of_the_map(flux_map: FluxMap, left_out: Collection[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        plot_map(picture := Path(folder, "map.png"), flux_map, (), left_out)
        drawn = "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()
    budget = sorted(flux_map.budget_w.items(), key=lambda part: -part[1])
    return {
        "title": f"Flux map by {flux_map.method}",
        "figures": described(flux_map)[:2],
        "drawn": drawn,
        "enclosed": _enclosed(flux_map),
        "budget": [(name.replace("_", " "), u, u / flux_map.power_w) for name, u in budget],
        "not_included": [name.replace("_", " ") for name in flux_map.not_included],
        "stretched": flux_map.admits != (1.0, 1.0),
    }


def write_report(
    path: PathLike, result: Any, warnings: Sequence[str], left_out: Collection[str]
) -> None:
    """`result` is that of any method."""
    evidence, images = getattr(result, "evidence", Evidence()), {}
    if courses := getattr(result, "courses", ()):
        images["The flux in time, and the fit"] = map_evidence.in_time(courses, evidence.curves)
    if gauges := getattr(result, "gauges", {}):
        images["Each gauge against the map"] = map_evidence.gauges(gauges)
    if evidence.pictures:
        images[", ".join(evidence.pictures)] = map_evidence.pictures(
            evidence.pictures, result.map.target
        )
    if result.map:
        main = of_the_map(result.map, left_out)
    else:
        main = {"title": "Flux by calorimetry", "figures": described_points(result), "drawn": None}
    write_page(
        path,
        "map.html",
        **main,
        warnings=warnings,
        images=images,
        table=_evidence(result),
        facts=[
            (label, _shown(key, getattr(result, key)))
            for key, label in _FACTS.items()
            if hasattr(result, key)
        ],
    )
