"""Parquet files."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from .. import cells, limits
from ..table import Column, NoRowsError, Table
from ..text import body, header
from .base import Format, Request


def _unit(field: pa.Field) -> str:
    notes = field.metadata or {}
    return bytes(notes.get(b"units") or notes.get(b"unit") or b"").decode(errors="replace")


def _text_bytes(values: pa.ChunkedArray) -> int:
    """The size of a dictionary-encoded column of text, once every row is written out."""
    if not pa.types.is_dictionary(values.type) or not _is_text(values.type.value_type):
        return 0
    lengths = (pc.binary_length(c.dictionary).take(c.indices) for c in values.chunks)
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _column(name: str, unit: str, values: pa.ChunkedArray) -> Column:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        times = values.cast(pa.timestamp("ms"), safe=False).to_numpy()
        return Column(name, "UTC" if getattr(kind, "tz", None) else unit, times)
    if pa.types.is_duration(kind):
        return Column(name, "s", values.to_numpy() / np.timedelta64(1, "s"))
    if _is_text(kind) or pa.types.is_time(kind) or kind == pa.string_view():
        return body.from_text(name, unit, values.cast(pa.string()), "row")
    numbers = np.array(values.cast(pa.float64(), safe=False).to_numpy())
    cells.blank_marks(numbers)
    return Column(name, unit, numbers)


def _table(path: Path) -> Table:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        facts, schema = file.metadata, file.schema_arrow
    groups = [facts.row_group(at) for at in range(facts.num_row_groups)]
    rows = max(facts.num_rows, sum(group.num_rows for group in groups))
    limits.check_shape(path, rows, facts.num_columns)
    unpacked = sum(group.total_byte_size for group in groups)
    limits.check(path, unpacked, limits.MAX_PARQUET_BYTES, "bytes unpacked")
    fields = [field for field in schema if not pa.types.is_nested(field.type)]
    if not rows or not fields:
        raise NoRowsError(f"{path}: the file holds no rows of data. Check how it was written.")

    texts = [field.name for field in fields if _is_text(field.type)]
    with pq.ParquetFile(path, read_dictionary=texts) as file:
        content = file.read(list(dict.fromkeys(field.name for field in fields)))
    unpacked += sum(map(_text_bytes, content.columns))
    limits.check(path, unpacked, limits.MAX_PARQUET_BYTES, "bytes unpacked")
    labels = header.labels(content.column_names, [_unit(field) for field in content.schema])
    columns = [_column(*parts) for parts in zip(*labels, content.columns, strict=True)]
    table = Table(
        str(path), "Parquet", columns, np.arange(1, len(content) + 1, dtype=np.int32), "row"
    )
    table.notes += [
        f"{path}, column {field.name}: skipped, since it holds lists or records."
        for field in schema
        if pa.types.is_nested(field.type)
    ]
    return table


def _read(path: Path, _: Request) -> list[Table]:
    try:
        return [_table(path)]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: a Parquet file that cannot be read ({reason}). Copy or write it again."
        ) from None


def _matches(start: bytes) -> bool:
    return start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable()


FORMAT = Format(endings=(".parquet",), matches=_matches, read=_read)
