"""Turns the times of a clock that keeps summer time into UTC."""

from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ...errors import InputError
from .stamps import Times


def named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        alike = [z for z in available_timezones() if z.lower().endswith(name.lower().strip())]
        hint = f"Did you mean {min(alike, key=len)}?" if alike else "Write it as in Europe/Madrid."
        raise InputError(f'The zone "{name[:60]}" is not known. {hint}') from None


def to_utc(times: Times, zone: str, after: int | None = None) -> Times:
    """The hour that comes twice is told apart by the order of the rows.

    `after` is the time of the row before these, in Unix milliseconds.
    """
    if (times[1:] < times[:-1]).sum() > len(times) / 2 > 1:  # newest first
        return to_utc(times[::-1], zone)[::-1]
    local = pd.DatetimeIndex(times)

    def reading(summer: bool) -> Times:
        zoned = local.tz_localize(named(zone), np.full(len(times), summer), "NaT")
        return zoned.tz_convert(None).to_numpy("datetime64[ms]", copy=True)

    early, late = np.sort([reading(True), reading(False)], axis=0)
    if (skipped := np.isnat(early) & ~np.isnat(times)).any():
        raise InputError(
            f"{local[skipped][0]} never came in {zone}, so this clock does not keep summer time. "
            "Give its zone with --utc-offset."
        )
    for row in np.flatnonzero(early < late):
        before = early[row - 1] if row else np.datetime64("NaT" if after is None else after, "ms")
        # A time that merely repeats is the second pass only if the rows are an hour apart.
        step = before - early[row - 2] if row > 1 else late[row] - early[row]
        if early[row] < before or (early[row] == before and step >= late[row] - early[row]):
            early[row] = late[row]
    return np.asarray(early)
