"""Pictures as files: a flux map, a day's ratios, and two maps compared."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import PathLike, replacing
from ..mapping import DayFit, FluxMap
from ..mapping.base.comparison import Comparison
from ..mapping.base.drawing import draw_map, label_of
from ..plotting import AFTER, BEFORE, figure, styled

FORMATS = ("png", "svg", "pdf")


def format_of(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return kind


def save(drawn: Figure, path: PathLike) -> None:
    with replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        drawn.savefig(file, format=format_of(path), dpi=130)


def plot_map(
    path: PathLike, flux_map: FluxMap, doubts: Sequence[str] = (), left_out: Collection[str] = ()
) -> None:
    with styled():
        save(draw_map(flux_map, doubts, left_out), path)


def plot_ratios(path: PathLike, fit: DayFit) -> None:
    """Each gauge's ratio against air mass, morning and afternoon, before and after."""
    ratios = fit.ratios
    shown = np.flatnonzero(np.isfinite(ratios.before).any(0))[:16]
    columns = min(len(shown), 4)
    rows = -(-len(shown) // columns)
    with figure(1 + 2 * columns, 1 + 1.8 * rows) as drawn:
        panels = drawn.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for axes, at in zip(panels.flat, shown, strict=False):
            for values, colour, when in (
                (ratios.before, BEFORE, "as seen"),
                (ratios.after, AFTER, "corrected"),
            ):
                for half, name, fill in (
                    (ratios.morning, "morning", colour),
                    (~ratios.morning, "afternoon", "none"),
                ):
                    points = ratios.air_mass[half], values[half, at]
                    axes.plot(
                        *points, "o", ms=3.5, mec=colour, mfc=fill, mew=0.7, label=f"{name}, {when}"
                    )
            axes.set_title(label_of(ratios.names[at]))
        for axes in panels.flat[len(shown) :]:
            axes.set_visible(False)
        drawn.supxlabel("air mass", size=9)
        drawn.supylabel("flux / luminance", size=9)
        drawn.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        save(drawn, path)


def plot_comparison(
    path: PathLike, found: Comparison, names: Sequence[str], relative: bool
) -> None:
    """The two maps on one scale, and the second less the first."""
    scale, unit = (1, "relative flux") if relative else (1e3, "kW/m²")
    first, second, (width, height) = found.first / scale, found.second / scale, found.size
    top, reach = max(first.max(), second.max()), np.abs(second - first).max() or 1
    titles = [
        f"{letter}: {''.join(filter(str.isprintable, name[:30]))}"
        for letter, name in zip("AB", names, strict=True)
    ]
    fields = (
        (first, "inferno", 0, top),
        (second, "inferno", 0, top),
        (second - first, "RdBu_r", -reach, reach),
    )
    with figure(10.5, 1.8 + 3.2 * min(max(height / width, 0.3), 1.5)) as drawn:
        panels = drawn.subplots(1, 3, sharey=True)
        for axes, title, (values, colours, low, high) in zip(
            panels, [*titles, "B - A"], fields, strict=True
        ):
            image = axes.imshow(values, colours, extent=(0, width, 0, height), vmin=low, vmax=high)
            axes.set(title=title, xlabel="x [m]")
            axes.grid(False)
            drawn.colorbar(image, location="bottom", label=unit, aspect=25)
        panels[0].set_ylabel("y [m]")
        save(drawn, path)
