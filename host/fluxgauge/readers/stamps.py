"""Dates and times written as text."""

import calendar
import datetime
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Times = NDArray[np.datetime64]

DAY_MS = 86_400_000
_PARTS = (
    r'(?i)^[\s"]*(?P<date>.*?)(?:[T ,_]+(?P<hour>\d{1,2}):(?P<minute>\d\d)'
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?"
    r'\s*(?P<zone>Z|(?:UTC|GMT)?(?:[+-]\d\d?(?::?\d\d)?)?))?[\s"]*$'
)
_MONTHS = {name.lower()[:3]: at for at, name in enumerate(calendar.month_name) if name}


@dataclass(frozen=True)
class Stamps:
    """Both readings of dates such as 3/4/2024. They are the same array if there is no doubt."""

    day_first: Times
    month_first: Times
    zoned: NDArray[np.bool_] | bool  # which rows name their zone, and were turned into UTC


def from_ms(milliseconds: NDArray[np.float64]) -> Times:
    """Unix milliseconds as times; NaT for NaN and for anything outside the years 1900 to 2200."""
    sane = (milliseconds > -2.21e12) & (milliseconds < 7.26e12)
    times = np.where(sane, np.round(milliseconds), 0).astype("int64").astype("datetime64[ms]")
    times[~sane] = np.datetime64("NaT", "ms")
    return times


def _date_ms(text: str, day_first: bool) -> float:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return np.nan
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or ((day_first or "." in text) and not parts[0].isalpha()):
        day, month, year = parts  # nobody writes the month first with dots
    else:
        month, day, year = parts
    try:
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        date = datetime.date(century + int(year), _MONTHS.get(month[:3]) or int(month), int(day))
    except (ValueError, OverflowError):
        return np.nan
    return float((date - datetime.date(1970, 1, 1)).days * DAY_MS)


def _zone_ms(text: str) -> float:
    match = re.search(r"([+-])(\d\d?)(?::?(\d\d))?$", text)
    return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 6e4 if match else 0.0


class _Part:
    """One captured part of every stamp. Each distinct text is interpreted only once."""

    def __init__(self, parts: pa.StructArray, name: str) -> None:
        encoded = pc.struct_field(parts, name).fill_null("").dictionary_encode()
        self.texts: list[str] = encoded.dictionary.to_pylist()
        self._rows = encoded.indices.to_numpy()

    def each_row(self, values: list[float]) -> NDArray[np.float64]:
        spread: NDArray[np.float64] = np.array(values, float)[self._rows]
        return spread

    def numbers(self) -> NDArray[np.float64]:
        return self.each_row([float(text.replace(",", ".") or 0) for text in self.texts])


def parse(texts: pa.ChunkedArray) -> Stamps:
    """A stamp that cannot be read becomes NaT."""
    try:
        plain = texts.cast(pa.timestamp("ms")).to_numpy()
    except pa.ArrowInvalid:
        pass
    else:
        return Stamps(plain, plain, False)

    parts = pc.extract_regex(texts.combine_chunks(), _PARTS)
    hour, minute, second = (_Part(parts, name).numbers() for name in ("hour", "minute", "second"))
    half, zone, date = (_Part(parts, name) for name in ("half", "zone", "date"))
    added = half.each_row([{"am": 0, "pm": 12}.get(text.lower(), np.nan) for text in half.texts])
    hour = np.where(np.isnan(added), hour, hour % 12 + added)
    clock = ((hour * 60 + minute) * 60 + second) * 1000
    clock[(clock > DAY_MS) | (minute > 59) | (second >= 61)] = np.nan  # 24:00 is allowed
    clock -= zone.each_row([_zone_ms(text) for text in zone.texts])
    zoned = zone.each_row([bool(text) for text in zone.texts]).astype(bool)

    readings = [[_date_ms(text, first) for text in date.texts] for first in (True, False)]
    day_first = from_ms(date.each_row(readings[0]) + clock)
    if np.array_equal(*readings, equal_nan=True):
        return Stamps(day_first, day_first, zoned)
    return Stamps(day_first, from_ms(date.each_row(readings[1]) + clock), zoned)


def settle(stamps: Stamps) -> bool | None:
    """Whether the day comes first, where only one reading fits; otherwise None."""
    readings = (stamps.day_first, stamps.month_first)
    unreadable = [int(np.isnat(times).sum()) for times in readings]
    if unreadable[0] != unreadable[1]:
        return unreadable[0] < unreadable[1]
    # Read the wrong way round, a step from one day to the next becomes a jump of a month.
    steps = [np.abs(np.diff(times[~np.isnat(times)]).astype(float)) for times in readings]
    jumps = [int((step > 20 * DAY_MS).sum()) for step in steps]
    best = int(jumps[1] < jumps[0])
    differing = steps[best][steps[0] != steps[1]]
    if jumps[0] == jumps[1] or differing.min() > 2 * DAY_MS:
        return None
    return best == 0
