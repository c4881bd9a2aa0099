"""Joins downloads that overlap. Tables here are indexed by time."""

from collections import Counter

import numpy as np
import pandas as pd

from ..calibration.alignment import milliseconds
from ..errors import InputError

REPEATED = "also in another file"
CONFLICTING = "another file has other values at that time"


def merge(frames: list[tuple[str, pd.DataFrame]], dropped: Counter[str]) -> pd.DataFrame:
    """The rows of all, in order of time. A time that an earlier file holds is taken from there,
    and a later file only fills its gaps.

    A single file keeps every row, in its own order.
    """
    if len(frames) == 1:
        return frames[0][1]
    joined = pd.concat([frame for _, frame in frames])
    times = milliseconds(joined.index)
    if (times[1:] > times[:-1]).all():
        return joined
    origin = np.repeat(np.arange(len(frames)), [len(frame) for _, frame in frames])
    order = np.argsort(times, kind="stable")
    times, origin = times[order], origin[order]

    # A time that a file holds twice, as when summer time ends, pairs with the same turn of another.
    positions = np.arange(len(times))
    begins = np.append(True, (times[1:] != times[:-1]) | (origin[1:] != origin[:-1]))
    turn = positions - np.maximum.accumulate(np.where(begins, positions, 0))
    by_turn = np.lexsort((turn, times))
    order, times, origin, turn = order[by_turn], times[by_turn], origin[by_turn], turn[by_turn]
    new = np.append(True, (times[1:] != times[:-1]) | (turn[1:] != turn[:-1]))
    repeats = np.flatnonzero(~new)
    target = (np.cumsum(new) - 1)[repeats]

    kept: pd.DataFrame = joined.iloc[order[new]]
    later, earlier = joined.iloc[order[repeats]].to_numpy(), kept.iloc[target].to_numpy()
    # A spreadsheet rounds what it saves again.
    differs = (np.abs(later - earlier) > 1e-3 * np.abs(earlier) + 1e-3).any(axis=1)
    if differs.sum() > max(10, len(repeats) / 2):
        at = differs.argmax()
        raise InputError(
            f"{frames[origin[repeats[at]]][0]} and {frames[origin[new][target[at]]][0]} hold "
            f"different values for the same times, first at {kept.index[target[at]]}. If they "
            "are from different gauges, give one gauge's files at a time."
        )
    dropped += Counter({REPEATED: int((~differs).sum()), CONFLICTING: int(differs.sum())})
    rows, columns = np.nonzero(np.isnan(earlier) & ~np.isnan(later) & ~differs[:, None])
    if not len(rows):
        return kept
    values = kept.to_numpy(copy=True)
    values[target[rows], columns] = later[rows, columns]
    return pd.DataFrame(values, index=kept.index, columns=kept.columns)
