"""The terms of Eq. 9, and their means over time.

A table here has a column for each term and input, and is indexed by the end of each interval in
Unix milliseconds. Its column `rows` counts the logged rows in each mean.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxgauge_protocol import correction, equations

from ..instants import MINUTE_MS
from . import water_rate
from .alignment import milliseconds
from .series import INPUTS, Series
from .stats.solver import Floats

Positions = NDArray[np.int32]  # of rows in a series
Times = NDArray[np.int64]  # Unix milliseconds
Mask = NDArray[np.bool_]

EQ9_TERMS = ["gauge_flux", "water_above_air", "wind_term", "sky_term"]  # what c0 to c3 multiply
ADDED_TERMS = ["constant", "wind", "water_rate"]  # what the extended model's c4 to c6 multiply
MEAN_MS = 10 * MINUTE_MS  # the averaging period of Mokhtar et al. (2012)

# Levels of the reference.
DARK_W_M2 = 10.0  # below this it is night
DAYLIGHT_W_M2 = 50.0  # errors are quoted above this, as in the paper
BRIGHT_W_M2 = 100.0  # above this, the ratio of gauge to reference is steady

SAMPLE_ROWS = 100_000  # at the logger's rate, from which the scatter of single rows is found
_CHUNK_MINUTES = 4096  # few enough for their rows to stay in the processor's cache
_THREADS = 2


def _input_columns(series: Series) -> dict[str, Floats]:
    """Returns the inputs and the reference as arrays. Without an anemometer, the wind is zero."""
    zeros = np.broadcast_to(0.0, len(series.table))
    names = (*INPUTS, "reference", *(["water_rate"] if "water_rate" in series.table else []))
    return {name: series.values(name) if name in series.table else zeros for name in names}


def _terms_of_rows(columns: Mapping[str, Floats], rows: Positions) -> dict[str, Floats]:
    """Returns Eq. 9's terms in these rows, with the inputs that the screening rules need."""
    are_adjacent = len(rows) and (np.diff(rows) == 1).all()
    at = slice(rows[0], rows[-1] + 1) if are_adjacent else rows.astype(np.intp)  # a slice is quick
    inlet, outlet = columns["t_water_in"][at], columns["t_water_out"][at]
    table = {name: columns[name][at] for name in ("reference", "t_air", "wind", "t_sky")}
    if "water_rate" in columns:
        table["water_rate"] = columns["water_rate"][at]
    table["t_water"] = correction.mean_water(inlet, outlet, np.where)
    rise = outlet - inlet
    table["water_rise"] = np.where(np.isnan(rise), 0.0, rise)
    regressors = equations.regressors(
        columns["gauge_flux"][at], table["t_water"], table["t_air"], table["wind"], table["t_sky"]
    )
    return table | dict(zip(EQ9_TERMS, regressors, strict=True))


def _as_table(columns: dict[str, Floats], times: Times) -> pd.DataFrame:
    """Returns the columns as a table, with a `water_rate` [K/s] in every row.

    Where no rate came with a row, its neighbours give it. A row with no neighbours gets zero.
    """
    rate = columns.get("water_rate", np.full(len(times), np.nan))
    if np.isnan(rate).any():
        derived = water_rate.derived(times, columns["t_water"])
        rate = np.nan_to_num(np.where(np.isnan(rate), derived, rate), copy=False)
    return pd.DataFrame(columns | {"water_rate": rate}, times, copy=False)


def row_terms(series: Series, rows: Positions) -> pd.DataFrame:
    """Returns a table of the terms of these rows, with no averaging."""
    columns = _terms_of_rows(_input_columns(series), rows) | {"rows": np.ones(len(rows))}
    return _as_table(columns, milliseconds(series.table.index)[rows])


def design_matrix(table: pd.DataFrame, names: Sequence[str]) -> Floats:
    """Returns these terms as the columns of a matrix. The term "constant" is a column of ones."""
    ones = np.ones(len(table))
    return np.column_stack([ones if n == "constant" else table[n].to_numpy() for n in names])


def corrected_flux(table: pd.DataFrame, coefficients: Sequence[float]) -> Floats:
    """Returns the flux [W/m²] that c0 to c3, or c0 to c6, make of a table's terms."""
    names = [*EQ9_TERMS, *ADDED_TERMS][: len(coefficients)]
    return np.asarray(design_matrix(table, names) @ np.array(coefficients))


def period_ends(times: pd.Index | Times, period_ms: int) -> Times:
    """Returns each time rounded up to a whole number of periods."""
    return -(-np.asarray(times, np.int64) // period_ms) * period_ms


def hour_stride(least: int) -> int:
    """Returns a step of at least so many hours that comes to each hour of the day in turn."""
    while np.gcd(least, 24) > 1:
        least += 1
    return least


def _run_starts(values: Times) -> NDArray[np.intp]:
    """Returns the position at which each run of equal values begins."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


def ten_minute_means(minutes: pd.DataFrame, keep: Mask) -> pd.DataFrame:
    """Returns the means of the minutes to `keep`, each weighted by its number of logged rows."""
    ends = period_ends(minutes.index, MEAN_MS)
    starts = _run_starts(ends)
    weights = minutes["rows"].to_numpy() * keep
    rows = np.add.reduceat(weights, starts)
    has_rows = rows > 0
    means = {
        name: np.add.reduceat(minutes[name].to_numpy() * weights, starts)[has_rows] / rows[has_rows]
        for name in minutes
    }
    return pd.DataFrame(means | {"rows": rows[has_rows]}, index=ends[starts][has_rows], copy=False)


def one_minute_means(series: Series, rows: Positions) -> pd.DataFrame:
    """Returns the one-minute means of the terms of these rows, which are in order of time.

    The terms are made a few days at a time, since a long series leaves no room for them all.
    """
    ends = period_ends(milliseconds(series.table.index)[rows], MINUTE_MS)
    starts = _run_starts(ends)
    ends = ends[starts]
    bounds = np.append(starts, len(rows))
    counts = np.diff(bounds).astype(float)
    logged = counts if series.sample is None else np.add.reduceat(series.weights()[rows], starts)
    columns = _input_columns(series)
    means = {name: np.empty(len(starts)) for name in _terms_of_rows(columns, rows[:0])}

    def average_chunk(first: int) -> None:
        minutes = slice(first, min(first + _CHUNK_MINUTES, len(starts)))
        chunk = rows[starts[first] : bounds[minutes.stop]]
        for name, values in _terms_of_rows(columns, chunk).items():
            sums = np.add.reduceat(values, starts[minutes] - starts[first])
            means[name][minutes] = sums / counts[minutes]

    with ThreadPoolExecutor(_THREADS) as threads:
        list(threads.map(average_chunk, range(0, len(starts), _CHUNK_MINUTES)))
    return _as_table(means | {"rows": logged}, ends)
