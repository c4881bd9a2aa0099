"""Reads back the files that `fluxgauge export` wrote, with every field of every record."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fluxgauge_protocol import fields, flags

from ..errors import InputError
from ..files import spreadsheet_text
from ..store import schema

_CHUNK_ROWS = 100_000
_OPENINGS = (b"time,node,name,boot,seq,", b"time,node,boot,seq,")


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


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    table = schema.GAUGE if "gauge_mv" in rows else schema.WEATHER
    times = pd.DatetimeIndex(pd.to_datetime(rows["time"], format="ISO8601", utc=True))
    if times.hasnans or times.min().year < 1970 or times.max().timestamp() * 1e3 > fields.MAX_TIME:
        raise ValueError("a time is missing or impossible")
    typed = {"node": rows["node"].to_numpy(object)}
    for name, kind in {**table.fields, "reference": float}.items():
        if name not in rows and any(
            name in added.get(table, ()) for added in schema.ADDED.values()
        ):
            continue  # an earlier release wrote the file
        values = rows[name]
        if name == "flags" and values.dtype.kind != "i":
            values = values.map({names: _bits(names) for names in values.unique()})
        if kind is str:
            typed[name] = values.map(_unescaped).to_numpy(object)
        else:
            typed[name] = values.replace("", np.nan).astype(kind).to_numpy()
    return pd.DataFrame(typed, times)


def read_export(path: Path) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet as pq

    try:
        if _is_parquet(path):
            batches = pq.ParquetFile(path).iter_batches(_CHUNK_ROWS)
            yield from (_typed(batch.to_pandas()) for batch in batches)
        else:
            with pd.read_csv(path, dtype=str, na_filter=False, chunksize=_CHUNK_ROWS) as chunks:
                yield from (_typed(chunk) for chunk in chunks if len(chunk))
    except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: it starts like an export, but is cut short or was changed ({error}). "
            "Export it again."
        ) from None
