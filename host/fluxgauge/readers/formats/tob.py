"""Campbell Scientific's binary tables, TOB1 and TOB3.

The layout is that of the LoggerNet manual's appendix "Campbell Scientific File Formats".
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...errors import InputError
from ...files import decode_narrow
from .. import cells, limits
from ..table import Column, NoRowsError, Table
from ..text import body, dialect, header
from ..text.header import Row
from . import tob_frames
from .base import Format, Request

_EPOCH = np.datetime64("1990-01-01", "ms")
_TYPES = {
    "FP2": ">u2",
    **dict.fromkeys(("IEEE4", "IEEE4L"), "<f4"),
    "IEEE4B": ">f4",
    **dict.fromkeys(("IEEE8", "IEEE8L"), "<f8"),
    "IEEE8B": ">f8",
    **dict.fromkeys(("UINT1", "BYTE", "BOOL", "BOOL8"), "u1"),
    "INT1": "i1",
    **dict.fromkeys(("UINT2", "BOOL2"), ">u2"),
    "INT2": ">i2",
    **dict.fromkeys(("UINT4", "BOOL4"), ">u4"),
    "INT4": ">i4",
    "USHORT": "<u2",
    "SHORT": "<i2",
    "ULONG": "<u4",
    "LONG": "<i4",
    "SECNANO": "(2,)<i4",
    "NSEC": "(2,)>i4",
}
_FP2_LARGEST = 7999  # the codes above it are for infinity and "not a number"


def _header(file: BinaryIO, path: Path, count: int) -> list[Row]:
    lines = [file.readline(limits.MAX_LINE_BYTES) for _ in range(count)]
    if not lines[-1].endswith(b"\n"):
        raise InputError(f"{path}: the header is cut short. Copy the file from the logger again.")
    return [dialect.split(decode_narrow(line).strip(" \r\n\0"), ",") for line in lines]


def _record_type(path: Path, names: Row, types: Row) -> np.dtype[np.void]:
    if len(names) != len(types):
        raise InputError(
            f"{path}: the header has {len(names)} names and {len(types)} data types. "
            "Copy the file from the logger again."
        )
    limits.check_shape(path, 0, len(names))
    formats = []
    for name, kind in zip(names, types, strict=True):
        text = re.fullmatch(r"ASCII\(([1-9][0-9]{0,4})\)", kind)
        if not text and kind not in _TYPES:
            raise InputError(
                f'{path}, column {name[:80]}: the data type "{kind[:40]}" is not read. '
                "Convert the file to TOA5 with CardConvert."
            )
        formats.append(f"S{text[1]}" if text else _TYPES[kind])
    return np.dtype([(str(at), kind) for at, kind in enumerate(formats)])


def _times(nanoseconds: NDArray[np.int64]) -> NDArray[np.datetime64]:
    return np.asarray(_EPOCH + ((nanoseconds + 500_000) // 1_000_000).astype("timedelta64[ms]"))


def _nanoseconds(seconds: np.ndarray, fraction: np.ndarray) -> NDArray[np.int64]:
    return seconds.astype(np.int64) * 1_000_000_000 + fraction.astype(np.int64)


def _numbers(kind: str, raw: np.ndarray) -> NDArray[np.float64]:
    if kind == "FP2":  # a sign, two bits for the decimal places, and thirteen for the digits
        digits = np.where(raw & 0x1FFF > _FP2_LARGEST, np.nan, raw & 0x1FFF)
        return np.asarray(np.where(raw >> 15, -digits, digits) / 10.0 ** (raw >> 13 & 3))
    if kind == "BOOL8":  # TOA5 shows the eight flags as eight digits
        return np.asarray(sum((raw >> bit & 1) * 10.0 ** (7 - bit) for bit in range(8)))
    if kind.startswith("BOOL"):
        return np.where(raw, -1.0, 0.0)
    with np.errstate(invalid="ignore"):  # loggers write signalling NaNs
        values = raw.astype(float)
    if kind in ("LONG", "INT4"):
        values[raw == -(2**31)] = np.nan
    return np.where(np.isnan(values), np.nan, values)


def _column(name: str, unit: str, kind: str, raw: np.ndarray) -> Column:
    if kind.startswith("ASCII"):
        distinct, rows = np.unique(raw, return_inverse=True)
        texts = [decode_narrow(text.partition(b"\0")[0]).strip() for text in distinct]
        spread = pa.chunked_array([pa.array(texts, pa.string()).take(rows)])
        return body.from_text(name, unit, spread, "record")
    if raw.ndim == 2:
        return Column(name, unit, _times(_nanoseconds(raw[:, 0], raw[:, 1])))
    values = _numbers(kind, raw)
    cells.blank_marks(values)
    return Column(name, unit, values)


def _check_one_header(path: Path, data: np.ndarray) -> None:
    if match := re.search(rb'"TOB[13]","[^"\0]*","', data.data):
        raise InputError(
            f"{path}: a second header follows {match.start()} bytes of records, so two files were "
            "joined. Give them as separate files."
        )


def _read(path: Path, format_name: str) -> Table:
    with open(path, "rb") as file:
        lines = _header(file, path, 5 if format_name == "TOB1" else 6)
        names, units, _, types = lines[-4:]
        types = [kind.strip().upper() for kind in types]
        record = _record_type(path, names, types)
        size = path.stat().st_size - file.tell()
        if format_name == "TOB1":
            limits.check_shape(path, size // record.itemsize, len(names))
        data = np.memmap(file, np.uint8, "r", file.tell()) if size else np.empty(0, np.uint8)

    table = Table(str(path), format_name, [], np.empty(0, np.int32), "record")
    stamps = None
    if format_name == "TOB1":
        _check_one_header(path, data)
        count, rest = divmod(len(data), record.itemsize)
        records = np.asarray(data[: count * record.itemsize]).view(record)
        if data[len(data) - rest :].any():
            table.note_dropped(body.CUT, 1, count + 1)
    else:
        framed = tob_frames.unpack(table, lines[1], np.asarray(data), record)
        records, stamps = framed.records, framed.nanoseconds
        table.columns.append(Column("RECORD", "RN", framed.numbers.astype(float)))
    if not len(records):
        raise NoRowsError(
            f"{path}: the file holds no rows of data. Check that it was copied whole."
        )

    fields = list(zip(*header.labels(names, units), types, strict=True))
    skipped = 0
    if stamps is None and names[:2] == ["SECONDS", "NANOSECONDS"] and types[:2] == ["ULONG"] * 2:
        stamps, skipped = _nanoseconds(records["0"], records["1"]), 2
    table.columns += [_column(*fields[at], records[str(at)]) for at in range(skipped, len(fields))]
    table.lines = np.arange(1, len(records) + 1, dtype=np.int32)
    if stamps is not None:
        table.columns.insert(0, Column("TIMESTAMP", "TS", _times(stamps)))
        if skipped:
            _check_stamps(table, records, stamps)
    return table


def _check_stamps(table: Table, records: np.ndarray, stamps: NDArray[np.int64]) -> None:
    """TOB1 has no frames, so lost bytes shift all later records. Their nanoseconds show it."""
    table.drop(stamps == 0, "empty")  # zeros pad a file after a power cut
    shifted = np.flatnonzero(records["1"] >= 1_000_000_000)
    if len(shifted):
        raise InputError(
            f"{table.source}, record {shifted[0] + 1}: the file is damaged at or before this "
            "record. Copy it from the logger again."
        )


def _tables(path: Path, _: Request) -> list[Table]:
    with open(path, "rb") as file:
        format_name = file.read(5)[1:].decode()
    return [_read(path, format_name)]


FORMAT = Format(
    endings=(".tob", ".tob1", ".tob3"),
    matches=lambda start: start.startswith((b'"TOB1"', b'"TOB3"')),
    read=_tables,
)
