"""Finds where the data start among a table's first rows, and the columns' names and units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ...errors import InputError
from .. import cells, limits, units
from ..cells import Kind
from ..names import sure_roles
from ..table import NoRowsError

Row = list[str]
# From the rows above the data and the data's width: a format's name, its columns and their units.
Labeller = Callable[[list[Row], int], tuple[str, Row, Row] | None]

WHITE_SPACE = " "  # as a delimiter: any run of spaces and tabs

_SIGNATURES = ("TOA5", "TOACI1")
_PROCESSING = re.compile(
    r"(?i)avg|average|mean|smp|sample|max|min|tot|total|std|wvc|tmx|tmn|smm|med|hst|cov|etsz|rso"
)
_UNIT_IN_NAME = re.compile(r"(.*?\S) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_UNIT_AFTER_NAME = re.compile(r"(.*?\w)(?:, ?| ?/ | (?=°|%|\S+/))(\S.*)")
_PLAIN_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,3})?)?")
_VALUES = (Kind.NUMBER, Kind.STAMP, Kind.MISSING)
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Header:
    format: str | None  # None unless the header names one
    names: list[str]
    units: list[str]
    kinds: list[Kind]  # STAMP only for ISO 8601 with no zone; other times are TEXT
    decimals: list[str]  # each column's decimal mark
    rows: list[Row]  # all that stands above the data
    delimiter: str
    notes: list[str]
    width: int  # the usual number of cells in a row, empty ones included
    labels: list[str]  # for a name that is on two rows, both parts; otherwise ""


def trimmed(row: Row) -> Row:
    """Without padding, and without the empty cells at its end."""
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def signature(row: Row) -> str | None:
    return next((cell.upper() for cell in row if cell.upper() in _SIGNATURES), None)


def holds_values(row: Row) -> bool:
    kinds = Counter(cells.kind(cell) for cell in row)
    if signature(row) or not (kinds[Kind.NUMBER] or kinds[Kind.STAMP]):
        return False
    values = sum(kinds[kind] for kind in _VALUES)
    if kinds[Kind.STAMP] and any(map(cells.has_unit, row)):
        return True
    dated = kinds[Kind.STAMP] and (values > 1 or cells.kind(row[0]) is Kind.STAMP)
    return values > kinds[Kind.TEXT] or bool(dated)


def is_unit_row(row: Row) -> bool:
    return _share(row, units.looks_like_unit) > 0.5 and _share(row, _name_with_unit) < 0.3


def find(
    source: str,
    sample: list[Row],
    later: list[Row],
    delimiter: str,
    labellers: Sequence[Labeller] = (),
) -> Header:
    """The header of a table whose first rows are `sample`. `later` are rows from further on."""
    limits.check_shape(source, 0, max(map(len, sample), default=0))
    rows = [trimmed(row) for row in sample]
    candidates = _data_rows(rows)
    if not candidates:
        raise _no_data(source, rows)
    width = Counter(len(rows[at]) for at in candidates[-50:]).most_common(1)[0][0]
    start = _data_start(rows, candidates, width)
    above = [row for row in rows[:start] if row]
    data = [rows[at] for at in candidates if at >= start]

    format_name = next(filter(None, map(signature, above)), None)
    joined: Row = []
    if stated := next(filter(None, (label(above, width) for label in labellers)), None):
        format_name, names, unit_row = stated
    else:
        names, unit_row, joined = _names_and_units(source, rows[:start], data, width, delimiter)
        longest = max(len(sample[at]) for at in candidates if at >= start)
        _check_not_longer(source, names, longest, delimiter)
    data += [row for row in map(trimmed, later) if holds_values(row)]
    columns = [[row[at] for row in data if at < len(row)] for at in range(len(names))]
    kinds = [_kind(column) for column in columns]
    numbers = [[cell for cell in column if _is(cell)] for column in columns]
    decimals = cells.decimal_marks(numbers, "." if delimiter == "," else ",")
    notes = [
        f'{source}, column {name}: "{grouped[0]}" is read as a whole number, since the decimal '
        f'mark of the other columns is "{mark}".'
        for name, column, mark in zip(names, numbers, decimals, strict=True)
        if (grouped := [cell for cell in column if cells.is_ambiguous(cell)])
        and not any(mark in cell for cell in column)
    ]
    width = Counter(len(sample[at]) for at in candidates if at >= start).most_common(1)[0][0]
    return Header(
        format_name, names, unit_row, kinds, decimals, rows[:start], delimiter, notes, width, joined
    )


def _is(cell: str, kind: Kind = Kind.NUMBER) -> bool:
    return cells.kind(cell) is kind


def _is_short_cut(rows: list[Row]) -> bool:
    return any("Created by Short Cut" in " ".join(row) for row in rows[:5])


def _no_data(source: str, rows: list[Row]) -> NoRowsError:
    if not any(rows):
        return NoRowsError(f"{source}: the file is empty. Check that it was copied whole.")
    if _is_short_cut(rows):
        return NoRowsError(
            f"{source}: a Short Cut wiring and label file, which holds no rows of data. "
            "Give the logger's data file."
        )
    return NoRowsError(
        f"{source}: the file holds no rows of data. Check that it is a logger's table, "
        "and that it was copied whole."
    )


def _data_rows(rows: list[Row]) -> list[int]:
    """The rows of values, without a row of channel numbers or a title with a date above them."""
    if _is_short_cut(rows):
        return []
    found = [at for at, row in enumerate(rows) if holds_values(row)]
    # A table of names and values has as much text as numbers.
    pairs = ((at, cells.kind(row[1])) for at, row in enumerate(rows) if len(row) == 2)
    found = found or [at for at, kind in pairs if kind in (Kind.NUMBER, Kind.STAMP)]
    dates = Counter(
        place for at in found for place, cell in enumerate(rows[at]) if _is(cell, Kind.STAMP)
    )
    place, count = dates.most_common(1)[0] if dates else (0, 0)
    if 2 * count >= len(found) > 0:
        dated = [at for at in found if len(rows[at]) > place and _is(rows[at][place], Kind.STAMP)]
        # A time that is merely damaged has digits in it.
        above = [(at, row[place]) for at, row in enumerate(rows[: dated[0]]) if len(row) > place]
        titles = [at for at, cell in above if _is(cell, Kind.TEXT) and not re.search(r"\d", cell)]
        return [at for at in found if at > max(titles, default=-1)]
    while len(found) > 2 and _is(rows[found[0]][0], Kind.TEXT) and _is(rows[found[-1]][0]):
        found.pop(0)
    return found


def _data_start(rows: list[Row], candidates: list[int], width: int) -> int:
    """The first row of values that is not one of a preamble's, which are narrower than the data."""
    first_full = next(at for at in candidates if len(rows[at]) >= width)
    start = first_full
    for at in reversed(range(first_full)):
        if at in candidates:
            start = at
        elif rows[at] and not _is(rows[at][0], Kind.STAMP):
            return start if 2 * len(rows[at]) >= width else first_full
    return first_full


def _kind(column: list[str]) -> Kind:
    if cells.mostly_numbers(column):
        return Kind.NUMBER
    plain = sum(bool(_PLAIN_TIME.fullmatch(cell)) for cell in column)
    return Kind.STAMP if plain > 0.8 * len(column) else Kind.TEXT


def _share(row: Row, test: Callable[[str], object]) -> float:
    filled = [cell for cell in row if cell]
    return sum(bool(test(cell)) for cell in filled) / max(1, len(filled))


def _known_names(row: Row) -> int:
    """How many distinct cells name a role, or none if it is too few to outweigh the row's place."""
    count = sum(bool(sure_roles(name)) for name in {_split(cell, "")[0] for cell in row[:100]})
    return count if count > 2 else 0


def _known_with_upper(rows: list[Row], at: int) -> int:
    both = [
        label or name
        for label, name in zip(_joined(rows[at - 1], rows[at]), rows[at], strict=False)
    ]
    return max(_known_names(rows[at]), _known_names(both) if at else 0)


def _names_and_units(
    source: str, header: list[Row], data: list[Row], width: int, delimiter: str
) -> tuple[Row, Row, Row]:
    """With the whole names of the columns that have a first half in the row above."""
    above = [[cell[:_LONGEST_NAME] for cell in row] for row in header if row]
    rows = [row for row in above if not signature(row)]
    rows = [row for row in rows if _share(row, _PROCESSING.fullmatch) <= 0.5]
    rows = [row for row in rows if not re.fullmatch(r"[-=_ ]+", "".join(row))]
    unit_rows = [row for row in rows[-4:] if is_unit_row(row)]
    if any(map(signature, above)) and len(above) == 4 and len(rows) == 2:
        unit_rows = rows[1:]  # a whole TOA5 header, whatever units it holds
    name_rows = [row for row in rows if row not in unit_rows and 2 * len(row) >= width]
    if not name_rows and len(unit_rows) > 1:
        name_rows = [unit_rows.pop(0)]  # names as short as "t" and "V"
    if not name_rows:
        raise InputError(_no_names(source, data, len(header)))
    # A remark or a description may stand between the names and the data.
    name_rows = [row for row in name_rows if len(row) >= width] or name_rows
    name_rows = [row for row in name_rows if not holds_values(row)] or name_rows
    if len(name_rows) > 1 and not unit_rows and _share(name_rows[-1], units.parse) > 0.25:
        unit_rows = [name_rows.pop()]
    best = max(reversed(range(len(name_rows))), key=partial(_known_with_upper, name_rows))
    names = name_rows[best]
    names = [re.sub(r"^(#|%|//)+ *(?=\w)", "", names[0]), *names[1:]]
    unit_row = unit_rows[-1] if unit_rows else []
    if delimiter == WHITE_SPACE and 0 < len(unit_row) < len(names):
        # Spaces cannot show an empty cell, so only the times in front may lack a unit.
        untimed = len(names) - len(unit_row)
        if not all(_is(cell, Kind.STAMP) for cell in data[0][:untimed]):
            raise InputError(f"{source}: the units do not line up with the names. Save it as CSV.")
        unit_row = [""] * untimed + unit_row
    two_stamps = sum(_is(cell, Kind.STAMP) for cell in data[0][:2]) == 2
    if two_stamps and len(names) == width - 1 and not re.search("(?i)time", " ".join(names[1:2])):
        # Spaces part a date from its time, though one heading stands over both.
        names, unit_row = [names[0], "time of day", *names[1:]], ["", *unit_row]
    if len(names) < width:
        raise InputError(
            f"{source}, line {len(header) + 1}: the header names {len(names)} columns, but the "
            f"rows have {width}. The header is shorter than the rows: add the missing names."
        )
    groups = name_rows[best - 1] if best else []
    return *labels(names, unit_row, groups), _joined(groups, names)


def _joined(upper: Row, names: Row) -> Row:
    """Each name with the word above it, where only the two together name a role."""
    pairs = [f"{first} {name}" for first, name in zip(upper, names, strict=False)]
    return [
        pair if first and sure_roles(pair) and not sure_roles(name) else ""
        for first, name, pair in zip(upper, names, pairs, strict=False)
    ]


def _check_not_longer(source: str, names: Row, longest: int, delimiter: str) -> None:
    """Rows may leave out empty cells at their end, but a name cut in two shifts all after it."""
    if len(names) > longest and (delimiter == WHITE_SPACE or any(map(units.parse, names))):
        raise InputError(
            f"{source}: the header names {len(names)} columns, but the rows have {longest}. "
            "Put quotes around any name that holds the delimiter."
        )


def labels(names: Row, unit_row: Row, groups: Row | None = None) -> tuple[Row, Row]:
    """Distinct names without their units, and a unit or "" for each."""
    padded = [*unit_row, *[""] * len(names)]
    # "Water in °C" is the inlet only beside an outlet.
    if not any(re.search(r"(?i) out\b", name) for name in names):
        names = [re.sub(r" in (?=°|\S+/|K$|mV$|%$)", ", ", name) for name in names]
    split = [_split(name, unit) for name, unit in zip(names, padded, strict=False)]
    return _unique([name for name, _ in split], groups or []), [unit for _, unit in split]


def _no_names(source: str, data: list[Row], start: int) -> str:
    if all(re.fullmatch(r"\d{1,3}", row[0]) and len(row) > 3 for row in data[:3]) and all(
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
    return bool(unit and not units.parse(cell) and "/" not in name)


def _split(name: str, unit: str) -> tuple[str, str]:
    """Takes the unit out of a name such as "Wind [m/s]"; "TC(1)" is left whole."""
    name = re.sub(r"""^(["'])(.*)\1$""", r"\2", " ".join(name[:_LONGEST_NAME].split()))
    unit = unit[1:-1].strip() if unit[:1] in "[(" and unit[-1:] in "])" else unit
    if match := _UNIT_IN_NAME.fullmatch(name):
        inner = (match[2] or match[3] or "").strip()
        if not re.fullmatch(r"[\d, ]*", inner) and (match[2] or units.looks_like_unit(inner)):
            return match[1], _agreed(inner, unit)
    if (match := _UNIT_AFTER_NAME.fullmatch(name)) and units.parse(match[2]):
        return match[1], _agreed(match[2], unit)
    return name, unit


def _agreed(in_name: str, in_row: str) -> str:
    """Two units that differ are both kept, which makes a question of them."""
    own, other = units.parse(in_name), units.parse(in_row)
    if own and other and own != other:
        return f"{in_name} or {in_row}"
    return in_name if own or not in_row else in_row


def _unique(names: Row, groups: Row) -> Row:
    """Names that repeat are told apart by the group above them, or else by a number."""
    counts = Counter(names)
    unique: dict[str, None] = {}
    seen: Counter[str] = Counter()
    group = ""
    for at, name in enumerate(names):
        above = groups[at] if at < len(groups) else ""
        group = above or group
        if name and counts[name] > 1 and sum(map(bool, groups)) > 1:
            name = f"{group} {name}".strip()
        name = numbered = name or above or f"column {at + 1}"
        while numbered in unique:
            seen[name] += 1
            numbered = f"{name} #{seen[name] + 1}"
        unique[numbered] = None
    return list(unique)
