"""Writes series as CSV or Parquet, as the file's name says."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..files import PathLike, replacing
from .series_csv import write_csv


def write_series(path: PathLike, tables: Iterable[pd.DataFrame]) -> int:
    """Gives the number of rows written. There must be at least one table."""
    ending = Path(path).suffix.lower()
    if ending not in (".csv", ".parquet", ""):
        raise InputError(f"{path}: only CSV and Parquet are written. End it with .csv or .parquet.")
    if ending != ".parquet":
        return write_csv(path, tables)
    parts = (pa.Table.from_pandas(t.reset_index(), preserve_index=False) for t in tables)
    first, rows = next(parts), 0
    with replacing(path) as file, pq.ParquetWriter(file, first.schema) as writer:
        for part in itertools.chain([first], parts):
            writer.write_table(part.cast(first.schema))
            rows += len(part)
    return rows
