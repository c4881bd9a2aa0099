"""Tables as dictionaries of arrays, which cost far less for each call than a DataFrame does."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..store.base import Columns


def taken(columns: Columns, rows: np.ndarray | slice) -> Columns:
    """Returns these rows of each column."""
    return {name: values[rows] for name, values in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    """Returns the rows of all parts, one part after another. There must be at least one."""
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def in_order(columns: Columns) -> Columns:
    """Returns the rows in order of their time `t`."""
    if (np.diff(columns["t"]) >= 0).all():
        return columns
    return taken(columns, np.argsort(columns["t"], kind="stable"))


def whole(values: np.ndarray) -> np.ndarray:
    """Returns a field of integers as integers, with zero where it has no value."""
    return values if values.dtype.kind == "i" else np.nan_to_num(values).astype(np.int64)


def raised(bits: np.ndarray) -> int:
    """Returns the bits that are set in any row."""
    return int(np.bitwise_or.reduce(bits, initial=0))


def distances(times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Returns how far each time is from the nearest of the `known` ones, which are in order."""
    after = np.searchsorted(known, times).clip(max=len(known) - 1)
    return np.asarray(np.abs(known[[after, (after - 1).clip(0)]] - times).min(0))


def middles(rows: Columns) -> np.ndarray:
    """Returns the middle of each row's period [Unix ms]. A record is the mean up to its time."""
    return np.asarray(rows["t"] - rows["period_ms"] / 2)


def every_time(tables: Iterable[Columns]) -> np.ndarray:
    """Returns each time that any of the tables has, once and in order."""
    return np.unique(np.concatenate([np.zeros(0, np.int64), *(rows["t"] for rows in tables)]))
