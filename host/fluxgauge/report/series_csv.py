"""Series as CSV files that a spreadsheet opens safely."""

import csv
import io
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fluxgauge_protocol import flags

from ..calibration.alignment import milliseconds
from ..calibration.health import checks
from ..files import PathLike, replacing, spreadsheet_text

_CHUNK_ROWS = 100_000
# Others get 4, which is below any sensor's noise.
_DECIMALS = {"gauge_mv": 9, "sensitivity": 9, "water_rate": 7}


def flag_counts(
    values: "pd.Series[int]", names: Callable[[int], list[str]] = flags.names
) -> dict[str, int]:
    """Returns how many rows carry each flag, or each check."""
    counts: Counter[str] = Counter()
    for bits, rows in zip(*np.unique(values, return_counts=True), strict=True):
        counts.update(dict.fromkeys(names(int(bits)), int(rows)))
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
    if name == "checks":
        return _spelled(values, lambda bits: "|".join(checks.names(int(bits))))
    if values.dtype.kind not in "fiu":
        return _spelled(values, lambda text: _quoted(str(text)))
    if len(values) > 1 and (values.iloc[0] == values).all():  # as many of a record's fields are
        return _cells(name, values.iloc[:1]).take(np.zeros(len(values), np.int8))
    rounded = values.round(_DECIMALS.get(name, 4))
    return pa.array(rounded, from_pandas=True).cast(pa.string()).fill_null("")


def _lines(rows: pd.DataFrame, subseconds: bool) -> pa.Buffer:
    columns = [_times(pd.DatetimeIndex(rows.index), "ms" if subseconds else "s")]
    columns += [_cells(name, rows[name]) for name in rows.columns]
    lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*columns, ","), "", "\n")
    return lines.buffers()[2].slice(0, pc.sum(pc.binary_length(lines)).as_py())


def write_csv(path: PathLike, tables: Iterable[pd.DataFrame], subseconds: bool = False) -> int:
    """Writes tables with the same columns, indexed by time, as one file. Gives the rows written.

    A missing value is an empty cell. Flags are their names, joined by "|". Times show
    milliseconds if `subseconds` is set or the first table needs them.
    """
    written, begun, waiting = 0, False, deque[Future[pa.Buffer]]()
    # Arrow spells out one table in another thread while the next is read.
    with replacing(path) as file, ThreadPoolExecutor(1) as thread:
        for table in tables:
            subseconds = subseconds or bool((milliseconds(table.index) % 1000).any())
            if not begun:
                file.write((",".join(map(_quoted, ["time", *table.columns])) + "\n").encode())
                begun = True
            for at in range(0, len(table), _CHUNK_ROWS):
                waiting.append(thread.submit(_lines, table.iloc[at : at + _CHUNK_ROWS], subseconds))
                while len(waiting) > 1:
                    file.write(waiting.popleft().result())
            written += len(table)
        file.writelines(lines.result() for lines in waiting)
    return written
