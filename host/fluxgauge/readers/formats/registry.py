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
from .base import Format, Request

# Each module has a FORMAT. The first that matches a file reads it, so plain text comes last.
_MODULES = (
    "tob",
    "workbook",
    "parquet",
    "surfrad",
    "delimited",
)
_FORMATS: list[Format] = [
    importlib.import_module(f".{name}", __package__).FORMAT for name in _MODULES
]
_LABELLERS = [each.labels for each in _FORMATS if each.labels]
# Files that are not read are among them, so that the user hears that they were skipped.
ENDINGS = {".xls", ".nc", ".cdf", ".tdms"}.union(*(each.endings for each in _FORMATS))

_NOT_READ = {
    b'"TOB2"': "a Campbell TOB2 file",
    b"\xd0\xcf\x11\xe0": "an Excel 97-2003 (xls) or password-protected workbook",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"\x89HDF": "an HDF5 or netCDF-4 file",
    b"TDSm": "a LabVIEW TDMS file",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "an SQLite database",
    b"\x1f\x8b": "a gzip archive",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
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


def _read(path: Path, request: Request) -> list[Table]:
    if not path.is_file() and path.exists():
        raise InputError(f"{path}: not a plain file. Save the data to a file first.")
    if not request.window:
        limits.check(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes a file")
    with open(path, "rb") as file:
        start = file.read(4096)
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
    """A file's tables, the longest first. Only a workbook holds more than one.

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
    return reader is _FORMATS[-1] and not encoding_of(start)


def read(path: Path) -> Table:
    """A file's table; of a workbook, the longest."""
    table, *others = read_all(path)
    table.notes += [f"{other.source}: skipped, since another is longer." for other in others]
    return table
