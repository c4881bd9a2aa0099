"""By how much the reference's clock differs from the gauge's."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from ..alignment import align, milliseconds
from ..means import Times
from ..series import Series
from ..stats.solver import Floats


@dataclass(frozen=True)
class Clock:
    """From each of `starts` [Unix ms] on, the reference's clock is ahead by its offset [ms]."""

    starts: tuple[int, ...] = (0,)
    offsets: tuple[float, ...] = (0.0,)

    def at(self, times: Times) -> Floats:
        """Returns the offset [ms] at each time."""
        return np.array(self.offsets)[np.searchsorted(self.starts[1:], times)]

    def merged(self) -> "Clock":
        """Returns the same offsets, with a start only where the offset changes."""
        changes = np.diff(self.offsets, prepend=np.inf) != 0
        return Clock(tuple(compress(self.starts, changes)), tuple(compress(self.offsets, changes)))

    def plus(self, other: "Clock") -> "Clock":
        """Returns the sum of the two clocks' offsets."""
        starts = np.union1d(self.starts, other.starts)
        offsets = self.at(starts + 1) + other.at(starts + 1)
        return Clock(tuple(starts.tolist()), tuple(offsets.tolist())).merged()

    def applied(self, series: Series) -> Series:
        """Returns the series with the columns of the reference's logger on the gauge's clock."""
        if not any(self.offsets):
            return series
        index = pd.DatetimeIndex(series.table.index)
        by_gauge_clock = index - pd.to_timedelta(self.at(milliseconds(index)), "ms")
        moved = {
            name: align(series.table[name].set_axis(by_gauge_clock), index)
            for name in series.on_reference_clock
            if name in series.table
        }
        return replace(series, table=series.table.assign(**moved))
