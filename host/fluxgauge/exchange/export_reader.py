"""Reads back the files that `fluxgauge export` wrote, with every field of every record."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fluxgauge_protocol import fields, flags

from ..errors import InputError
from ..files import spreadsheet_text
from ..store import schema

_CHUNK_ROWS = 100_000
_BLOCK_BYTES = 8 << 20
_OPENINGS = (b"time,node,name,boot,seq,", b"time,node,boot,seq,")
_RESULTS_STAY = (
    "Some of the export's results are from a later calibration or set-up. Only the records are "
    "imported, so a site that lacks that history gives other results. `backup` moves a whole site."
)
_LATER_FIELDS = {
    name for added in schema.ADDED.values() for names in added.values() for name in names
}


def _is_parquet(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def is_export(path: Path) -> bool:
    """An export that a spreadsheet saved again is not one: it is read as a logger file."""
    import pyarrow.parquet as pq

    try:
        if _is_parquet(path):
            return (",".join(pq.read_schema(path).names)).encode().startswith(_OPENINGS)
        with open(path, "rb") as file:
            return file.read(64).startswith(_OPENINGS)
    except (OSError, ValueError):
        return False


def _bits(names: str) -> int:
    known = {flags.names(1 << bit)[0]: bit for bit in range(30)}
    return sum(1 << known[name] for name in names.split("|") if name)


def _unescaped(text: str) -> str:
    return text[1:] if spreadsheet_text(text[1:]) == text else text


def _mapped(texts: pa.Array, change: object, kind: type) -> np.ndarray:
    """Works on each distinct text once."""
    coded = pc.dictionary_encode(texts.fill_null(""))
    return np.array(list(map(change, coded.dictionary.to_pylist())), kind)[coded.indices.to_numpy()]  # type: ignore[call-overload, no-any-return]


def _typed(rows: pa.RecordBatch, notes: list[str]) -> pd.DataFrame:
    """With the time as the column `t`."""
    later = (
        "result_rev" in rows.schema.names
        and pc.any(pc.not_equal(rows["rev"], rows["result_rev"])).as_py()
    )
    if later and _RESULTS_STAY not in notes:
        notes.append(_RESULTS_STAY)
    table = schema.GAUGE if "gauge_mv" in rows.schema.names else schema.WEATHER
    stamps = rows["time"].cast(pa.timestamp("ms", "UTC")).cast(pa.int64())
    if stamps.null_count or pc.min(stamps).as_py() < 0 or pc.max(stamps).as_py() > fields.MAX_TIME:
        raise ValueError("a time is missing or impossible")
    typed = {"t": stamps.to_numpy(), "node": _mapped(rows["node"], str, object)}
    for name, kind in {**table.fields, "reference": float}.items():
        if name in _LATER_FIELDS and name not in rows.schema.names:
            continue  # an earlier release wrote the file
        values = rows[name]
        if kind is str:
            typed[name] = _mapped(values, _unescaped, object)
        elif name == "flags" and not pa.types.is_integer(values.type):
            typed[name] = _mapped(values, _bits, int)
        elif kind is int and values.null_count:
            raise ValueError(f"a row has no {name}")
        else:
            typed[name] = values.cast(pa.int64() if kind is int else pa.float64()).to_numpy(False)
    return pd.DataFrame(typed, copy=False)


def _csv_blocks(path: Path, notes: list[str]) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Each with the bytes that have been read so far."""
    from pyarrow import csv

    texts = dict.fromkeys(
        ("time", "node", "name", "flags", "serial", "recomputed_flags", "result_flags", "checks"),
        pa.string(),
    )
    with open(path, "rb") as file:
        head, rest = file.readline(), b""
        names = head.decode().strip().split(",")
        types = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()) | texts)
        while block := rest + (more := file.read(_BLOCK_BYTES)):
            # A line end between quotes is a part of a gauge's name.
            end = block.rfind(b"\n") + 1
            while end and block.count(b'"', 0, end) % 2:
                end = block.rfind(b"\n", 0, end - 1) + 1
            block, rest = block[:end], block[end:]
            if not more and (last := rest.strip(b"\0\r")):
                # `export` ends every row. Without that, a row is whole only if its last cell is the
                # model, which is one digit, or is a result, which is not read back.
                if (
                    names[-1] in ("model", "result_rev")
                    and last.count(b",") == len(names) - 1
                    and last[-1:].isdigit()
                ):
                    block += last
                else:
                    notes.append(
                        f"{path}: its last row is cut short, and is left out. The rest of the file "
                        "may be missing."
                    )
            if block:
                parse = csv.ParseOptions(newlines_in_values=b'"' in block)
                found = csv.read_csv(pa.py_buffer(head + block), None, parse, types)
                yield from ((batch, file.tell()) for batch in found.combine_chunks().to_batches())
            if not more:
                return
            if len(rest) > _BLOCK_BYTES:
                raise ValueError("a row does not end")


def read_export(path: Path, notes: list[str]) -> Iterator[tuple[pd.DataFrame, float]]:
    """Its rows, a bounded number at a time, each with the share of the file that has been read."""
    import pyarrow.parquet as pq

    try:
        if _is_parquet(path):
            with pq.ParquetFile(path) as file:
                for number, batch in enumerate(file.iter_batches(_CHUNK_ROWS), 1):
                    yield (
                        _typed(batch, notes),
                        min(1, number * _CHUNK_ROWS / file.metadata.num_rows),
                    )
        else:
            size = path.stat().st_size
            yield from (
                (_typed(b, notes), read / size) for b, read in _csv_blocks(path, notes) if len(b)
            )
    except (OSError, ValueError, KeyError, TypeError, OverflowError, pa.ArrowException) as error:
        raise InputError(
            f"{path}: it starts like an export, but is cut short or was changed "
            f"({str(error)[:200]}). Export it again."
        ) from None
