"""Eq. 9's terms, averaged over time, and the days into which they fall.

Tables here are indexed by the end of each interval in Unix milliseconds. `rows` counts the
series' rows that went into each mean.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxgauge_protocol import correction, equations

from .alignment import milliseconds
from .series import Series

TERMS = ["gauge_flux", "water_above_air", "wind_term", "sky_term"]
MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
DAYLIGHT = 50.0  # W/m²: errors are quoted above this
_CHUNK_ROWS = 250_000


def terms(series: Series, rows: NDArray[np.intp]) -> pd.DataFrame:
    """The terms of these rows, with what the screens need. Without an anemometer, wind is zero."""

    def column(name: str) -> NDArray[np.float64]:
        return series.values(name)[rows] if name in series.table else np.zeros(len(rows))

    inlet, outlet = column("t_water_in"), column("t_water_out")
    table = {name: column(name) for name in ("reference", "t_air", "wind", "t_sky")}
    table["t_water"] = correction.mean_water(inlet, outlet, np.where)
    table["water_rise"] = np.nan_to_num(outlet - inlet)
    regressors = equations.regressors(
        column("gauge_flux"), table["t_water"], table["t_air"], table["wind"], table["t_sky"]
    )
    table |= dict(zip(TERMS, regressors, strict=True))
    table["rows"] = np.ones(len(rows))
    return pd.DataFrame(table, index=milliseconds(series.table.index)[rows])


def period_ends(times: pd.Index, period_ms: int) -> NDArray[np.int64]:
    return -(-np.asarray(times, np.int64) // period_ms) * period_ms


def average(table: pd.DataFrame, period_ms: int) -> pd.DataFrame:
    """Means over each period, weighted by `rows`. The table must be in order of time."""
    if table.empty:
        return table
    ends = period_ends(table.index, period_ms)
    starts = np.flatnonzero(np.diff(ends, prepend=ends[0] - 1))
    weights = table["rows"].to_numpy()
    rows = np.add.reduceat(weights, starts)
    means = {
        name: np.add.reduceat(table[name].to_numpy() * weights, starts) / rows for name in table
    }
    return pd.DataFrame(means | {"rows": rows}, index=ends[starts])


def by_minute(series: Series, rows: NDArray[np.intp]) -> pd.DataFrame:
    """One-minute means of these rows, which are in order of time."""
    chunks = [rows[at : at + _CHUNK_ROWS] for at in range(0, len(rows), _CHUNK_ROWS)]
    return average(pd.concat(average(terms(series, c), MINUTE_MS) for c in chunks), MINUTE_MS)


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
