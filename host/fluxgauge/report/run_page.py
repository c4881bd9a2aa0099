"""The report of one run or of several, as one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..files import PathLike, write_text
from ..plotting import AFTER, BEFORE, figure
from ..runs.summary import RunSummary
from . import run_files
from .map_page import of_the_map
from .pages import embedded, page_text

_MOST_POINTS = 1500
_MOST_LABELS = 16


def _thinned(times: np.ndarray, values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """With each stretch's highest and lowest value kept, and the line broken at gaps."""
    breaks = np.flatnonzero(np.diff(times) > 2.5 * period) + 1
    times, values = np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)
    if (size := len(times) // _MOST_POINTS) < 2:
        return times, values
    firsts = np.arange(0, len(times), size)
    both = np.c_[np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
    return times[firsts].repeat(2), both.ravel()


def _minutes(found: RunSummary, times: Any) -> np.ndarray:
    return np.asarray((np.asarray(times, float) - found.run.start) / 60_000)


def _draw_beam(found: RunSummary, power: Axes, centroid: Axes) -> None:
    times = _minutes(found, [(step.start + step.end) / 2 for step in found.steps])
    blank = (np.nan,) * 4
    watts, u, x, y = np.transpose(
        [(b.power_w, b.power_u_w, *b.centroid_m) if (b := s.beam) else blank for s in found.steps]
    )
    power.fill_between(times, (watts - 2 * u) / 1e3, (watts + 2 * u) / 1e3, alpha=0.2, lw=0)
    power.plot(times, watts / 1e3, ".-", c=AFTER, ms=2, lw=1)
    power.set(title="Power on the target, and twice its standard uncertainty", ylabel="kW")
    power.set_ylim(bottom=0)
    for values, colour, label in ((x, AFTER, "x"), (y, BEFORE, "y")):
        centroid.plot(times, values, ".-", c=colour, ms=2, lw=1, label=label)
    centroid.set(title="Centroid", ylabel="m")
    centroid.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _in_time(found: RunSummary) -> str:
    has_beam, sun = any(step.beam for step in found.steps), found.dni_series
    heights = [2.4] + [1.7, 1.2] * has_beam + [1.2] * bool(sun)
    with figure(8.4, sum(heights) + 0.5) as drawn:
        panels = drawn.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        flux, last = panels[0, 0], panels[-1, 0]
        for name, rows in found.records.items():
            if len(rows):
                times, values = rows["middle"].to_numpy(float), rows["flux"].to_numpy(float)
                times, values = _thinned(times, values, float(rows["period_ms"].max()))
                marker = "." if len(times) < 30 else ""
                flux.plot(_minutes(found, times), values / 1e3, lw=0.9, marker=marker, label=name)
        flux.set(title="Flux on each gauge", ylabel="kW/m²")
        if len(found.records) <= _MOST_LABELS:
            flux.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.3)
        if has_beam:
            _draw_beam(found, panels[1, 0], panels[2, 0])
        if sun:
            last.plot(_minutes(found, sun.times), sun.values, c=BEFORE, lw=1)
            last.set(title="Direct normal irradiance", ylabel="W/m²", ylim=(0, None))
        last.set(xlabel="Minutes from the start", xlim=(0, found.seconds / 60))
        return embedded(drawn)


def _part(found: RunSummary) -> dict[str, Any]:
    left_out = found.beam.map.target.places.keys() - found.beam.gauges.keys() if found.beam else ()
    return {
        "found": found,
        "figures": run_files.described(found),
        "gauges": run_files.gauge_table(found),
        "in_time": _in_time(found),
        "map": of_the_map(found.beam.map, left_out) if found.beam else None,
    }


def run_page(runs: Sequence[RunSummary]) -> str:
    return page_text(
        "run.html",
        parts=[_part(found) for found in runs],
        comparison=run_files.comparison(list(runs)) if len(runs) > 1 else None,
    )


def write_run_report(path: PathLike, *runs: RunSummary) -> None:
    """Writes one self-contained page. With several runs, it begins with a table of them all.

    Args:
        path: The HTML file.
        *runs: From `measure_run`.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, run_page(runs))
