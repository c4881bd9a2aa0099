"""Eq. 9's terms, averaged over time, and the days into which they fall.

Tables here are indexed by the end of each interval in Unix milliseconds. `rows` counts the
series' rows that went into each mean.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxgauge_protocol import correction, equations

from .alignment import milliseconds
from .series import INPUTS, Series
from .solver import Floats

Rows = NDArray[np.int32]  # positions in a series

TERMS = ["gauge_flux", "water_above_air", "wind_term", "sky_term"]
MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
DAYLIGHT = 50.0  # W/m²: errors are quoted above this
_CHUNK_MINUTES = 4096  # few enough for their rows to stay in the processor's cache
_THREADS = 2


def _columns(series: Series) -> dict[str, Floats]:
    """Without an anemometer, wind is zero."""
    zeros = np.broadcast_to(0.0, len(series.table))
    names = (*INPUTS, "reference")
    return {name: series.values(name) if name in series.table else zeros for name in names}


def _terms(columns: Mapping[str, Floats], rows: Rows) -> dict[str, Floats]:
    unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
    at = slice(rows[0], rows[-1] + 1) if unbroken else rows.astype(np.intp)
    inlet, outlet = columns["t_water_in"][at], columns["t_water_out"][at]
    table = {name: columns[name][at] for name in ("reference", "t_air", "wind", "t_sky")}
    table["t_water"] = correction.mean_water(inlet, outlet, np.where)
    rise = outlet - inlet
    table["water_rise"] = np.where(np.isnan(rise), 0.0, rise)
    regressors = equations.regressors(
        columns["gauge_flux"][at], table["t_water"], table["t_air"], table["wind"], table["t_sky"]
    )
    return table | dict(zip(TERMS, regressors, strict=True))


def terms(series: Series, rows: Rows) -> pd.DataFrame:
    """The terms of these rows, with what the screens need."""
    table = _terms(_columns(series), rows) | {"rows": np.ones(len(rows))}
    return pd.DataFrame(table, index=milliseconds(series.table.index)[rows], copy=False)


def period_ends(times: pd.Index | NDArray[np.int64], period_ms: int) -> NDArray[np.int64]:
    return -(-np.asarray(times, np.int64) // period_ms) * period_ms


def _starts(ends: NDArray[np.int64]) -> NDArray[np.intp]:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, ends[1:] != ends[:-1]))


def average(table: pd.DataFrame, period_ms: int) -> pd.DataFrame:
    """Means over each period, weighted by `rows`. The table must be in order of time."""
    if table.empty:
        return table
    ends = period_ends(table.index, period_ms)
    starts = _starts(ends)
    weights = table["rows"].to_numpy()
    rows = np.add.reduceat(weights, starts)
    means = {
        name: np.add.reduceat(table[name].to_numpy() * weights, starts) / rows for name in table
    }
    return pd.DataFrame(means | {"rows": rows}, index=ends[starts], copy=False)


def by_minute(series: Series, rows: Rows) -> pd.DataFrame:
    """One-minute means of these rows, which are in order of time.

    The terms are made a few days at a time, since a long series leaves no room for them all.
    """
    ends = milliseconds(series.table.index)[rows]
    ends += MINUTE_MS - 1
    ends //= MINUTE_MS
    starts = _starts(ends)
    ends = ends[starts] * MINUTE_MS
    bounds = np.append(starts, len(rows))
    counts = np.diff(bounds).astype(float)
    columns = _columns(series)
    table = {name: np.empty(len(starts)) for name in _terms(columns, rows[:0])}

    def fill(first: int) -> None:
        minutes = slice(first, min(first + _CHUNK_MINUTES, len(starts)))
        within = starts[minutes] - starts[first]
        for name, values in _terms(columns, rows[starts[first] : bounds[minutes.stop]]).items():
            table[name][minutes] = np.add.reduceat(values, within) / counts[minutes]

    with ThreadPoolExecutor(_THREADS) as threads:
        list(threads.map(fill, range(0, len(starts), _CHUNK_MINUTES)))
    return pd.DataFrame(table | {"rows": counts}, index=ends, copy=False)


def solar_midnight_ms(times: NDArray[np.int64], flux: NDArray[np.float64]) -> float:
    """The time of day opposite the centre of the daylight in `flux`."""
    light = np.nan_to_num(np.clip(flux - np.nanquantile(flux, 0.1), 0, 1500))
    noon = np.angle((light * np.exp(2j * np.pi * (times % DAY_MS) / DAY_MS)).sum())
    return float((noon / (2 * np.pi) + 0.5) % 1 * DAY_MS)


def days(means: pd.DataFrame) -> NDArray[np.int64]:
    """The day of each mean, counted from zero. Days are cut in the night, whatever the zone.

    A day without daylight, such as the first hours of a download, joins the one beside it.
    """
    times, reference = means.index.to_numpy(), means["reference"].to_numpy()
    hours = round(solar_midnight_ms(times, reference) / HOUR_MS) % 24
    cut = hours * HOUR_MS if 3 < hours < 21 else 0
    dates = (times - 1 - cut) // DAY_MS
    lit, counts = np.unique(dates[reference > DAYLIGHT], return_counts=True)
    lit = lit[counts >= 3]
    return np.asarray(np.searchsorted(lit, dates).clip(max=max(0, len(lit) - 1)), np.int64)
