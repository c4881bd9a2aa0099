"""An image written out as numbers: CSV, text, or a sheet of a workbook."""

from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...mapping.base.grid import Array
from .. import cells
from .common import check_pixels
from .sheets import lines_of

_NARROWEST = 8


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line and delimiter:
        from ..text import dialect

        row = dialect.split(line, delimiter)
    else:
        row = line.replace('"', "").split(delimiter)
    while row and not row[-1].strip():
        row.pop()
    return row


def _numeric(row: list[str]) -> bool:
    sample = row[:: 1 + len(row) // 12]
    kinds = Counter(map(cells.kind, sample))
    values = kinds[cells.Kind.NUMBER] + kinds[cells.Kind.MISSING]
    return len(row) >= _NARROWEST and values > 0.6 * (len(sample) - kinds[cells.Kind.EMPTY])


def _delimiter(lines: list[str]) -> str | None:
    filled = [line for line in lines if line.strip()]
    sample = filled[len(filled) // 2 :][:5]
    for delimiter in ("\t", ";", "|", ","):
        if any(_numeric(_split(line, delimiter)) for line in sample):
            return delimiter
    return None


def _is_count(values: Array) -> bool:
    """Whether these number the rows or columns, as a spreadsheet or pandas does."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def read_matrix(path: Path, limit: int) -> Array:
    """Titles above and remarks below are skipped, and so are row and column numbers."""
    lines = lines_of(path)
    delimiter = _delimiter(lines)
    middle = lines[len(lines) // 2] if lines else ""
    if across := len(_split(middle, delimiter)):
        check_pixels(path, (len(lines), across), limit + limit // 20)
    rows: list[tuple[int, Array]] = []
    mark, margin, interrupted = None, None, 0
    for number, line in enumerate(lines, 1):
        row = _split(line, delimiter)
        if not _numeric(row):
            interrupted = interrupted or (number if rows and row and line[:1] != "#" else 0)
            continue
        if interrupted and len(rows) > 1:
            raise InputError(f"{path}, line {interrupted}: this is not a row of the image.")
        if margin is None:
            typical = _split(middle, delimiter) if _numeric(_split(middle, delimiter)) else row
            margin = next(
                at for at, cell in enumerate(typical) if cells.kind(cell) is cells.Kind.NUMBER
            )
            margin = (
                margin if margin < 3 and cells.kind(typical[0]) is not cells.Kind.MISSING else 0
            )
            mark = cells.decimal_marks(
                [typical[:200] + row[:200]], "," if delimiter != "," and "." not in middle else "."
            )[0]
        rows.append((number, _values(row[margin:], mark or ".", f"{path}, line {number}")))
        interrupted = 0
    if len(rows) < _NARROWEST:
        raise InputError(
            f"{path}: no image was found. Give PNG, TIFF or npy, or a table of at least 8 × 8 "
            "numbers with a line for each row of pixels."
        )
    if _is_count(rows[0][1][1:]) or _is_count(rows[0][1][1:] - 1):
        rows.pop(0)
    width = Counter(len(values) for _, values in rows).most_common(1)[0][0]
    for number, values in rows:
        # Empty cells at a row's end are missing pixels, but only if their separators are there.
        written = lines[number - 1].count(delimiter) + 1 if delimiter else len(values)
        if len(values) > width or written < width:
            raise InputError(
                f"{path}, line {number}: {len(values)} values, where other rows have {width}. "
                "Check that the file is whole."
            )
    image = np.full((len(rows), width), np.nan, np.float32)
    for filled, (_, values) in zip(image, rows, strict=True):
        filled[: len(values)] = values
    image = image[:, 1:] if _is_count(image[:, 0]) else image
    check_pixels(path, image.shape, limit)
    return image


def _values(row: list[str], mark: str, where: str) -> Array:
    try:
        if mark == "." or "." not in "".join(row):
            return np.array(row if mark == "." else [c.replace(",", ".") for c in row], float)
    except ValueError:
        pass
    values = [cells.number(cell, mark) for cell in row]
    if None in values:
        at = values.index(None)
        raise InputError(f'{where}, cell {at + 1}: "{row[at][:40]}" is not a number.')
    return np.array(values, float)
