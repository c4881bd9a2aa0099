"""Finds where the data start among a table's first rows, and the columns' names and units."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError
from . import cells, surfrad, units
from .cells import Kind
from .table import MAX_COLUMNS, NoRowsError

Row = list[str]

_SIGNATURES = ("TOA5", "TOACI1")
_PROCESSING = re.compile(r"avg|smp|max|min|tot|std|wvc|tmx|tmn|smm|med|hst|cov|etsz|rso", re.I)
_UNIT_IN_NAME = re.compile(r"(.*?\S)\s*(?:\[(.*)\]|\((.*)\))", re.S)
_VALUES = (Kind.NUMBER, Kind.STAMP, Kind.MISSING)


@dataclass(frozen=True)
class Header:
    format: str | None  # None unless the header names one
    names: list[str]
    units: list[str]
    is_number: list[bool]
    decimal: str
    rows: list[Row]  # all that stands above the data


def trimmed(row: Row) -> Row:
    """Without padding, and without the empty cells at its end."""
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def _signature(row: Row) -> str | None:
    return next((cell.upper() for cell in row if cell.upper() in _SIGNATURES), None)


def _holds_values(row: Row) -> bool:
    kinds = Counter(cells.kind(cell) for cell in row)
    if _signature(row) or not (kinds[Kind.NUMBER] or kinds[Kind.STAMP]):
        return False
    values = sum(kinds[kind] for kind in _VALUES)
    return values > kinds[Kind.TEXT] or bool(kinds[Kind.STAMP] and values > 1)


def find(source: str, sample: list[Row]) -> Header:
    """The header of a table whose first rows are `sample`."""
    if max(map(len, sample), default=0) > MAX_COLUMNS:
        raise InputError(f"{source}: over the limit of {MAX_COLUMNS} columns.")
    rows = [trimmed(row) for row in sample]
    candidates = [at for at, row in enumerate(rows) if _holds_values(row)]
    if not candidates:
        what = "holds no rows of data" if any(rows) else "is empty"
        raise NoRowsError(f"{source}: the file {what}. Check that it was copied whole.")
    width = Counter(len(rows[at]) for at in candidates[-50:]).most_common(1)[0][0]
    start = _data_start(rows, candidates, width)
    above = [row for row in rows[:start] if row]
    data = [rows[at] for at in candidates if at >= start]

    signature = next(filter(None, map(_signature, above)), None)
    if surfrad.is_native(above, width):
        signature, (names, unit_row) = surfrad.FORMAT, surfrad.header(width)
    else:
        names, unit_row = _names_and_units(source, above, data, width, start)
    columns = [[row[at] for row in data if at < len(row)] for at in range(len(names))]
    is_number = [_is_number(column) for column in columns]
    numbers = [
        cell for column, yes in zip(columns, is_number, strict=True) if yes for cell in column
    ]
    return Header(signature, names, unit_row, is_number, cells.decimal_mark(numbers), rows[:start])


def _data_start(rows: list[Row], candidates: list[int], width: int) -> int:
    """The first row of values that is not one of a preamble's, which are narrower than the data."""
    first_full = next(at for at in candidates if len(rows[at]) >= width)
    start = first_full
    for at in reversed(range(first_full)):
        if at in candidates and any(cells.kind(cell) is Kind.STAMP for cell in rows[at]):
            start = at
        elif rows[at]:
            break
    return start


def _is_number(column: list[str]) -> bool:
    kinds = Counter(cells.kind(cell) for cell in column)
    return kinds[Kind.NUMBER] >= kinds[Kind.TEXT] + kinds[Kind.STAMP]


def _share(row: Row, test: Callable[[str], object]) -> float:
    filled = [cell for cell in row if cell]
    return sum(bool(test(cell)) for cell in filled) / len(filled)


def _names_and_units(
    source: str, above: list[Row], data: list[Row], width: int, start: int
) -> tuple[Row, Row]:
    rows = [row for row in above if not _signature(row)]
    rows = [row for row in rows if _share(row, _PROCESSING.fullmatch) <= 0.5]
    unit_rows = [row for row in rows[-3:] if _share(row, units.looks_like_unit) > 0.5]
    if any(map(_signature, above)) and len(above) == 4 and len(rows) == 2:
        unit_rows = rows[1:]  # a whole TOA5 header, whatever units it holds
    # A name such as "GHI [W/m2]" holds a unit too, but a row of them is not a row of units.
    unit_rows = [row for row in unit_rows if _share(row, _name_with_unit) < 0.3]
    name_rows = [row for row in rows if row not in unit_rows and 2 * len(row) >= width]
    if not name_rows:
        raise InputError(_no_names(source, data, start))
    names = name_rows[-1]
    if len(names) < width:
        raise InputError(
            f"{source}, line {start + 1}: the header names {len(names)} columns, but the rows "
            f"have {width}. The header is shorter than the rows: add the missing names."
        )
    unit_row = [*(unit_rows[-1] if unit_rows else []), *[""] * len(names)]
    split = [_split(name, unit) for name, unit in zip(names, unit_row, strict=False)]
    groups = name_rows[-2] if len(name_rows) > 1 else []
    return _unique([name for name, _ in split], groups), [unit for _, unit in split]


def _no_names(source: str, data: list[Row], start: int) -> str:
    if all(re.fullmatch(r"\d{1,3}", row[0]) and len(row) > 3 for row in data) and all(
        re.fullmatch(r"(19|20)\d\d", row[1]) for row in data[:3]
    ):
        return (
            f"{source}: a Campbell mixed-array file, which has no header with column names. "
            "Convert it to TOA5 with LoggerNet's Split or CardConvert."
        )
    return (
        f"{source}, line {start + 1}: data start with no header of column names above them. "
        "Add a line of names, or copy the header from another download of the same table."
    )


def _name_with_unit(cell: str) -> bool:
    name, unit = _split(cell, "")
    return bool(unit and not units.looks_like_unit(name) and "/" not in name)


def _split(name: str, unit: str) -> tuple[str, str]:
    """Takes the unit out of a name such as "Wind [m/s]"; "TC(1)" is left whole."""
    name = " ".join(name.split())
    unit = unit[1:-1].strip() if unit[:1] in "[(" and unit[-1:] in "])" else unit
    if match := _UNIT_IN_NAME.fullmatch(name):
        inner = (match[2] or match[3] or "").strip()
        if not re.fullmatch(r"[\d, ]*", inner) and (match[2] or units.looks_like_unit(inner)):
            return match[1], unit or inner
    return name, unit


def _unique(names: Row, groups: Row) -> Row:
    """Names that repeat are told apart by the group above them, or else by a number."""
    counts = Counter(names)
    seen: Counter[str] = Counter()
    unique, group = [], ""
    for at, name in enumerate(names):
        above = groups[at] if at < len(groups) else ""
        group = above or group
        if name and counts[name] > 1 and sum(map(bool, groups)) > 1:
            name = f"{group} {name}".strip()
        name = name or above or f"column {at + 1}"
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return unique
