"""Finds the time of each row of a table."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..errors import InputError
from . import cells, stamps
from .options import ReadOptions
from .stamps import DAY_MS, Stamps, Times
from .table import Column, Table

_TIME_NAME = re.compile(r"time|date|stamp|epoch|unix|zeit|fecha|^(t|ts|utc)$", re.I)
_PART_NAMES = {
    "year": r"year|yyyy|yr",
    "day_of_year": r"doy|ddd|jday|julian.?day|day.?of.?year",
    "month": r"month|(?-i:MM)",
    "day": r"day|dd",
    "hour": r"hours?|hh|hr",
    "minute": r"min(utes?)?|(?-i:mm)",
    "second": r"sec(onds?)?|ss",
    "hhmm": r"hhmm|hour.?minute|time|[ecmph]st|utc",
}
_SPREADSHEET_DAYS_AT_1970 = 25569


class DateOrderError(InputError):
    """The dates read both day first and month first."""


@dataclass(frozen=True)
class Timing:
    times: Times
    utc: bool
    columns: list[Column]
    day_first: bool | None = None  # as this file's own dates settled it


def _share(column: Column, pattern: str) -> float:
    sample = [cells.tidy(t).strip('"') for t in column.values[:50].to_pylist() if t and t.strip()]
    fits = [cells.kind(t) is cells.Kind.STAMP and bool(re.search(pattern, t)) for t in sample]
    return sum(fits) / max(1, len(fits))


def _is_date(column: Column) -> bool:
    if column.is_text:
        return _share(column, r"^(?!\d\d?:)") > 0.5
    return not column.is_number


def _from_numbers(column: Column) -> tuple[Times, bool] | None:
    """Unix times or spreadsheet days, told apart by their size, and whether they are UTC."""
    finite = column.values[np.isfinite(column.values)]
    typical = np.median(finite) if len(finite) else 0
    if 29_000 < typical < 73_000 and column.unit.lower() not in ("s", "sec", "ms", "min"):
        milliseconds = (column.values - _SPREADSHEET_DAYS_AT_1970) * DAY_MS
        # Spreadsheets keep days to too few digits for milliseconds.
        whole_seconds = np.round(milliseconds, -3)
        close = np.nanmax(np.abs(whole_seconds - milliseconds)) < 50
        return stamps.from_ms(whole_seconds if close else milliseconds), False
    for per_ms in (1e-3, 1, 1e3, 1e6):
        if 3e11 < typical / per_ms < 4.2e12:
            return stamps.from_ms(column.values / per_ms), True
    return None


def _from_parts(table: Table) -> tuple[Times, list[Column]] | None:
    found: dict[str, Column] = {}
    for part, pattern in _PART_NAMES.items():
        for column in table.columns:
            if column.is_number and re.fullmatch(pattern, column.name, re.I):
                found.setdefault(part, column)
    has_date = "year" in found and ("day_of_year" in found or {"month", "day"} <= found.keys())
    if not has_date or not found.keys() & {"hour", "hhmm"}:
        return None

    def part(name: str, default: float = 0) -> NDArray[np.float64]:
        return found[name].values if name in found else np.full(len(table.lines), default)

    by_month = {"month", "day"} <= found.keys()
    month, day = (part("month"), part("day")) if by_month else (1, 1)
    dates = pd.DataFrame({"year": part("year"), "month": month, "day": day})
    midnight = pd.to_datetime(dates.where(dates < 3000), errors="coerce")
    days = (midnight - pd.Timestamp(0)).dt.days.to_numpy(float, na_value=np.nan)
    if not by_month:
        days = days + part("day_of_year") - 1
    hour, minute = (part("hour"), part("minute")) if "hour" in found else divmod(part("hhmm"), 100)
    clock = ((hour * 60 + minute) * 60 + part("second")) * 1000
    clock = np.where((clock >= 0) & (clock <= DAY_MS), clock, np.nan)
    return stamps.from_ms(days * DAY_MS + clock), list(found.values())


def _choose(table: Table, column: Column, both: Stamps, day_first: bool | None) -> bool | None:
    """Whether the day comes first; None if it makes no difference."""
    if both.day_first is both.month_first:
        return None
    settled = stamps.settle(both)
    chosen = settled if day_first is None else day_first
    if chosen is None:
        row = int((both.day_first != both.month_first).argmax())
        raise DateOrderError(
            f'{table.where(row)}: the date in "{column.values[row]}" reads both day first and '
            "month first. Give --dayfirst or --monthfirst."
        )
    taken, other = (both.day_first, both.month_first)[:: 1 if chosen else -1]
    wrong = np.isnat(taken) & ~np.isnat(other)
    if chosen != settled and wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f'{table.where(row)}: "{column.values[row]}" is no date with the '
            f"{'day' if chosen else 'month'} first. Give --{'month' if chosen else 'day'}first."
        )
    return chosen


def _from_text(table: Table, column: Column, options: ReadOptions) -> Timing:
    used, texts = [column], column.values
    if _share(column, ":") < 0.5:
        clocks = [c for c in table.columns if c.is_text and _share(c, r"^\d\d?:") > 0.5]
        if clocks:
            used.append(clocks[0])
            texts = pc.binary_join_element_wise(texts, clocks[0].values, pa.scalar(" "))
    both = stamps.parse(texts)
    day_first = _choose(table, column, both, options.day_first)
    times = both.month_first if day_first is False else both.day_first
    if not np.any(both.zoned):
        return Timing(times, False, used, day_first)
    unzoned = ~np.asarray(both.zoned) & ~np.isnat(times)
    if unzoned.any() and options.utc_offset is None:
        raise InputError(
            f"{table.where(int(unzoned.argmax()))}: this time names no zone, while others do. "
            "Give its zone with --utc-offset."
        )
    return Timing(np.where(unzoned, options.to_utc(times), times), True, used, day_first)


def _find(table: Table, named: Column | None, options: ReadOptions) -> Timing | None:
    by_name = sorted(table.columns, key=lambda column: not _TIME_NAME.search(column.name))
    candidates = [named] if named else by_name
    if named and named.is_text and not _is_date(named):
        candidates = by_name if _share(named, r"^\d\d?:") > 0.5 else []  # the date is beside it
    if date := next(filter(_is_date, candidates), None):
        if date.is_text:
            return _from_text(table, date, options)
        return Timing(date.values.astype("datetime64[ms]"), False, [date])
    for column in candidates:
        plausible = column.is_number and (named or _TIME_NAME.search(column.name))
        if plausible and (numeric := _from_numbers(column)):
            return Timing(*numeric, [column])
    if parts := _from_parts(table):
        return Timing(parts[0], False, parts[1])
    return None


def read_times(table: Table, named: Column | None, options: ReadOptions) -> Timing | None:
    """Each row's time, or None if the table has no dates. Drops rows with no readable time."""
    found = _find(table, named, options)
    if found is None:
        return None
    unreadable = np.isnat(found.times)
    if unreadable.mean() > 0.5:
        row = int(unreadable.argmax())
        raise InputError(
            f'{table.where(row)}: "{found.columns[0].values[row]}" is not a time that can be read. '
            "Write times like 2024-06-01 12:00:00, or name the column with --column time=NAME."
        )
    table.drop(unreadable, "no readable time")
    times = found.times[~unreadable] if unreadable.any() else found.times
    labels = " ".join(f"{column.name} {column.unit}" for column in found.columns)
    utc = found.utc or table.utc or bool(re.search(r"(?i)(?<![a-z])(utc|gmt)(?! ?[+-])", labels))
    if not utc and options.utc_offset is not None:
        times, utc = options.to_utc(times), True
    return Timing(times, utc, found.columns, found.day_first)
