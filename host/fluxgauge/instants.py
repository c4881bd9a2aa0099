"""Instants, which are integer Unix milliseconds everywhere but in what people read and type."""

import re
import time
from datetime import UTC, datetime

from .errors import InputError

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
_UNIT_MS = {"s": SECOND_MS, "m": MINUTE_MS, "min": MINUTE_MS, "h": HOUR_MS, "d": DAY_MS}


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


def span(since: str | None, until: str | None) -> tuple[int | None, int | None]:
    start, end = (None if text is None else parse(text) for text in (since, until))
    if start is not None and end is not None and start >= end:
        raise InputError("--since must be before --until.")
    return start, end
