"""Tells a file's format from its first bytes, and hands it to the right reader."""

import codecs
from pathlib import Path

from ..errors import InputError
from ..files import encoding_of
from . import delimited, limits, surfrad, tob
from .table import NoRowsError, Table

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
_CONTROL_BYTES = bytes(set(range(1, 32)) - set(b"\t\n\r\x0c\x1a\x1b"))


def _foreign_format(start: bytes) -> str | None:
    for magic, name in _NOT_READ.items():
        if start.removeprefix(codecs.BOM_UTF8).startswith(magic):
            return name
    controls = len(start) - len(start.translate(None, _CONTROL_BYTES))
    if controls > 0.02 * len(start) and not encoding_of(start):
        return "a binary file of a kind that is not known"
    return None


def _read(path: Path, wanted: delimited.Wanted | None) -> list[Table]:
    if not path.is_file() and path.exists():
        raise InputError(f"{path}: not a plain file. Save the data to a file first.")
    limits.check(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes a file")
    with open(path, "rb") as file:
        start = file.read(4096)
    if start.startswith((b'"TOB1"', b'"TOB3"')):
        return [tob.read(path, start[1:5].decode())]
    if start.startswith(b"PK\x03\x04"):
        from . import workbook

        return workbook.read(path)
    if start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable():
        from . import parquet

        return [parquet.read(path)]
    if foreign := _foreign_format(start):
        remedy = "Unpack it." if foreign.endswith("archive") else "Export it as CSV."
        raise InputError(f"{path}: this is {foreign}, which is not read. {remedy}")
    return [delimited.read(path, wanted)]


def read_all(path: Path, wanted: delimited.Wanted | None = None) -> list[Table]:
    """A file's tables, the longest first. Only a workbook holds more than one.

    Columns of numbers that are not `wanted` may be passed over, and then read as missing.
    """
    try:
        tables = [table for table in _read(path, wanted) if len(table.lines)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    if not tables:
        raise NoRowsError(f"{path}: the file holds no whole row. Check that it was copied whole.")
    for table in tables:
        surfrad.recognise(table)
    return sorted(tables, key=lambda table: -len(table.lines))


def read(path: Path) -> Table:
    """A file's table; of a workbook, the longest."""
    table, *others = read_all(path)
    table.notes += [f"{other.source}: passed over, since another is longer." for other in others]
    return table
