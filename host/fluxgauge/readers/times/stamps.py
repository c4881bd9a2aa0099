"""Dates and times written as text."""

import datetime
import re
import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Times = NDArray[np.datetime64]

DAY_MS = 86_400_000
_EARLIEST_MS, _LATEST_MS = -2.21e12, 7.26e12  # the years 1900 and 2200
_CLOCK = r"\d\d?:\d\d(?::[\d.,]+)?(?: ?[AP]M?)?"
# Other layouts, and how each is turned into the one that _PARTS takes.
_LAYOUTS = (
    (rf"(?i)^((?:[a-z]+ )?[a-z]{{3}} +\d\d?) ({_CLOCK}) (\d{{4}})$", r"\1 \3 \2"),
    (rf"(?i)^({_CLOCK})[ ,]+(.*\d[-/. ].*)$", r"\2 \1"),
    (r"(?i)^(\d{8}|\d{4}-\d\d-\d\d)[-T _:](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"(?i)^(\d{8}|\d{4}-\d\d-\d\d)[T _:](\d\d)(\d\d)(Z?)$", r"\1 \2:\3\4"),
    (r"^(\S{6,}[T _])(\d\d?)[-.](\d\d)[-.](\d\d)", r"\1\2:\3:\4"),
    (r"^(\S{6,}[T _])(\d\d?)[-.h](\d\d)$", r"\1\2:\3"),
    (r"^(\d{4}-\d\d-\d\d)[-:](\d\d:)", r"\1 \2"),
    (r"^(\d{8}):?(\d\d:\d\d)", r"\1 \2"),
    (r"(\d:\d\d:\d\d:\d{3})\d+", r"\1"),
)
_PARTS = (
    r'(?i)^[\s"]*(?P<date>.*?)(?:[T ,_]+(?P<hour>\d{1,2}):(?P<minute>\d\d)'
    r"(?::(?P<second>\d\d(?:[.,]\d+|:\d{3})?))?\s*(?P<half>[AP](?:\.?M\.?)?)?"
    r'\s*(?P<zone>Z|[CEW]ES?T|[EMP][SD]T|CDT|(?:UTC|GMT)?(?:[+-]\d\d?(?::?\d\d)?)?))?[\s"]*$'
)
# CST, BST and IST each stand for several zones, and are not read.
_ZONE_HOURS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "EDT": -4, "EST": -5}
_ZONE_HOURS |= {"CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NO_PART_OF_DATE = re.compile(r"(mon|tue|wed|thu|fri|sat|sun).*|st|nd|rd|th")


@dataclass(frozen=True)
class Stamps:
    """Both readings of dates such as 3/4/2024. They are the same array if there is no doubt."""

    day_first: Times
    month_first: Times
    zoned: NDArray[np.bool_] | bool  # which rows name their zone, and were turned into UTC
    dotted: bool = False  # as in 3.4.2024, which by custom has the day first
    year_in_doubt: bool = False  # the dates read as well with the year first, as 25/06/17 does
    year_first: bool = False


def from_ms(milliseconds: NDArray[np.float64]) -> Times:
    """Unix milliseconds as times; NaT for NaN and for anything outside the years 1900 to 2200."""
    sane = (milliseconds > _EARLIEST_MS) & (milliseconds < _LATEST_MS)
    times = np.where(sane, np.round(milliseconds), 0).astype("int64").astype("datetime64[ms]")
    times[~sane] = np.datetime64("NaT", "ms")
    return times


def to_ms(times: Times) -> NDArray[np.float64]:
    return np.where(np.isnat(times), np.nan, times.view(np.int64))


def in_range(times: Times) -> Times:
    """`times` in milliseconds, with NaT for any outside the years 1900 to 2200."""
    times = times.astype("datetime64[ms]", copy=False)
    counts = times.view(np.int64)
    if counts.min(initial=0) > _EARLIEST_MS and counts.max(initial=0) < _LATEST_MS:
        return times
    return from_ms(to_ms(times))


def zone_ms(text: str) -> float:
    """The offset that ends a text such as "GMT-05:00"."""
    if text.upper() in _ZONE_HOURS:
        return _ZONE_HOURS[text.upper()] * 3.6e6
    match = re.search(r"([+-]) ?(\d\d?)(?::?(\d\d))?$", text)
    return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 6e4 if match else 0.0


def _date_ms(text: str, order: str) -> float:
    """`order` is that of day, month and year in a date that does not show it."""
    parts = re.findall(r"[0-9]+|[a-z]+", text[:60].lower())
    parts = [part for part in parts if not _NO_PART_OF_DATE.fullmatch(part)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return np.nan
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(parts[2]) > 2:
        return np.nan
    elif parts[1].isalpha() and order == "mdy":
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        century = {2: 2000 if int(year) < 70 else 1900, 4: 0}[len(year)]
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        date = datetime.date(century + int(year), number, int(day))
    except (KeyError, ValueError, OverflowError):
        return np.nan
    return float((date - datetime.date(1970, 1, 1)).days * DAY_MS)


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
        return self.each_row([float(re.sub("[,:]", ".", text) or 0) for text in self.texts])


def _jumps(milliseconds: NDArray[np.float64]) -> int:
    """Read in the wrong order, a step from one day to the next becomes one of a month or more."""
    return int((np.abs(np.diff(milliseconds[~np.isnan(milliseconds)])) > 20 * DAY_MS).sum())


def _dates(date: _Part, year_first: bool) -> tuple[NDArray[np.float64], NDArray[np.float64], bool]:
    """Each distinct date with the day first and with the month first, and `year_in_doubt`."""
    day, month, year = (
        np.array([_date_ms(text, order) for text in date.texts]) for order in ("dmy", "mdy", "ymd")
    )
    faults = [np.isnan(reading).sum() + _jumps(reading) for reading in (day, month, year)]
    if faults[2] < min(faults[:2]) or (year_first and not np.isnan(year).all()):
        return year, year, False
    same = any(np.array_equal(year, other, equal_nan=True) for other in (day, month))
    to_come = (year > 1000 * time.time() + DAY_MS).any()
    return day, month, bool(faults[2] == min(faults[:2]) and not same and not to_come)


def parse(texts: pa.ChunkedArray, year_first: bool = False) -> Stamps:
    """A stamp that cannot be read becomes NaT."""
    try:
        plain = in_range(texts.cast(pa.timestamp("ms")).to_numpy())
    except pa.ArrowInvalid:
        pass
    else:
        return Stamps(plain, plain, False)

    texts = pc.utf8_trim(texts.cast(pa.large_string()).combine_chunks(), " \t\"'")
    sample = texts.take(np.arange(0, len(texts), 1 + len(texts) // 1000))
    for layout, usual in _LAYOUTS:
        if pc.any(pc.match_substring_regex(sample, layout)).as_py():
            texts = pc.replace_substring_regex(texts, layout, usual)
    parts = pc.extract_regex(texts, _PARTS)
    hour, minute, second = (_Part(parts, name).numbers() for name in ("hour", "minute", "second"))
    half, zone, date = (_Part(parts, name) for name in ("half", "zone", "date"))
    added = half.each_row([{"a": 0, "p": 12}.get(t[:1].lower(), np.nan) for t in half.texts])
    hour = np.where(np.isnan(added) | (hour > 12), hour, hour % 12 + added)
    clock = ((hour * 60 + minute) * 60 + second) * 1000
    clock[(clock > DAY_MS) | (minute > 59) | (second >= 61)] = np.nan  # 24:00 is allowed
    clock -= zone.each_row([zone_ms(text) for text in zone.texts])
    zoned = zone.each_row([bool(text) for text in zone.texts]).astype(bool)

    days, months, in_doubt = _dates(date, year_first)
    day_first = from_ms(date.each_row(days.tolist()) + clock)
    if days is months:
        return Stamps(day_first, day_first, zoned, year_first=True)
    if np.array_equal(days, months, equal_nan=True):
        return Stamps(day_first, day_first, zoned, year_in_doubt=in_doubt)
    dotted = 2 * sum("." in text for text in date.texts) > len(date.texts)
    return Stamps(
        day_first, from_ms(date.each_row(months.tolist()) + clock), zoned, dotted, in_doubt
    )


def settle(stamps: Stamps) -> bool | None:
    """Whether the day comes first, where only one reading fits; otherwise None."""
    readings = [to_ms(stamps.day_first), to_ms(stamps.month_first)]
    unreadable = [int(np.isnan(times).sum()) for times in readings]
    if unreadable[0] != unreadable[1]:
        return unreadable[0] < unreadable[1]
    jumps = [_jumps(times) for times in readings]
    if jumps[0] == jumps[1]:
        return None
    best = int(jumps[1] < jumps[0])
    steps = [np.abs(np.diff(times[~np.isnan(times)])) for times in readings]
    return best == 0 if steps[best][steps[0] != steps[1]].min() <= 2 * DAY_MS else None
