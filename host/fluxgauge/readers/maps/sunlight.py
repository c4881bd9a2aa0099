"""A series of direct normal irradiance, from any table that the logger readers take."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...mapping.base.grid import Array
from ..options import ReadOptions
from .common import about, plain
from .temperatures import DNI, elapsed


def read_dni(
    path: PathLike, start_ms: int | None = None, options: ReadOptions | None = None
) -> tuple[Array, Array]:
    """Reads the direct normal irradiance against time. Only its course matters, not its unit.

    Args:
        path: The file. It has a column named DNI, or only one beside the time.
        start_ms: The Unix time of the temperatures' second zero, if they have dates.
        options: How to read the times.

    Returns:
        Seconds and values. Dates are counted from `start_ms`, or else from the first row.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    from ..formats import registry

    table = registry.read(Path(path))
    with about(path):
        times, clock, own_start = elapsed(table, options or ReadOptions())
        others = [c for c in table.columns if c.is_number and not any(c is used for used in clock)]
        named = [column for column in others if DNI.fullmatch(plain(column.name))] or others
        if len(named) != 1:
            names = ", ".join(column.name for column in named[:8]) or "none"
            raise InputError(f"one column must be named DNI. Those with numbers are {names}.")
    if start_ms is not None and own_start is not None:
        times = times + (own_start - start_ms) / 1000
    times, rows, counts = np.unique(times, return_inverse=True, return_counts=True)
    return times, np.bincount(rows, named[0].values) / counts
