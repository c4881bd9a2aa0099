"""A logger's columns against time, one above the other."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import replacing

_MOST_COLUMNS = 24
_MOST_POINTS = 4000


def _thinned(values: "pd.Series[float]") -> "pd.Series[float]":
    """Keeps the extremes of each stretch, so that a spike still shows."""
    size = len(values) // _MOST_POINTS
    if size < 3:
        return values
    stretches = np.nan_to_num(values.to_numpy()[: size * _MOST_POINTS], nan=values.mean()).reshape(
        -1, size
    )
    kept = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0)
    return values.take((kept + size * np.arange(_MOST_POINTS)).T.ravel())


def write_columns_plot(path: Path, traces: Mapping[str, Sequence["pd.Series[float]"]]) -> None:
    kind, shown = path.suffix.lower()[1:], list(traces.items())[:_MOST_COLUMNS]
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: give the plot a name that ends in .png, .svg or .pdf.")
    if not shown:
        raise InputError("No column holds numbers, so there is nothing to plot.")
    figure = Figure((10, 0.6 + 1.3 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (title, parts) in zip(panels, shown, strict=True):
        for part in map(_thinned, parts):
            axes.plot(part.index, part.to_numpy(), "C0", linewidth=0.8, marker=".", markersize=1.5)
        axes.set_title(title[:120], loc="left", fontsize=9, parse_math=False)
        axes.grid(alpha=0.3)
    if isinstance(index := shown[0][1][0].index, pd.DatetimeIndex):
        dates = ConciseDateFormatter(AutoDateLocator())  # type: ignore[no-untyped-call]
        panels[-1].xaxis.set_major_formatter(dates)
        panels[-1].set_xlabel("Time (UTC)" if index.tz else "Time, as written")
    else:
        panels[-1].set_xlabel("Row")
    if len(traces) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(traces)} columns", fontsize=10)
    figure.savefig(picture := io.BytesIO(), format=kind)
    with replacing(path) as file:
        file.write(picture.getvalue())
