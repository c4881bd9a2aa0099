"""Excel workbooks (xlsx). Each sheet is read as the text table that it shows."""

import csv
import datetime
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from ...errors import InputError
from .. import limits
from ..table import NoRowsError, Table
from . import delimited
from .base import Format, Request

_BLOCK_ROWS = 5000
_COLUMN = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]+)""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z$]*(\d{1,12})""")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,30})""")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def _check_extent(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away could take all memory."""
    rows = columns = strings = 0
    with archive.open(member) as part:
        tail = b""
        while piece := part.read(1 << 20):
            piece, tail = tail + piece, piece[-64:]
            rows = max([rows, *map(int, set(_ROW.findall(piece)))])
            strings = max([strings, *map(int, _STRING_COUNT.findall(piece))])
            for letters in set(_COLUMN.findall(piece)):
                digits = enumerate(reversed(letters.upper()[:8]))
                columns = max(columns, sum((letter - 64) * 26**at for at, letter in digits))
            cells = max(rows * columns, strings)
            limits.check(path, cells, limits.MAX_SHEET_CELLS, "cells from A1 to a sheet's last")


def _check(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        if "xl/workbook.xml" not in names:
            raise InputError(
                f"{path}: this is an xlsb, OpenDocument or Word file, which is not read. "
                "Save the table as xlsx or CSV."
            )
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(path, unpacked, limits.MAX_WORKBOOK_BYTES, "bytes unpacked")
        for member in archive.infolist():
            if member.filename.lower().endswith(".xml"):
                _check_extent(path, archive, member)


def _has_subseconds(sheet: CalamineSheet) -> bool:
    """Whether fractions of a second were meant, and are not just a spreadsheet's rounding."""
    return any(
        50_000 <= cell.microsecond <= 950_000
        for row in sheet.iter_rows()
        for cell in row
        if isinstance(cell, datetime.datetime | datetime.time)
    )


def _shown(cell: Any, subseconds: bool) -> Any:
    if isinstance(cell, str):
        return " ".join(cell.split())
    if isinstance(cell, datetime.datetime):
        if not subseconds and cell.year < datetime.MAXYEAR:
            cell = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return cell.isoformat(" ", "milliseconds" if subseconds else "seconds")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3 if subseconds else 0), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return f"{cell} 00:00:00" if isinstance(cell, datetime.date) else int(cell)


def _blocks(sheet: CalamineSheet, subseconds: bool) -> Iterator[bytes]:
    rows = sheet.iter_rows()
    while block := list(itertools.islice(rows, _BLOCK_ROWS)):
        text = io.StringIO()
        if sheet.width == 1:  # a text file that was opened with the wrong separator
            text.writelines(f"{row[0]}\n" for row in block)
        else:
            csv.writer(text, lineterminator="\n").writerows(
                [cell if type(cell) is float else _shown(cell, subseconds) for cell in row]
                for row in block
            )
        yield text.getvalue().encode(errors="replace")


def _table(source: str, sheet: CalamineSheet, request: Request) -> Table:
    limits.check_shape(source, sheet.height, sheet.width)
    subseconds = _has_subseconds(sheet)
    delimiter = "," if sheet.width > 1 else None
    table = delimited.parse(
        source, lambda: _blocks(sheet, subseconds), request, delimiter=delimiter, place="row"
    )
    table.format = "XLSX"
    return table


def _tables(path: Path, request: Request) -> list[Table]:
    tables, refusals = [], []
    # A file object makes the library go by the content, and not by the name's ending.
    with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        for name in names:
            sheet = book.get_sheet_by_name(name)
            try:
                if sheet.height:
                    tables.append(_table(f"{path}, sheet {name}", sheet, request))
            except InputError as refusal:
                refusals.append((sheet.height, refusal))
    if (
        refusals
        and max(h for h, _ in refusals) > max((len(t.lines) for t in tables), default=0) * 2
    ):
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    if not tables:
        raise NoRowsError(f"{path}: the workbook is empty. Check that it was saved.")
    tables[0].notes += [f"Skipped {refusal}" for _, refusal in refusals]
    if len(tables) == 1:
        tables[0].source = str(path)
    return tables


def _read(path: Path, request: Request) -> list[Table]:
    """A table for each visible sheet that holds one."""
    try:
        _check(path)
        return _tables(path, request)
    except InputError:
        raise
    except BaseException as error:
        # The library is written in Rust, whose panics are no Exception and cannot be imported.
        known = isinstance(error, (CalamineError, ValueError, OverflowError, *_ZIP_ERRORS))
        if not known and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: a damaged workbook or ZIP archive ({error}). Copy or save it again."
        ) from None


FORMAT = Format(
    endings=(".xlsx", ".xlsm"), matches=lambda start: start.startswith(b"PK\x03\x04"), read=_read
)
