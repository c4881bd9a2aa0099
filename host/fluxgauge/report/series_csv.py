"""Series as CSV files that a spreadsheet opens safely."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fluxgauge_protocol import flags

from ..calibration.alignment import milliseconds
from ..files import PathLike, replacing, spreadsheet_text

_CHUNK_ROWS = 100_000
_DECIMALS = {
    "gauge_mv": 9,
    "sensitivity": 9,
    "water_rate": 7,
}  # others get 4, which is below any sensor's noise


def flag_counts(values: "pd.Series[int]") -> dict[str, int]:
    """How many rows carry each flag."""
    counts: Counter[str] = Counter()
    for bits, rows in zip(*np.unique(values, return_counts=True), strict=True):
        counts.update(dict.fromkeys(flags.names(int(bits)), int(rows)))
    return dict(counts)


def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([spreadsheet_text(text)])
    return line.getvalue().removesuffix("\r\n") if text else ""


def _spelled(values: "pd.Series[Any]", spell: Callable[[Any], str]) -> pa.Array:
    codes, distinct = pd.factorize(values)
    return pa.array([spell(value) for value in distinct] + [""]).take(codes % (len(distinct) + 1))


def _times(index: pd.DatetimeIndex, unit: str) -> pa.Array:
    texts = pa.array(
        milliseconds(index).astype("datetime64[ms]").astype(f"datetime64[{unit}]")
    ).cast(pa.string())
    return pc.binary_join_element_wise(texts, "+00:00", "") if index.tz else texts


def _cells(name: str, values: "pd.Series[Any]") -> pa.Array:
    if name.endswith("flags"):
        return _spelled(values, lambda bits: "|".join(flags.names(int(bits))))
    if values.dtype.kind not in "fiu":
        return _spelled(values, lambda text: _quoted(str(text)))
    rounded = values.round(_DECIMALS.get(name, 4))
    return pa.array(rounded, from_pandas=True).cast(pa.string()).fill_null("")


def write_csv(path: PathLike, tables: Iterable[pd.DataFrame], subseconds: bool = False) -> int:
    """Writes tables with the same columns, indexed by time, as one file. Gives the rows written.

    A missing value is an empty cell. Flags are their names, joined by "|". Times show
    milliseconds if `subseconds` is set or the first table needs them.
    """
    written, begun = 0, False
    with replacing(path) as file:
        for table in tables:
            index = pd.DatetimeIndex(table.index)
            subseconds = subseconds or bool((index.microsecond != 0).any())
            if not begun:
                file.write((",".join(map(_quoted, ["time", *table.columns])) + "\n").encode())
                begun = True
            for at in range(0, len(table), _CHUNK_ROWS):
                rows = table.iloc[at : at + _CHUNK_ROWS]
                columns = [_times(index[at : at + _CHUNK_ROWS], "ms" if subseconds else "s")]
                columns += [_cells(name, rows[name]) for name in table.columns]
                lines = pc.binary_join_element_wise(*columns, ",")
                file.write(("\n".join(lines.to_pylist()) + "\n").encode())
            written += len(table)
    return written
