"""Tells a file's format from its first bytes, and hands it to the right reader."""

from pathlib import Path

from ..errors import InputError
from ..files import encoding_of
from . import delimited, surfrad
from .table import Table

MAX_FILE_BYTES = 2 << 30
_NOT_READ = {
    b'"TOB1"': "a Campbell TOB1 file",
    b'"TOB2"': "a Campbell TOB2 file",
    b'"TOB3"': "a Campbell TOB3 file",
    b"PAR1": "a Parquet file",
    b"PK\x03\x04": "a ZIP archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel 97-2003 workbook (xls)",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"\x89HDF": "an HDF5 or netCDF-4 file",
    b"TDSm": "a LabVIEW TDMS file",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "an SQLite database",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"FFF\x00": "a FLIR recording",
    b"<?xml": "an XML document",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"{": "a JSON document",
}
_CONTROL_BYTES = bytes(set(range(1, 32)) - set(b"\t\n\r\x0c\x1a\x1b"))


def _foreign_format(start: bytes) -> str | None:
    for magic, name in _NOT_READ.items():
        if start.startswith(magic):
            return name
    controls = len(start) - len(start.translate(None, _CONTROL_BYTES))
    if controls > 0.02 * len(start) and not encoding_of(start):
        return "a binary file of a kind that is not known"
    return None


def read(path: Path) -> Table:
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path}: not a plain file. Save the data to a file first.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: over the limit of 2 GiB a file. Split it into parts.")
        with open(path, "rb") as file:
            start = file.read(4096)
        if foreign := _foreign_format(start):
            raise InputError(f"{path}: this is {foreign}, which is not read. Export it as CSV.")
        table = delimited.read(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    surfrad.recognise(table)
    return table
