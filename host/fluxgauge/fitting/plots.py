"""The picture that `Fit.plot` gives, and the part of it that the certificate shows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.result import Calibration
from ..plotting import AFTER, BEFORE, TRUTH, figure

_ROW_INCHES = 0.2  # for each rule that left something out


def draw_fluxes(axes: Axes, means: pd.DataFrame) -> None:
    """Draws the reference against time, with the gauge's flux before and after the correction."""
    means = means.resample("10min").mean()  # leaves gaps as gaps
    for column, colour, label, width in (
        ("gauge_flux", BEFORE, "factory constant", 0.8),
        ("reference", TRUTH, "reference", 1.6),
        ("flux", AFTER, "corrected", 0.8),
    ):
        axes.plot(means.index, means[column], c=colour, lw=width, label=label)
    axes.set_ylabel("Flux, W/m²")


def _draw_flags(axes: Axes, flags: pd.DataFrame) -> None:
    """Draws a row for each rule, with a mark at each minute that it left out."""
    for row, rule in enumerate(flags):
        times = flags.index[flags[rule].to_numpy()]
        axes.plot(times, np.full(len(times), row), "|", c=BEFORE, ms=7)
    axes.set_yticks(range(flags.shape[1]), list(flags.columns))
    axes.set_ylim(max(flags.shape[1], 1) - 0.4, -0.6)
    axes.set_title("Left out of the fit, by rule" if flags.shape[1] else "Nothing was left out")


def overview(calibration: Calibration, means: pd.DataFrame, flags: pd.DataFrame) -> Figure:
    """Returns the flux, the held-out error and the flags, on one axis of time."""
    flags = flags.loc[:, flags.any()]
    heights = [2.4, 1.5, 0.3 + _ROW_INCHES * flags.shape[1]]
    with figure(9, sum(heights) + 1, shown=True) as drawn:
        top, middle, bottom = drawn.subplots(3, sharex=True, height_ratios=heights)
        draw_fluxes(top, means)
        top.set_title(f"Verdict: {calibration.verdict}")
        middle.plot(means["held_out"] - means["reference"], ".", c=AFTER, ms=2)
        middle.set(ylabel="Error, W/m²")
        middle.set_title(f"Held-out error: {calibration.rmse.test:.1f} W/m² RMSE in daylight")
        _draw_flags(bottom, flags)
        bottom.set_xlabel("Time" + (", UTC" if pd.DatetimeIndex(means.index).tz else ""))
        drawn.legend(loc="outside upper right", ncols=3)
        return drawn
