"""Eq. 9's terms, averaged over time, and the days into which they fall.

Tables here are indexed by the end of each interval in Unix milliseconds. `rows` counts the
series' rows that went into each mean.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxgauge_protocol import correction, equations

from . import water_rate
from .alignment import milliseconds
from .series import INPUTS, Series
from .stats.solver import Floats

Rows = NDArray[np.int32]  # positions in a series

TERMS = ["gauge_flux", "water_above_air", "wind_term", "sky_term"]
ADDED = ["constant", "wind", "water_rate"]  # what the extended model's c4 to c6 multiply
MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
MEAN_MS = 10 * MINUTE_MS
DARK = 10.0  # W/m², by the reference
DAYLIGHT = 50.0  # W/m²: errors are quoted above this
SAMPLE_ROWS = 100_000  # at the logger's rate, by which single records are judged
_CHUNK_MINUTES = 4096  # few enough for their rows to stay in the processor's cache
_THREADS = 2


def _columns(series: Series) -> dict[str, Floats]:
    """Without an anemometer, wind is zero."""
    zeros = np.broadcast_to(0.0, len(series.table))
    names = (*INPUTS, "reference", *(["water_rate"] if "water_rate" in series.table else []))
    return {name: series.values(name) if name in series.table else zeros for name in names}


def _terms(columns: Mapping[str, Floats], rows: Rows) -> dict[str, Floats]:
    unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
    at = slice(rows[0], rows[-1] + 1) if unbroken else rows.astype(np.intp)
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
    return table | dict(zip(TERMS, regressors, strict=True))


def terms(series: Series, rows: Rows) -> pd.DataFrame:
    """The terms of these rows, with what the screens need."""
    table = _terms(_columns(series), rows) | {"rows": np.ones(len(rows))}
    return _with_rate(pd.DataFrame(table, milliseconds(series.table.index)[rows], copy=False))


def _with_rate(table: pd.DataFrame) -> pd.DataFrame:
    """Where no rate came with the rows, their neighbours give it. A row alone has none."""
    rate = table["water_rate"].to_numpy() if "water_rate" in table else np.full(len(table), np.nan)
    if np.isnan(rate).any():
        found = water_rate.derived(table.index.to_numpy(), table["t_water"].to_numpy())
        table["water_rate"] = np.nan_to_num(np.where(np.isnan(rate), found, rate), copy=False)
    return table


def design(table: pd.DataFrame, names: Sequence[str]) -> Floats:
    """These terms, as the columns of a matrix."""
    ones = np.ones(len(table))
    return np.column_stack([ones if n == "constant" else table[n].to_numpy() for n in names])


def flux(table: pd.DataFrame, coefficients: Sequence[float]) -> Floats:
    """What c0 to c3, or c0 to c6, make of the terms."""
    return np.asarray(design(table, [*TERMS, *ADDED][: len(coefficients)]) @ np.array(coefficients))


def period_ends(times: pd.Index | NDArray[np.int64], period_ms: int) -> NDArray[np.int64]:
    return -(-np.asarray(times, np.int64) // period_ms) * period_ms


def hour_stride(least: int) -> int:
    """A step of at least so many hours that comes to each hour of the day in turn."""
    while np.gcd(least, 24) > 1:
        least += 1
    return least


def _starts(ends: NDArray[np.int64]) -> NDArray[np.intp]:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, ends[1:] != ends[:-1]))


def average(table: pd.DataFrame, period_ms: int, keep: NDArray[np.bool_]) -> pd.DataFrame:
    """Means of the rows to `keep` over each period, weighted by `rows`, in order of time."""
    ends = period_ends(table.index, period_ms)
    starts = _starts(ends)
    weights = table["rows"].to_numpy() * keep
    rows = np.add.reduceat(weights, starts)
    some = rows > 0
    means = {
        name: np.add.reduceat(table[name].to_numpy() * weights, starts)[some] / rows[some]
        for name in table
    }
    return pd.DataFrame(means | {"rows": rows[some]}, index=ends[starts][some], copy=False)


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
    weights = counts if series.sample is None else np.add.reduceat(series.weights()[rows], starts)
    columns = _columns(series)
    table = {name: np.empty(len(starts)) for name in _terms(columns, rows[:0])}

    def fill(first: int) -> None:
        minutes = slice(first, min(first + _CHUNK_MINUTES, len(starts)))
        within = starts[minutes] - starts[first]
        for name, values in _terms(columns, rows[starts[first] : bounds[minutes.stop]]).items():
            table[name][minutes] = np.add.reduceat(values, within) / counts[minutes]

    with ThreadPoolExecutor(_THREADS) as threads:
        list(threads.map(fill, range(0, len(starts), _CHUNK_MINUTES)))
    return _with_rate(pd.DataFrame(table | {"rows": weights}, index=ends, copy=False))


def solar_midnight_ms(times: NDArray[np.int64], flux: NDArray[np.float64]) -> float:
    """The time of day opposite the centre of the daylight in `flux`."""
    light = np.nan_to_num(np.clip(flux - np.nanquantile(flux, 0.1), 0, 1500))
    noon = np.angle((light * np.exp(2j * np.pi * (times % DAY_MS) / DAY_MS)).sum())
    return float((noon / (2 * np.pi) + 0.5) % 1 * DAY_MS)


class Days:
    """The days of a campaign, counted from zero. They are cut in the night, whatever the zone.

    A day without daylight, such as the first hours of a download, joins the one beside it.
    """

    def __init__(self, times: NDArray[np.int64], flux: Floats) -> None:
        midnight = solar_midnight_ms(times, flux)
        hours = round(midnight / HOUR_MS) % 24
        self._cut = hours * HOUR_MS if 3 < hours < 21 else 0
        self._noon = round((midnight + DAY_MS / 2 - self._cut) % DAY_MS)
        dates = (times - 1 - self._cut) // DAY_MS
        lit, counts = np.unique(dates[flux > DAYLIGHT], return_counts=True)
        self.starts = (lit[counts >= 3] if (counts >= 3).any() else dates[:1]) * DAY_MS + self._cut

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def noons(self) -> NDArray[np.int64]:
        return np.asarray(self.starts + self._noon)

    def of(self, times: pd.Index | NDArray[np.int64]) -> NDArray[np.intp]:
        """The day of each time."""
        return np.searchsorted(self.starts[:-1] + DAY_MS, np.asarray(times))

    def hour_angle(self, times: pd.Index) -> Floats:
        """Radians after noon."""
        return np.asarray(2 * np.pi * ((times - self._cut - self._noon) / DAY_MS % 1))

    def date(self, time: float) -> str:
        """That of the noon of the day in which this time falls."""
        noon = self.noons[self.of(np.array([time]))[0]]
        return str(np.datetime64(int(noon), "ms").astype("datetime64[D]"))
