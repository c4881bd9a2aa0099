"""Pictures of what a map rests on: its course in time, its fitted curves, and its image."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files import PathLike
from ..mapping import Course, Target
from ..mapping.base import grid
from ..mapping.base.drawing import MARK, label_of
from ..mapping.base.evidence import POWER, Curve
from ..mapping.base.grid import Array, Mask
from ..mapping.base.perspective import View
from ..plotting import AFTER, BEFORE, TRUTH, figure
from .map_plot import save
from .pages import embedded

_MOST_CURVES = 8


def _with_gaps(times: Array, *values: Array) -> list[Array]:
    """So that no line is drawn across the time between two stages."""
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > 4 * np.median(steps if steps.size else 0)) + 1
    return [np.insert(each, gaps, np.nan) for each in (times, *values)]


def _draw_courses(panels: Sequence[Axes], courses: Sequence[Course]) -> None:
    power = courses[0].name == POWER and courses[0].unit == "W"
    scale = 1e3 if max(np.abs(one.values).max() for one in courses) >= 5e3 else 1
    for number, one in enumerate(courses[:_MOST_CURVES]):
        times, values, u = _with_gaps(one.times_s, one.values / scale, one.values_u / scale)
        colour = f"C{number}" if number else AFTER
        panels[0].plot(times, values, color=colour, lw=1.3, label=label_of(one.name))
        panels[0].fill_between(times, values - 2 * u, values + 2 * u, color=colour, alpha=0.2, lw=0)
    unit = "k" * (scale > 1) + courses[0].unit
    panels[0].set(ylabel=f"{'power' if power else 'flux'} [{unit}]")
    panels[0].set_title("Against time, with two standard uncertainties")
    panels[0].update_datalim([(courses[0].times_s[0], 0)])
    panels[0].autoscale_view()
    if not power:
        panels[0].legend()
    if courses[0].centroid_m is not None:
        times, x, y = _with_gaps(courses[0].times_s, *courses[0].centroid_m.T)
        panels[1].plot(times, x, color=AFTER, label="x")
        panels[1].plot(times, y, color=BEFORE, label="y")
        panels[1].set(ylabel="centroid [m]")
        panels[1].legend(ncols=2)


def _draw_curves(panels: Sequence[Axes], curves: Sequence[Curve]) -> None:
    for number, one in enumerate(curves[:_MOST_CURVES]):
        times, measured, fitted = _with_gaps(one.times_s, one.measured, one.fitted)
        panels[0].plot(times, measured, ".", ms=3, color=f"C{number}", label=label_of(one.name))
        panels[0].plot(times, fitted, color=TRUTH, lw=0.6)
        panels[1].plot(times, measured - fitted, ".", ms=3, color=f"C{number}")
    panels[0].set(ylabel="rise [K]", title="Measured (dots) and fitted (lines)")
    panels[0].legend(ncols=3, fontsize=8)
    panels[1].set(ylabel="residual [K]")


def _in_time(drawn: Figure, courses: Sequence[Course], curves: Sequence[Curve]) -> None:
    heights = [2] + [1] * (courses[0].centroid_m is not None) + [2, 1] * bool(curves)
    drawn.set_figheight(0.5 + 1.05 * sum(heights))
    panels = drawn.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    _draw_courses(list(panels), courses)
    if curves:
        _draw_curves(list(panels[-2:]), curves)
    panels[-1].set_xlabel("time [s]")


def _page() -> AbstractContextManager[Figure]:
    return figure(7.5, 3)


def plot_in_time(path: PathLike, courses: Sequence[Course], curves: Sequence[Curve]) -> None:
    with _page() as drawn:
        _in_time(drawn, courses, curves)
        save(drawn, path)


def in_time(courses: Sequence[Course], curves: Sequence[Curve]) -> str:
    with _page() as drawn:
        _in_time(drawn, courses, curves)
        return embedded(drawn)


def pictures(fields: Mapping[str, Array | Mask], target: Target) -> str:
    """Side by side. One of true and false is a mask, whose few pixels must stay visible."""
    with figure(7.5, 3.1 * ((len(fields) + 1) // 2)) as drawn:
        for number, (caption, field) in enumerate(fields.items(), 1):
            axes = drawn.add_subplot((len(fields) + 1) // 2, 2, number)
            shown, mask = grid.block_means(np.asarray(field, np.float32), 200), field.dtype == bool
            image = axes.imshow(
                shown > 0 if mask else shown,
                "Greys" if mask else "viridis",
                extent=(0, target.width_m, 0, target.height_m),
            )
            axes.set(title=caption, xlabel="x [m]", ylabel="y [m]")
            axes.grid(False)
            if not mask:
                drawn.colorbar(image)
        return embedded(drawn)


def gauges(rows: Mapping[str, Any]) -> str:
    """How far each gauge is from the fitted beam, or from what the others make of the image."""
    read = np.array([row.flux_w_m2 for row in rows.values()])
    with np.errstate(all="ignore"):
        errors = [
            row.leave_one_out if hasattr(row, "leave_one_out") else row.fitted_w_m2 / flux - 1
            for row, flux in zip(rows.values(), read, strict=True)
        ]
    with figure(7.5, 2.6) as drawn:
        axes = drawn.subplots()
        axes.axhline(0, color=TRUTH, lw=0.8)
        axes.plot(read / 1e3, 100 * np.array(errors), "o", color=AFTER)
        for name, flux, error in list(zip(rows, read, errors, strict=True))[:16]:
            place = flux / 1e3, 100 * error
            axes.annotate(label_of(name), place, (4, 3), textcoords="offset points", size=7)
        axes.set(xlabel="reading [kW/m²]", ylabel="map less reading [%]")
        return embedded(drawn)


def plot_outline(path: PathLike, image: Array, target: Target) -> None:
    """The photograph, with the target's sides and its points where the map takes them to be."""
    view, (rows, columns) = View(target, image.shape), image.shape
    shown = np.sqrt(np.maximum(grid.block_means(np.nan_to_num(image), 1200), 0))
    with figure(9, 0.6 + min(8.4 * rows / columns, 12)) as drawn:
        axes = drawn.subplots()
        axes.imshow(shown, "gray", extent=(0, columns, rows, 0), vmax=np.percentile(shown, 99.5))
        along = np.linspace(0, 1, 30)
        for side in (0 * along, 0 * along + 1):
            for right, down in ((along, side), (side, along)):
                axes.plot(*view.in_image(right, down), color=MARK, lw=0.8)
        marks = {"top left": (0.0, target.height_m), **target.places}
        for name, (x, y) in marks.items():
            place = view.in_image(np.array(x / target.width_m), np.array(1 - y / target.height_m))
            axes.plot(*place, "o", mec=MARK, mfc="none", ms=7)
            axes.annotate(
                label_of(name), np.ravel(place).tolist(), (6, 6), textcoords="offset points", c=MARK
            )
        axes.set(xlabel="column", ylabel="row", xlim=(0, columns), ylim=(rows, 0))
        axes.grid(False)
        save(drawn, path)
