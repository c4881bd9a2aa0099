"""From a series as it was logged to the ten-minute means that are fit to be fitted."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from . import clock_offset, means, robust, screening
from .alignment import align, milliseconds, usual_step
from .means import DAYLIGHT, MINUTE_MS, TERMS, Rows
from .series import REQUIRED, Series

MEAN_MS = 10 * MINUTE_MS
_MOST_SAMPLE_ROWS = 200_000
_OUTLIER_SIGMAS = 5


@dataclass
class Prepared:
    names: list[str]  # the terms that the data have
    sky_estimated: bool
    means: pd.DataFrame = field(default_factory=pd.DataFrame)
    sample: pd.DataFrame = field(default_factory=pd.DataFrame)  # kept rows, at the logger's rate
    clock_offset_ms: float = 0.0
    excluded: Counter[str] = field(default_factory=Counter)  # rows, by reason
    warnings: list[str] = field(default_factory=list)

    def exclude(self, table: pd.DataFrame, mask: NDArray[np.bool_], reason: str) -> None:
        self.excluded += Counter({reason: int(table["rows"][mask].sum())})


def prepare(series: Series, screened: bool = True) -> Prepared:
    """Raises SingularError if the terms cannot be told apart, and so cannot be screened."""
    series.require(*REQUIRED, "reference")
    wind = series.values("wind")
    if not (wind > 0).any() and "wind" in series.table:  # no anemometer was connected
        series = replace(series, table=series.table.drop(columns="wind"))
    names = [name for name in TERMS if name != "wind_term" or "wind" in series.table]
    has_sky = ~np.isnan(series.values("t_sky"))
    prepared = Prepared(names, bool(2 * series.sky_estimated().sum() > has_sky.sum()))

    rows, step, minutes = _usable(series, prepared)
    # A logger that timed the weather too spoils the first estimate, so it is made twice.
    for _ in range(2 if screened else 0):
        if not (offset := clock_offset.find(minutes, names)):
            break
        prepared.clock_offset_ms += offset
        rows, step, minutes = _usable(_shifted(series, prepared.clock_offset_ms), prepared)
    series = _shifted(series, prepared.clock_offset_ms)
    minutes["water_rate"] = screening.water_rate(minutes)
    if screened:
        minutes = _screen(minutes, prepared)

    table = means.average(minutes, MEAN_MS)
    minute_ends = minutes.index
    del minutes
    expected = MEAN_MS / max(step, 1)
    sparse = table["rows"].to_numpy() < min(expected, table["rows"].median()) / 2
    prepared.exclude(table, sparse, "under half of its ten minutes left")
    table = table[~sparse]
    if screened:
        design, reference = table[names].to_numpy(), table["reference"].to_numpy()
        residuals = reference - design @ robust.biweight(design, reference)
        limit = np.maximum(_OUTLIER_SIGMAS * robust.scatter(residuals, reference), 10.0)
        prepared.exclude(table, np.abs(residuals) > limit, "outlying ten-minute mean")
        table = table[np.abs(residuals) <= limit]
    prepared.means = table

    rows = rows[:: -(-len(rows) // _MOST_SAMPLE_ROWS)]
    times = milliseconds(series.table.index)[rows]
    for period, ends in ((MINUTE_MS, minute_ends), (MEAN_MS, table.index)):
        kept = _among(means.period_ends(times, period), ends)
        rows, times = rows[kept], times[kept]
    prepared.sample = means.terms(series, rows)
    return prepared


def _among(times: NDArray[np.int64], ordered: pd.Index) -> NDArray[np.bool_]:
    return np.asarray(ordered.searchsorted(times, "right") > ordered.searchsorted(times))


def _shifted(series: Series, offset_ms: float) -> Series:
    if not offset_ms:
        return series
    index = pd.DatetimeIndex(series.table.index)
    moved = {
        name: align(series.table[name].set_axis(index - pd.Timedelta(offset_ms, "ms")), index)
        for name in series.on_reference_clock
        if name in series.table
    }
    return replace(series, table=series.table.assign(**moved))


def _complete_rows(series: Series, prepared: Prepared) -> Rows:
    times = milliseconds(series.table.index)
    gaps = {
        f"no {name}": ~np.isfinite(series.values(name))
        for name in ("gauge_flux", "reference", "t_air", "t_sky", "wind")
        if name in series.table
    }
    gaps["no t_water"] = np.isnan(series.values("t_water_in")) & np.isnan(
        series.values("t_water_out")
    )
    other_sky = "measured" if prepared.sky_estimated else "only estimated"
    gaps[f"sky {other_sky}"] = series.sky_estimated() != prepared.sky_estimated

    prepared.excluded = Counter()
    usable = np.ones(len(times), bool)
    for reason, gap in gaps.items():
        prepared.excluded += Counter({reason: int((gap & usable).sum())})
        usable &= ~gap
    rows = np.arange(len(times), dtype=np.int32)[usable]
    if (times[1:] <= times[:-1]).any():
        _, first = np.unique(times[rows], return_index=True)
        prepared.excluded += Counter({"repeated time": len(rows) - len(first)})
        rows = rows[first]
    return rows


def _usable(series: Series, prepared: Prepared) -> tuple[Rows, float, pd.DataFrame]:
    """The rows that have every value, in order of time, their spacing and one-minute means."""
    rows = _complete_rows(series, prepared)
    step = usual_step(milliseconds(series.table.index)[rows])
    minutes = means.by_minute(series, rows) if len(rows) else None
    if (
        minutes is None
        or len(minutes) < 24
        or minutes.index[-1] - minutes.index[0] < 4 * means.HOUR_MS
    ):
        lacking = "".join(f" {n} rows have {why}." for why, n in prepared.excluded.most_common(1))
        raise InputError(
            f"Too little to fit: {len(rows)} complete rows.{lacking} "
            "A fit needs at least four hours, and two days or more to be trusted."
        )
    if (minutes["reference"] > DAYLIGHT).sum() < 12:
        raise InputError(
            f"The reference hardly passes {DAYLIGHT:g} W/m², so c0 cannot be found. "
            "Include daylight, and check the reference's column and unit."
        )
    return rows, step, minutes


def _moved(table: pd.DataFrame, keep: NDArray[np.bool_]) -> pd.DataFrame:
    """`table[keep]`. It empties `table` as it goes, so that the two are never held whole."""
    if keep.all():
        return table
    columns = {name: table.pop(name).to_numpy()[keep] for name in list(table.columns)}
    return pd.DataFrame(columns, index=table.index[keep], copy=False)


def _screen(minutes: pd.DataFrame, prepared: Prepared) -> pd.DataFrame:
    usual_rise = minutes["water_rise"].abs().median()
    if usual_rise > 0.6:
        prepared.warnings.append(
            f"Outlet and inlet usually differ by {usual_rise:.1f} K, where 0.3 K is expected. "
            "Raise the water flow, or check the two thermocouples against each other."
        )
    lit = minutes["reference"].to_numpy() > DAYLIGHT
    keep = np.ones(len(minutes), bool)
    for reason, mask in screening.by_rule(minutes):
        if (keep & ~mask & lit).sum() < (keep & lit).sum() / 3:
            prepared.warnings.append(
                f'Most of the daylight shows "{reason}". Those rows were kept, since too little '
                "would be left without them."
            )
            continue
        prepared.exclude(minutes, mask & keep, reason)
        keep &= ~mask
    minutes = _moved(minutes, keep)
    keep = np.ones(len(minutes), bool)
    for reason, mask in screening.by_residual(minutes, prepared.names):
        prepared.exclude(minutes, mask & keep, reason)
        keep &= ~mask
    return _moved(minutes, keep)
