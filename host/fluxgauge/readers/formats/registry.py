"""Tells a file's format from its first bytes, and hands it to the right reader."""

import codecs
import importlib
from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...files import encoding_of
from .. import limits
from ..table import Column, NoRowsError, Table
from ..text.blocks import Window
from . import archives
from .base import Format, Request

# Each module has a FORMAT. The first that matches a file reads it, so plain text comes last.
# A table is refined by each, in this order.
_MODULES = (
    *("tob", "workbook", "parquet", "netcdf", "makers.tdms"),
    *("makers.labview", "makers.kipp", "networks"),
    *("makers.campbell", "makers.davis", "makers.graphtec", "makers.hobo"),
    *("surfrad", "fluxnet", "exports", "long_tables", "cell_units"),
    "delimited",
)
_FORMATS: list[Format] = [
    importlib.import_module(f".{name}", __package__).FORMAT for name in _MODULES
]
_LABELLERS = [each.labels for each in _FORMATS if each.labels]
# Files that are not read are among them, so that the user hears that they were skipped.
ENDINGS = {".xls", *archives.ENDINGS}.union(*(each.endings for each in _FORMATS))

_NOT_READ = {
    b'"TOB2"': "a Campbell TOB2 file",
    b"\xd0\xcf\x11\xe0": "an Excel 97-2003 (xls) or password-protected workbook",
    b"CDF\x05": "a netCDF file with 64-bit data",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "an SQLite database",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"ARROW1": "an Arrow or Feather file",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"FFF\x00": "a FLIR recording",
    b"<?xml": "an XML document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b'{"': "a JSON document",
    b"{\n": "a JSON document",
    b"{\r": "a JSON document",
    b"[{": "a JSON document",
    b"[\n": "a JSON document",
    b"[\r": "a JSON document",
}


def _read_archive(path: Path, start: bytes, request: Request, depth: int) -> list[Table]:
    """As in a folder, a file that cannot be read is skipped with a warning."""
    tables, refusals = [], []
    for name, copy in archives.unpacked(path, start):
        try:
            for table in _read(copy, request, depth + 1):
                table.source = table.source.replace(str(copy), name)
                table.notes = [note.replace(str(copy), name) for note in table.notes]
                tables.append(table)
        except InputError as refusal:
            refusals.append(type(refusal)(str(refusal).replace(str(copy), name)))
        cells = sum(len(table.lines) * len(table.columns) for table in tables)
        limits.check(path, cells, limits.MAX_CELLS, "cells")
    if refusals and not tables:
        raise refusals[0]
    for table in tables[:1]:
        table.notes += [f"Skipped {refusal}" for refusal in refusals]
    return tables


def _read(path: Path, request: Request, depth: int = 0) -> list[Table]:
    if not path.is_file() and path.exists():
        raise InputError(f"{path}: not a plain file. Save the data to a file first.")
    if not request.window:
        limits.check(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes a file")
    with open(path, "rb") as file:
        start = file.read(4096)
    if archives.is_archive(path, start):
        if depth > 1:
            raise InputError(f"{path}: an archive in an archive in an archive. Unpack it.")
        return _read_archive(path, start, request, depth)
    opening = start.removeprefix(codecs.BOM_UTF8)
    foreign = next((name for magic, name in _NOT_READ.items() if opening.startswith(magic)), None)
    if not foreign and (known := next((each for each in _FORMATS if each.matches(start)), None)):
        return known.read(path, request)
    foreign = foreign or "a binary file of a kind that is not known"
    remedy = "Unpack it." if foreign.endswith("archive") else "Export it as CSV."
    raise InputError(f"{path}: this is {foreign}, which is not read. {remedy}")


def read_all(
    path: Path, wanted: Callable[[Column], bool] | None = None, window: Window | None = None
) -> list[Table]:
    """A file's tables, the longest first. A workbook or an archive may hold several.

    Columns of numbers that are not `wanted` may be skipped, and then read as missing.
    """
    try:
        tables = [
            table for table in _read(path, Request(wanted, _LABELLERS, window)) if len(table.lines)
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    if not tables:
        raise NoRowsError(f"{path}: the file holds no whole row. Check that it was copied whole.")
    for table in tables:
        for each in _FORMATS:
            each.refine(table)
    return sorted(tables, key=lambda table: -len(table.lines))


def is_plain_text(path: Path) -> bool:
    """Whether it is a text table that has one byte for a line feed, and so has windows."""
    with open(path, "rb") as file:
        start = file.read(4096)
    reader = next((each for each in _FORMATS if each.matches(start)), None)
    return (
        reader is _FORMATS[-1] and not encoding_of(start) and not archives.is_archive(path, start)
    )


def read(path: Path) -> Table:
    """A file's table; of a workbook, the longest."""
    table, *others = read_all(path)
    table.notes += [f"{other.source}: skipped, since another is longer." for other in others]
    return table
