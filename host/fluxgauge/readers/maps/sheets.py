"""Text files and workbooks as rows of cells, for what is not a logger's table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...mapping.base.grid import Array
from .. import cells
from .common import MAX_TEXT_BYTES, about, opening, plain

WORKBOOK = b"PK\x03\x04"
_HEADER_LINES = 60


def lines_of(path: Path) -> list[str]:
    """A workbook gives its largest sheet, with tabs between the cells."""
    from ..text import blocks, dialect

    if opening(path).startswith(WORKBOOK):
        return _workbook_lines(path)
    with about(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError("over the limit of 256 MiB for text. Save it as npy or TIFF.")
        data = b"".join(map(blocks.clean, blocks.raw_blocks(path)))
    data = dialect.unwrap(data) if dialect.is_wrapped(data[:200_000]) else data
    return ["" if re.match(r'(?i)"?sep=', line) else line for line in data.decode().split("\n")]


def _workbook_lines(path: Path) -> list[str]:
    from python_calamine import CalamineWorkbook

    from ..formats import workbook

    try:
        workbook._check(path)
        with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = map(book.get_sheet_by_name, book.sheet_names)
            sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
            rows = sheet.to_python(skip_empty_area=False)
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the library's panics are no Exception
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again.") from None
    return ["\t".join(" ".join(_shown(cell).split()) for cell in row) for row in rows]


def _shown(cell: object) -> str:
    return f"{cell:.17g}" if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class Listing:
    """A short table whose columns were asked for by name."""

    source: str
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]
    decimal: str  # the mark to take where the numbers do not show theirs

    def where(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def numbers(self, role: str, *, gaps: bool = False) -> Array:
        column = self.cells[role]
        others = [texts for name, texts in self.cells.items() if name != role]
        mark = cells.decimal_marks([column, *others], self.decimal)[0]
        values = [cells.number(cell, mark) for cell in column]
        for row, value in enumerate(values):
            if value is None or (not gaps and not np.isfinite(value)):
                raise InputError(f'{self.where(row)}: "{column[row]}" is no number for {role}.')
        filled = [cell for cell in column if cell]
        if mark == "," and all(cells.is_ambiguous(c) or c.isdigit() for c in filled):
            for row in (row for row, cell in enumerate(column) if cells.is_ambiguous(cell)):
                if not any(
                    cells.number(c) is None and cells.number(c, ",") for o in others for c in o
                ):
                    raise InputError(
                        f'{self.where(row)}: in "{column[row]}", the mark may be decimal or for '
                        "thousands. Write the numbers with a point, and with no thousands mark."
                    )
        return np.array(values, float)


def read_listing(
    path: Path, patterns: Mapping[str, str], required: tuple[str, ...]
) -> Listing | None:
    """The columns whose plain names fit `patterns`. None if no header has the required ones."""
    from ..text import dialect, header

    lines = lines_of(path)
    for at, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in [*([mark for mark in ",;\t|" if mark in line] or ";"), " "]:
            row = [cells.tidy(cell) for cell in dialect.split(line[:10_000], delimiter)]
            names, units = header.labels(row, [])
            places: dict[str, int] = {}
            for role, pattern in patterns.items():
                fits = [n for n, name in enumerate(names) if re.fullmatch(pattern, plain(name))]
                places |= {role: fits[0]} if fits else {}
            if not places.keys() >= set(required):
                continue
            body = [
                (number, [cells.tidy(cell) for cell in row] + [""] * len(names))
                for number, row in dialect.rows(lines[at + 1 :], at + 2, delimiter)
                if any(map(cells.tidy, row)) and not _is_comment(row)
            ]
            if body and not header.holds_values(body[0][1]) and _all_units(body[0][1]):
                below = [cell.strip("[]()") for cell in body.pop(0)[1]]
                units = [unit or other for unit, other in zip(units, below, strict=False)]
            # A remark or a repeated header fills no more than one of the wanted cells with data.
            body = [(n, r) for n, r in body if r[: len(row)] != row and not _is_remark(r)]
            for number, row in body:
                if any(row[len(names) :]):
                    raise InputError(
                        f"{path}, line {number}: more cells than the header names. "
                        "Write decimals with a point, or part the cells with semicolons."
                    )
            if not body:
                raise InputError(f"{path}: there are no rows under the header.")
            columns = {role: [row[place] for _, row in body] for role, place in places.items()}
            named = {role: units[place] or names[place] for role, place in places.items()}
            decimal = "," if delimiter == ";" else "."
            return Listing(str(path), [number for number, _ in body], columns, named, decimal)
    return None


def _all_units(row: list[str]) -> bool:
    from .. import units

    filled = [cell for cell in row if cell not in ("", "-")]
    return all(map(units.looks_like_unit, filled))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and cells.kind(row[0]) is not cells.Kind.MISSING  # as #N/A is


def _is_remark(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) == 1 and (" " in filled[0] or not any(map(str.isalnum, filled[0])))
