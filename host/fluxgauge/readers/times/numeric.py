"""Dates and times written as numbers: counted from an epoch, as digits, or over several columns."""

import re

import numpy as np
from numpy.typing import NDArray

from ..table import Column
from .stamps import DAY_MS

Milliseconds = NDArray[np.float64]

_PART_NAMES = {
    "year": r"year|yyyy|yr|yy",
    "day_of_year": r"doy|ddd|jday|julian.?day|day.?of.?year",
    "month": r"month|mon?|(?-i:M)m( #2)?",
    "day": r"day|dd|dy|day.?of.?month",
    "hour": r"hours?|hh|hr",
    "minute": r"min(utes?)?|mn|mm( #2)?",
    "second": r"sec(onds?)?|ss",
    "clock": r"hhmm(ss)?|hour.?minute|time|[ecmph]st|utc",
}
_DURATIONS = {"ms": 1, "s": 1e3, "sec": 1e3, "secs": 1e3, "second": 1e3, "seconds": 1e3}
_DURATIONS |= {"min": 6e4, "minutes": 6e4, "h": 3.6e6, "hr": 3.6e6, "hours": 3.6e6}
# The values that stand for 1980 to 2050, the value at 1970, and the milliseconds in one.
_LOCAL_COUNTS = ((29_200, 55_000, 25_569, DAY_MS), (723_000, 749_000, 719_529, DAY_MS))
_UTC_COUNTS = (
    *((3.1e8 * 1e3**n, 2.5e9 * 1e3**n, 0, 1e3 / 1e3**n) for n in range(4)),  # Unix, s to ns
    (2.9e9, 4.6e9, 2_082_844_800, 1e3),  # LabVIEW
)


def part_named(name: str) -> str | None:
    return next((p for p, names in _PART_NAMES.items() if re.fullmatch(names, name, re.I)), None)


def duration_unit(column: Column) -> float | None:
    """The milliseconds in the unit of a column such as "Time [s]" or "elapsed_min"."""
    unit = column.unit or re.split("[_ ]", column.name)[-1]
    return _DURATIONS.get(unit.lower())


def _present(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[~np.isnan(values)])


def _date(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Milliseconds:
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    sane = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(sane, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    return np.where(sane & (day <= after - first), (first + day - 1) * DAY_MS, np.nan)


def _clock(
    hour: np.ndarray, minute: np.ndarray | float, second: np.ndarray | float
) -> Milliseconds:
    clock = ((hour * 60 + minute) * 60 + second) * 1000
    sane = (clock >= 0) & (clock <= DAY_MS) & (minute < 60) & (second < 61)
    return np.where(sane, clock, np.nan)


def _digits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """123456 as 12, 34 and 56."""
    return values // 10_000, values // 100 % 100, values % 100


def _to_seconds(milliseconds: Milliseconds, tolerance: float) -> Milliseconds:
    """A fraction of a day or an hour has too few digits to give milliseconds."""
    whole = np.round(milliseconds, -3)
    return whole if not (np.abs(whole - milliseconds) > tolerance).any() else milliseconds


def from_count(column: Column) -> tuple[Milliseconds, bool] | None:
    """A column's times, told by their size, and whether they are UTC."""
    values = column.values
    present = _present(values)
    typical = np.median(present) if len(present) else 0
    for scale in (1, 1e4, 1e6):  # YYYYMMDD, with HHMM, or with HHMMSS
        if 1.98e7 < typical / scale < 2.06e7 and not duration_unit(column):
            clock = _clock(*_digits(values % scale * (1e6 / scale)))
            return _date(*_digits(values // scale)) + clock, False
    # Seconds since midnight can have the size of a spreadsheet's days, but have few decimals.
    coarse = np.allclose(np.round(present, 3), present, rtol=0, atol=1e-9)
    days = not duration_unit(column) and (not coarse or "date" in column.name.lower())
    for low, high, at_1970, unit in (*(_LOCAL_COUNTS if days else ()), *_UTC_COUNTS):
        if low < typical < high:
            times = (values - at_1970) * unit
            return (_to_seconds(times, 50), False) if unit == DAY_MS else (times, True)
    return None


def parts_of(columns: list[Column]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    parts = [part_named(column.name) if column.is_number else None for column in columns]
    for at, (column, part) in enumerate(zip(columns, parts, strict=True)):
        if part and column.name[:2].lower() == "mm":
            # Its neighbours tell month from minute better than its case does.
            beside = parts[max(at - 1, 0) : at + 2]
            part = "minute" if "hour" in beside else "month" if "day" in beside else part
        if part:
            found.setdefault(part, column)
    return found


def date_from(parts: dict[str, Column]) -> tuple[Milliseconds, list[Column]] | None:
    used = [parts[name] for name in ("year", "day_of_year", "month", "day") if name in parts]
    if {"year", "month", "day"} <= parts.keys():
        return _date(parts["year"].values, parts["month"].values, parts["day"].values), used
    day = parts.get("day_of_year") or (None if "month" in parts else parts.get("day"))
    if "year" not in parts or day is None:
        return None
    one = np.ones(len(day.values))
    days = np.where((day.values >= 1) & (day.values < 367), day.values - 1, np.nan)
    return _to_seconds(_date(parts["year"].values, one, one) + days * DAY_MS, 500), used


def clock_from(parts: dict[str, Column], days: int) -> tuple[Milliseconds, list[Column]] | None:
    """The time of day, for rows that cover `days` dates."""
    if {"hour", "minute"} <= parts.keys():
        used = [parts[name] for name in ("hour", "minute", "second") if name in parts]
        hour, minute, second = [*(column.values for column in used), 0.0][:3]
        return _clock(np.floor(hour), minute, second), used
    column = parts.get("hour") or parts.get("clock")
    if column is None or not len(present := _present(column.values)):
        return None
    values, largest, whole = column.values, present.max(), not (present % 1).any()
    if "hour" not in parts and (unit := duration_unit(column)):
        return (values * unit, [column]) if largest * unit <= DAY_MS else None
    if not whole:
        if largest > 24:
            return None
        return _to_seconds(values * (DAY_MS if largest <= 1 else 3.6e6), 500), [column]
    if largest <= 24 and (days > 1 or "hour" in parts):
        return values * 3.6e6, [column]
    with_seconds = largest > 2400 or column.name.lower() == "hhmmss"
    clock = _clock(*_digits(values if with_seconds else values * 100))
    if not with_seconds and "second" in parts:
        return clock + parts["second"].values * 1000, [column, parts["second"]]
    return (clock, [column]) if np.isnan(clock).mean() < 0.1 else None
