"""Finds the time of each row of a table."""

import itertools
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from .. import cells
from ..options import ReadOptions
from ..table import Column, Table
from . import numeric, stamps
from .stamps import DAY_MS, Stamps, Times

_TIME_NAME = re.compile(r"time|date|stamp|epoch|unix|elapsed|zeit|fecha|^(t|ts|utc)$", re.I)
_ZONE = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?[+-] ?\d\d?(?::?\d\d)?|(?![a-z]|[_ ]?\d))")
_ORDERS = {True: r"(?i)\bdd\W?mm\W?yy", False: r"(?i)\bmm\W?dd\W?yy"}
_CLOCK_ALONE = r"(?i)^\d\d?:[^ /]*( ?[ap](\.?m\.?)?)?$"
_MILLISECONDS = re.compile(r"(?i)ms|msecs?|milli(s|sec|seconds?)?")
_TIME_OF_EXTREME = re.compile(
    r"(?i)tm[xn]\b|tm[xn]_|max|peak|gust|(?<![a-z])(minimum|hi|low?)(?![a-z])|of.?min|min.?time"
)


class DateOrderError(InputError):
    """The dates read both day first and month first."""


@dataclass(frozen=True)
class Timing:
    times: Times
    utc: bool
    columns: list[Column]
    day_first: bool | None = None  # as this file's own dates settled it
    dated: bool = True  # if not, the times are counted from 1970-01-01
    year_first: bool = False

    def date_order(self, options: ReadOptions) -> dict[str, Any]:
        """The options that make other rows of the table read as these did."""
        day_first = options.day_first if self.day_first is None else self.day_first
        return {"day_first": day_first, "year_first": options.year_first or self.year_first}


def may_hold_time(column: Column) -> bool:
    return bool(_TIME_NAME.search(column.name) or numeric.part_named(column.name))


def _stamps_in(column: Column) -> list[str]:
    """Some of a column's dates or times; none unless it mostly holds such."""
    if not column.is_text:
        return []
    rows = np.arange(0, len(column.values), 1 + len(column.values) // 50)
    texts = [cells.tidy(text or "").strip("\"'") for text in column.values.take(rows).to_pylist()]
    found = [text for text in texts if cells.kind(text) is cells.Kind.STAMP]
    return found if 2 * len(found) > sum(map(bool, texts)) else []


def _is_clock(column: Column) -> bool:
    found = _stamps_in(column)
    return 2 * sum(bool(re.match(_CLOCK_ALONE, text)) for text in found) > len(found)


def _choose(table: Table, column: Column, both: Stamps, day_first: bool | None) -> bool | None:
    """Whether the day comes first; None if it makes no difference."""
    if both.day_first is both.month_first:
        return None
    settled = stamps.settle(both)
    stated = [o for o, form in _ORDERS.items() if re.search(form, f"{column.name} {column.unit}")]
    clues = [day_first, settled, *stated, both.dotted or None]
    chosen = next((clue for clue in clues if clue is not None), None)
    if chosen is None:
        row = int((both.day_first != both.month_first).argmax())
        raise DateOrderError(
            f'{table.where(row)}: the date in "{column.values[row]}" reads both day first and '
            "month first. Give --dayfirst or --monthfirst"
            + (", or --yearfirst." if both.year_in_doubt else ".")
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


def _from_text(
    table: Table, column: Column, texts: pa.ChunkedArray, options: ReadOptions
) -> Timing:
    both = stamps.parse(texts, options.year_first)
    day_first = _choose(table, column, both, options.day_first)
    times = both.month_first if day_first is False else both.day_first
    if both.year_in_doubt and options.day_first is None and not options.settled:
        row = int((~np.isnat(times)).argmax())
        table.notes.append(
            f'{table.where(row)}: "{texts[row]}" has a year of two digits, and is read as '
            f"{times[row].astype('datetime64[D]')}. If the year comes first, give --yearfirst."
        )
    found = Timing(times, False, [column], day_first, year_first=both.year_first)
    if not np.any(both.zoned):
        return found
    unzoned = ~np.asarray(both.zoned) & ~np.isnat(times)
    if unzoned.any() and not options.zoned:
        raise InputError(
            f"{table.where(int(unzoned.argmax()))}: this time names no zone, while others do. "
            "Give its zone with --utc-offset."
        )
    times = times.copy()
    times[unzoned] = options.to_utc(times[unzoned])
    return replace(found, times=times, utc=True)


def _may_count(column: Column, candidates: list[Column]) -> bool:
    return column.is_number and bool(len(candidates) == 1 or _TIME_NAME.search(column.name))


def _dates(table: Table, columns: list[Column], options: ReadOptions) -> Iterator[Timing]:
    """What each column that holds dates says, with or without the time of day."""
    for column in columns:
        if not column.is_text and not column.is_number:
            yield Timing(stamps.in_range(column.values), False, [column])
        elif _stamps_in(column) and not _is_clock(column):
            yield _from_text(table, column, column.values, options)
        elif _may_count(column, columns) and (counted := numeric.from_count(column)):
            yield Timing(stamps.from_ms(counted[0]), counted[1], [column])
    if len(columns) > 1 and (date := numeric.date_from(numeric.parts_of(columns))):
        yield Timing(stamps.from_ms(date[0]), False, date[1])


def _clock(table: Table, columns: list[Column], days: int, options: ReadOptions) -> Timing | None:
    """The time of day, as a time on 1970-01-01."""
    if column := next(filter(_is_clock, columns), None):
        texts = pc.binary_join_element_wise("1970-01-01", column.values, " ")
        found = _from_text(table, column, texts, options)
        blank = pc.equal(pc.utf8_trim_whitespace(column.values), "").to_numpy()
        return replace(found, times=np.where(blank, np.datetime64("NaT", "ms"), found.times))
    clock = numeric.clock_from(numeric.parts_of(columns), days)
    return Timing(stamps.from_ms(clock[0]), False, clock[1]) if clock else None


def _all_midnight(times: Times) -> bool:
    return not any(
        (some[~np.isnat(some)].view(np.int64) % DAY_MS).any() for some in (times[:100], times)
    )


def _undated(table: Table, columns: list[Column], options: ReadOptions) -> Timing | None:
    """Times of day alone, or the time since a test began."""
    if any(map(_is_clock, columns)) and (clock := _clock(table, columns, 1, options)):
        times = stamps.to_ms(clock.times)
        known = ~np.isnan(times)
        times[known] = np.unwrap(times[known], period=DAY_MS)
        return Timing(stamps.from_ms(times), False, clock.columns, dated=False)
    for column in columns:
        if _may_count(column, columns) and (unit := numeric.duration_unit(column)):
            elapsed = stamps.from_ms(column.values * unit)
            if np.isnat(elapsed).mean() < 0.5:
                return Timing(elapsed, False, [column], dated=False)
    return None


def _is_of_extreme(column: Column) -> bool:
    return column.statistic or bool(_TIME_OF_EXTREME.search(column.name))


def _refuse_midnight(
    table: Table, date: Timing, others: list[Column], named: Column | None
) -> None:
    """Dates alone may be the times of daily rows, unless a time of day goes with them."""
    repeats = len(np.unique(date.times)) < len(date.times)
    for column in others:
        meant = column is named or (
            repeats and re.search(r"(?i)time|zeit|hour|hora|heure", column.name)
        )
        if meant and (column.is_text or column.is_number) and len(column.values):
            raise InputError(
                f'{table.where(0)}, column {column.name}: "{str(column.values[0])[:40]}" is not a '
                "time of day that can be read. Write it like 14:05:00."
            )


def _note_other_times(table: Table, taken: Timing, columns: list[Column]) -> None:
    for column in columns:
        is_date = not (column.is_text or column.is_number) or (
            _stamps_in(column) and not _is_clock(column)
        )
        paired = "start" in column.name.lower()
        if is_date and not paired and all(column is not used for used in taken.columns):
            table.notes.append(
                f"{table.source}: the rows' time is taken from {taken.columns[0].name}. If it is "
                f"{column.name}, give --column time={shlex.quote(column.name)}."
            )
            return


def _find(table: Table, named: Column | None, options: ReadOptions) -> Timing | None:
    # A row is the mean of the interval that ends at its time.
    columns = sorted(
        (column for column in table.columns if not _is_of_extreme(column)),
        key=lambda c: (not _TIME_NAME.search(c.name), "start" in c.name.lower()),
    )
    if named:
        columns = [named, *(column for column in columns if column is not named)]
    is_part = named and (_is_clock(named) or numeric.part_named(named.name))
    dates = columns if is_part or not named else [named]
    date_alone = None
    for date in _dates(table, dates, options):
        # Daily rows have their own times, whatever else a later column holds.
        if date_alone and len(np.unique(date_alone.times)) == len(date.times) and not named:
            same_day = date.times.astype("datetime64[D]") == date_alone.times
            if not same_day.all():
                break
        if not _all_midnight(date.times) or (named and named is table.time):
            if not named and not date_alone:
                _note_other_times(table, date, columns)
            return date
        others = [c for c in columns if all(c is not used for used in date.columns)]
        if clock := _clock(table, others, len(np.unique(date.times)), options):
            times = stamps.from_ms(stamps.to_ms(date.times) + stamps.to_ms(clock.times))
            return replace(date, times=times, utc=clock.utc, columns=date.columns + clock.columns)
        date_alone = date_alone or date
    if date_alone:
        others = [c for c in columns if all(c is not used for used in date_alone.columns)]
        _refuse_midnight(table, date_alone, others, named)
        if not named:
            _note_other_times(table, date_alone, columns)
    return date_alone or _undated(table, [named] if named else columns, options)


def _with_milliseconds(table: Table, found: Timing) -> Timing:
    """Adds a column of milliseconds that follows a time in whole seconds."""
    for before, column in itertools.pairwise(table.columns):
        follows = any(before is used for used in found.columns)
        if follows and column.is_number and _MILLISECONDS.fullmatch(column.name):
            times, added = stamps.to_ms(found.times), np.nan_to_num(column.values)
            if ((added >= 0) & (added < 1000)).all() and not (times % 1000 > 0).any():
                return replace(
                    found, times=stamps.from_ms(times + added), columns=[*found.columns, column]
                )
    return found


def _in_zone(table: Table, found: Timing, options: ReadOptions) -> Timing:
    if found.utc or table.utc or not found.dated:
        return replace(found, utc=found.dated)
    if zone := _ZONE.search(" ".join(f"{c.name} {c.unit}" for c in found.columns)):
        offset = round(stamps.zone_ms(zone[0]))
        return replace(found, times=found.times - offset if offset else found.times, utc=True)
    if options.zoned:
        return replace(found, times=options.to_utc(found.times), utc=True)
    return found


def _note_disorder(table: Table, times: Times) -> None:
    for fault, what in (
        (times[1:] == times[:-1], "the time repeats in {rows}"),
        (times[1:] < times[:-1], "the time steps back in {rows}"),
    ):
        if fault.any() and not (times[1:] < times[:-1]).all():  # newest first is an order too
            table.note(what, int(fault.sum()), int(table.lines[fault.argmax() + 1]))


def read_times(table: Table, named: Column | None, options: ReadOptions) -> Timing | None:
    """Each row's time, or None if the table has none. Drops rows with no readable time."""
    found = _find(table, named or table.time, options)
    if found is None:
        return None
    found = _with_milliseconds(table, found)
    unreadable = np.isnat(found.times)
    if unreadable.mean() > 0.5 and not options.settled:
        row = int(unreadable.argmax())
        shown = " ".join(str(c.values[row]).removesuffix(".0")[:40] for c in found.columns)
        raise InputError(
            f'{table.where(row)}: "{shown}" is not a time that can be read. '
            "Write times like 2024-06-01 12:00:00, or name the column with --column time=NAME."
        )
    if unreadable.any():
        found = replace(found, times=found.times[~unreadable])
        table.drop(unreadable, "no readable time")
    _note_disorder(table, found.times)
    return _in_zone(table, found, options)
