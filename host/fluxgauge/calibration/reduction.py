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
    """`rows` counts the rows in each. A minute whose rows differ in what they lack keeps them."""
    times, columns = milliseconds(table.index), {n: table[n].to_numpy(float) for n in table}
    ends = period_ends(times, MINUTE_MS)
    begins = np.append(True, ends[1:] != ends[:-1])
    odd = np.append(False, times[1:] <= times[:-1])
    for name, values in columns.items():
        lacking = values > 0 if name == "sky_estimated" else np.isnan(values)
        odd[1:] |= lacking[1:] != lacking[:-1]
    minute = np.cumsum(begins) - 1
    kept = np.isin(minute, minute[odd & ~begins])
    starts = np.flatnonzero(begins | kept)
    counts = np.diff(starts, append=len(times))
    means = {name: np.add.reduceat(values, starts) / counts for name, values in columns.items()}
    return pd.DataFrame(means | {"rows": counts.astype(float)}, table.index[starts + counts - 1])


def reduced(parts: Iterable[tuple[Series, float]]) -> Series:
    """Joins parts that each come with the share of the whole that they end.

    A single part stays as it is.
    """
    minutes, samples = list[pd.DataFrame](), list[pd.DataFrame]()
    notes, dropped, rows, every = list[str](), Counter[str](), 0, 0
    for series, share in parts:
        if not minutes and share == 1:
            return series
        # Whole hours at the logger's rate, and each hour of the day in turn.
        every = every or hour_stride(int(series.sources[0].rows / share / SAMPLE_ROWS) + 1)
        samples.append(series.table[milliseconds(series.table.index) // HOUR_MS % every == 0])
        minutes.append(
            _by_minute(series.table) if len(series.table) else series.table.assign(rows=0.0)
        )
        notes += series.notes
        dropped += Counter(series.dropped)
        rows += series.sources[0].rows
        series = replace(series, table=minutes[-1])
    return replace(
        series,
        table=pd.concat(minutes),
        sample=pd.concat(samples),
        notes=tuple(dict.fromkeys(notes)),
        dropped=dict(dropped),
        sources=(series.sources[0].model_copy(update={"rows": rows}),),
    )
