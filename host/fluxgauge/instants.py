"""Instants, which are integer Unix milliseconds everywhere but in what people read and type."""

import math
import re
import time
from datetime import UTC, date, datetime
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

from .errors import InputError

if TYPE_CHECKING:
    import numpy as np

# Unix milliseconds, text as `parse` takes it, or a date, a datetime or a pandas Timestamp.
Time: TypeAlias = "int | str | date | np.datetime64"

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
_UNIT_MS = {"s": SECOND_MS, "m": MINUTE_MS, "min": MINUTE_MS, "h": HOUR_MS, "d": DAY_MS}
# As milliseconds these are in early 1970, and as seconds from 2001 to 2286.
_LOOKS_LIKE_SECONDS = (10**9, 10**10)


def now() -> int:
    return time.time_ns() // 1_000_000


def iso(instant: int) -> str:
    return datetime.fromtimestamp(instant // 1000, UTC).isoformat()


def age(milliseconds: float) -> str:
    """A length of time in the largest unit that it holds twice."""
    unit = next((u for u in ("d", "h", "min") if milliseconds >= 2 * _UNIT_MS[u]), "s")
    return f"{max(0, milliseconds) // _UNIT_MS[unit]:.0f} {unit}"


def parse(text: str) -> int:
    """An ISO 8601 time, which is UTC unless it names a zone, or an age such as "14d"."""
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|m|min|h|d)", text.strip()):
        return max(0, now() - round(float(match[1]) * _UNIT_MS[match[2]]))
    try:
        given = datetime.fromisoformat(text.strip())
        return max(0, round(given.replace(tzinfo=given.tzinfo or UTC).timestamp() * 1000))
    except (ValueError, OverflowError):
        raise InputError(
            f'"{text}" is not a time. Write it like 2026-06-01, 2026-06-01T12:00+02:00 or 14d.'
        ) from None


def of(given: Time) -> int:
    """Returns a time as Unix milliseconds. One that names no zone is in UTC.

    Raises:
        InputError: It is not a time, or it is a number that looks like Unix seconds.
    """
    if not isinstance(given, Real):
        return parse(str(given))
    if not math.isfinite(given):
        raise InputError(f"{given} is not a time.")
    if _LOOKS_LIKE_SECONDS[0] <= float(given) < _LOOKS_LIKE_SECONDS[1]:
        raise InputError(
            f"{given} looks like Unix seconds. Give milliseconds, or text such as 2026-06-01T12:00."
        )
    return round(float(given))


def between(start: "Time | None", end: "Time | None") -> tuple[int | None, int | None]:
    """Returns `of` each end of a span. An open end stays None."""
    return None if start is None else of(start), None if end is None else of(end)


def span(since: str | None, until: str | None) -> tuple[int | None, int | None]:
    start, end = (None if text is None else parse(text) for text in (since, until))
    if start is not None and end is not None and start >= end:
        raise InputError("--since must be before --until.")
    return start, end
