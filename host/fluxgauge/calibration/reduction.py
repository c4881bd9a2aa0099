"""Shrinks a long series to one-minute means as it is read, which is all that a fit needs of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..instants import HOUR_MS, MINUTE_MS
from .alignment import milliseconds
from .means import SAMPLE_ROWS, hour_stride, period_ends
from .series import Series


def _by_minute(table: pd.DataFrame) -> pd.DataFrame:
    """Returns one-minute means, with the number of logged `rows` in each.

    A minute keeps its single rows if they are out of order, or differ in which values they lack.
    A mean would hide that from the fit, which judges each row by it.
    """
    times, columns = milliseconds(table.index), {n: table[n].to_numpy(float) for n in table}
    ends = period_ends(times, MINUTE_MS)
    begins_minute = np.append(True, ends[1:] != ends[:-1])
    unlike_previous = np.append(False, times[1:] <= times[:-1])
    for name, values in columns.items():
        lacking = values > 0 if name == "sky_estimated" else np.isnan(values)
        unlike_previous[1:] |= lacking[1:] != lacking[:-1]
    minute = np.cumsum(begins_minute) - 1
    stays_single = np.isin(minute, minute[unlike_previous & ~begins_minute])
    starts = np.flatnonzero(begins_minute | stays_single)
    counts = np.diff(starts, append=len(times))
    means = {name: np.add.reduceat(values, starts) / counts for name, values in columns.items()}
    return pd.DataFrame(means | {"rows": counts.astype(float)}, table.index[starts + counts - 1])


def reduced(parts: Iterable[tuple[Series, float]]) -> Series:
    """Returns the parts as one series of one-minute means, with a `sample` of the logged rows.

    Each part comes with the share of the file that has been read, which tells how long the whole
    will be. A single part stays as it is.
    """
    minutes, samples = list[pd.DataFrame](), list[pd.DataFrame]()
    notes, dropped, rows, stride = list[str](), Counter[str](), 0, 0
    for series, share in parts:
        if not minutes and share == 1:
            return series
        # Whole hours at the logger's rate, and each hour of the day in turn.
        stride = stride or hour_stride(int(series.sources[0].rows / share / SAMPLE_ROWS) + 1)
        samples.append(series.table[milliseconds(series.table.index) // HOUR_MS % stride == 0])
        minutes.append(
            _by_minute(series.table) if len(series.table) else series.table.assign(rows=0.0)
        )
        notes += series.notes
        dropped += Counter(series.dropped)
        rows += series.sources[0].rows
        series = replace(series, table=minutes[-1])  # frees its rows
    return replace(
        series,
        table=pd.concat(minutes),
        sample=pd.concat(samples),
        notes=tuple(dict.fromkeys(notes)),
        dropped=dict(dropped),
        sources=(series.sources[0].model_copy(update={"rows": rows}),),
    )
