"""Joins downloads that overlap. Tables here are indexed by time."""

from collections import Counter

import numpy as np
import pandas as pd

from ..errors import InputError

REPEATED = "also in another file"
CONFLICTING = "another file has other values at that time"


def merge(frames: list[tuple[str, pd.DataFrame]], dropped: Counter[str]) -> pd.DataFrame:
    """The rows of all, in order of time. A time that an earlier file holds is taken from there.

    A single file keeps every row, in its own order.
    """
    if len(frames) == 1:
        return frames[0][1]
    joined = pd.concat([frame for _, frame in frames])
    origin = np.repeat(np.arange(len(frames)), [len(frame) for _, frame in frames])
    order = np.argsort(joined.index.values, kind="stable")
    joined, origin = joined.iloc[order], origin[order]

    times = joined.index.values
    first = np.searchsorted(times, times)
    repeats = np.flatnonzero(origin != origin[first])
    later, earlier = joined.iloc[repeats].to_numpy(), joined.iloc[first[repeats]].to_numpy()
    # A spreadsheet rounds what it saves again.
    differs = (np.abs(later - earlier) > 1e-3 * np.abs(earlier) + 1e-3).any(axis=1)
    if differs.sum() > max(10, len(repeats) / 2):
        row = repeats[differs.argmax()]
        raise InputError(
            f"{frames[origin[row]][0]} and {frames[origin[first[row]]][0]} hold different values "
            f"for the same times, first at {joined.index[row]}. If they are from different "
            "gauges, give one gauge's files at a time."
        )
    dropped += Counter({REPEATED: int((~differs).sum()), CONFLICTING: int(differs.sum())})
    return joined[origin == origin[first]]
