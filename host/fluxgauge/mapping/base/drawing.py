"""The one look of every flux map."""

import math
import textwrap
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ...plotting import AFTER, figure
from . import grid
from .beam import denoised
from .description import Described, described

_MOST_CELLS = 500
_MOST_LABELS = 12
MARK = "#35d0e6"


def label_of(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name[:16])


def _marks(axes: Axes, flux_map: Described, left_out: Collection[str]) -> list[Line2D | Patch]:
    target, beam = flux_map.target, flux_map.beam
    marks: list[Line2D | Patch] = []
    marks += axes.plot(*beam.centroid_m, "+", color=MARK, ms=9, mew=1.5, label="centroid")
    if math.isfinite(beam.d90_m):
        circle = Circle(beam.centroid_m, beam.d90_m / 2, ls="--", label="90% of the power")
        marks.append(axes.add_patch(circle))
    if aperture := target.aperture:
        x, y = aperture.centre_m or (target.width_m / 2, target.height_m / 2)
        wide, high = aperture.width_m or 0, aperture.height_m or 0
        outline = (
            Circle((x, y), aperture.diameter_m / 2)
            if aperture.diameter_m
            else Rectangle((x - wide / 2, y - high / 2), wide, high)
        )
        outline.set_label("aperture")
        marks.append(axes.add_patch(outline))
    for mark in marks[1:]:
        mark.set(fill=False, color=MARK, lw=1)
    for label, style, out in (("sensor", "o", False), ("left out", "X", True)):
        places = [place for name, place in target.places.items() if (name in left_out) == out]
        if places:
            size = 7 if out else 4
            marks += axes.plot(
                *np.transpose(places), style, ms=size, mfc="w", mec="k", mew=0.5, label=label
            )
    for name, place in target.places.items() if len(target.places) <= _MOST_LABELS else ():
        box = {"fc": "k", "alpha": 0.45, "lw": 0, "pad": 1}
        axes.annotate(
            label_of(name), place, (4, 4), textcoords="offset points", c="w", size=7, bbox=box
        )
    return marks


def draw_map(
    flux_map: Described, warnings: Sequence[str], left_out: Collection[str], *, shown: bool = False
) -> Figure:
    """Returns the map with contours, profiles through the centroid, its figures and warnings."""
    (width, height), beam = flux_map.target.size, flux_map.beam
    scale, unit = (1, "relative flux") if flux_map.relative else (1e3, "kW/m²")
    flux = grid.block_means(flux_map.flux, _MOST_CELLS) / scale
    x, y = grid.axes((width, height), flux.shape)
    peak = beam.peak / scale
    # In inches, so that the profiles stay lined up with a map of any proportions.
    wide, high = (max(4.2 * side / max(width, height), 1.2) for side in (width, height))
    notes = [line for text in warnings[:6] for line in textwrap.wrap(f"Warning: {text}", 125)]
    notes += [f"and {len(warnings) - 6} more warnings"] if len(warnings) > 6 else []
    bottom = 1.15 + 0.15 * len(notes)
    size = wide + 5.1, bottom + max(high + 1.45, 4.3)
    with figure(*size, shown=shown) as drawn:
        drawn.set_layout_engine("none")

        def panel(left: float, low: float, across: float, up: float) -> Axes:
            return drawn.add_axes((left / size[0], low / size[1], across / size[0], up / size[1]))

        main = panel(0.8, bottom, wide, high)
        image = main.imshow(
            flux, "inferno", extent=(0, width, 0, height), aspect="auto", vmin=0, vmax=peak
        )
        levels = [v for v in MaxNLocator(7).tick_values(0, peak) if 0 < v < 0.98 * peak]
        main.contour(x, y, denoised(flux), levels, colors="w", linewidths=0.5, alpha=0.6)
        marks = _marks(main, flux_map, left_out)
        main.set(xlabel="x [m]", ylabel="y [m]", xlim=(0, width), ylim=(0, height))
        main.grid(False)
        bar = drawn.colorbar(image, panel(0.8, bottom - 0.62, wide, 0.11), orientation="horizontal")
        bar.set_label(unit if flux_map.relative else f"incident flux [{unit}]")
        bar.ax.vlines(levels, 0, 1, colors="w", lw=0.6)

        top, side = (
            panel(0.8, bottom + high + 0.12, wide, 0.9),
            panel(wide + 0.95, bottom, 0.9, high),
        )
        top.plot(x, flux[np.abs(y - beam.centroid_m[1]).argmin()], color=AFTER, lw=1.2)
        top.set(xlim=(0, width), xticklabels=[], ylabel=unit)
        top.set_title(f"Flux map by {flux_map.method}", weight="bold")
        side.plot(flux[:, np.abs(x - beam.centroid_m[0]).argmin()], y, color=AFTER, lw=1.2)
        side.set(ylim=(0, height), yticklabels=[], xlabel=unit)
        top.update_datalim([(0, 0)])
        side.update_datalim([(0, 0)])
        top.autoscale_view(scalex=False)
        side.autoscale_view(scaley=False)

        left, line = (wide + 2.1) / size[0], 1 - 0.5 / size[1]
        for label, text in described(flux_map):
            text = textwrap.fill(text, 26)
            drawn.text(left, line, label, color="#555555", va="top")
            drawn.text(left + 1.02 / size[0], line, text, va="top")
            line -= (0.22 + 0.15 * text.count("\n")) / size[1]
        drawn.legend(handles=marks, loc="upper left", bbox_to_anchor=(left - 0.01, line))
        note = "\n".join("".join(filter(str.isprintable, text)) for text in notes)
        drawn.text(0.2 / size[0], 0.05 / size[1], note, color="#a04000", size=8, va="bottom")
        return drawn
