"""From a series as it was logged to the ten-minute means that are fit to be fitted."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxgauge_protocol.correction import followed_rate

from ...errors import InputError
from .. import daily, means, water_rate
from ..alignment import milliseconds, usual_step
from ..means import DAYLIGHT, HOUR_MS, MEAN_MS, MINUTE_MS, TERMS, Days, Rows
from ..preparation import clocks
from ..preparation.clocks import Clock
from ..result import WaterRise
from ..series import REQUIRED, Series
from ..stats import robust
from . import light, residuals, two_gains
from . import sensors as rules
from .stretches import Mask, widened

OUTLIER = "outlying ten-minute mean"
SPARSE = "under half of its ten minutes left"
_OUTLIER_SIGMAS = 5


@dataclass
class Prepared:
    """`means` are the rows to fit. `judged` and `sample` are the rows by which to judge a fit.

    Those include the moments at which the gauge itself was in error, since it will be corrected at
    such moments too. They lack only the rows in which the reference was not the truth.
    """

    names: list[str]  # the terms of Eq. 9 that the data have
    sky_estimated: bool
    days: Days = field(init=False)
    means: pd.DataFrame = field(default_factory=pd.DataFrame)
    judged: pd.DataFrame = field(default_factory=pd.DataFrame)
    sample: pd.DataFrame = field(default_factory=pd.DataFrame)  # at the logger's rate
    clock: Clock = field(default_factory=Clock)
    lag_ms: float = 0.0  # the time constant of a slow gauge
    fastest_water: float = np.inf  # K/s. A faster change is a transient.
    water_rise: WaterRise | None = None
    wet_days: int = 0  # with dew
    whole_days: bool = True  # false if too little high sun is left to show how the gain follows it
    second_gain: two_gains.TwoGains | None = None
    excluded: Counter[str] = field(default_factory=Counter)  # rows, by reason
    daylight_lost: Counter[str] = field(default_factory=Counter)  # the same, above DAYLIGHT
    overruled: list[str] = field(default_factory=list)  # the rules that would have left too little

    @property
    def losses(self) -> list[str]:
        """Every term that may explain the signal, beside the light and a constant."""
        return [*self.names[1:], *(["wind"] if "wind_term" in self.names else []), "water_rate"]

    def exclude(self, table: pd.DataFrame, mask: Mask, reason: str) -> None:
        rows = table["rows"].to_numpy()[mask]
        lit = table["reference"].to_numpy()[mask] > DAYLIGHT
        self.excluded += Counter({reason: int(rows.sum())})
        self.daylight_lost += Counter({reason: int(rows[lit].sum())})


def prepare(series: Series, screened: bool = True) -> Prepared:
    """Raises SingularError if the gauge does not follow the reference at all."""
    series.require(*REQUIRED, "reference")
    wind = series.values("wind")
    if not (wind > 0).any() and "wind" in series.table:  # no anemometer was connected
        series = replace(series, table=series.table.drop(columns="wind"))
    names = [name for name in TERMS if name != "wind_term" or "wind" in series.table]
    has_sky = ~np.isnan(series.values("t_sky"))
    prepared = Prepared(names, bool(2 * series.sky_estimated().sum() > has_sky.sum()))

    series, rows, step, minutes = _on_one_clock(series, prepared, screened)
    keep = comparable = np.ones(len(minutes), bool)
    if screened:
        keep, comparable = _screen(minutes, prepared)
    table, prepared.judged = (means.average(minutes, MEAN_MS, mask) for mask in (keep, comparable))
    comparable_ends = minutes.index[comparable]
    del minutes

    step /= np.median(series.weights()[:100_000])
    least = min(MEAN_MS / max(step, 1), table["rows"].median()) / 2
    prepared.exclude(table, table["rows"].to_numpy() < least, SPARSE)
    prepared.means = table[table["rows"] >= least]
    prepared.judged = prepared.judged[prepared.judged["rows"] >= least]

    reduced = series.sample is not None
    if series.sample is not None:
        logged = series.sample[series.table.columns.drop("rows")]
        series = prepared.clock.applied(replace(series, table=logged, sample=None))
        rows = _complete_rows(series, Prepared(names, prepared.sky_estimated))
    times = milliseconds(series.table.index)[rows]
    every = 1 if reduced else means.hour_stride(-(-len(rows) // means.SAMPLE_ROWS))
    sample = means.terms(series, rows[times // HOUR_MS % every == 0])
    prepared.sample = sample[_among(means.period_ends(sample.index, MINUTE_MS), comparable_ends)]
    return prepared


def drop_outliers(prepared: Prepared, flux: NDArray[np.float64]) -> None:
    """Takes out the means that are far from `flux`, which is from a robust fit to them."""
    table = prepared.means
    reference = table["reference"].to_numpy()
    limit = np.maximum(_OUTLIER_SIGMAS * robust.scatter(reference - flux, reference), 10.0)
    outlying = np.abs(reference - flux) > limit
    prepared.exclude(table, outlying, OUTLIER)
    prepared.means = table[~outlying]


def _among(times: NDArray[np.int64], ordered: pd.Index) -> Mask:
    return np.asarray(ordered.searchsorted(times, "right") > ordered.searchsorted(times))


def _on_one_clock(
    series: Series, prepared: Prepared, search: bool
) -> tuple[Series, Rows, float, pd.DataFrame]:
    """The series with the reference on the gauge's clock, and what `_usable` makes of that."""
    moved, (rows, step, minutes) = series, _usable(series, prepared)
    terms = ["gauge_flux", "constant", *prepared.losses[:-1]]

    def allow_for(found: Clock) -> bool:
        nonlocal moved, rows, step, minutes
        if any(found.offsets):
            prepared.clock = prepared.clock.plus(found)
            moved = prepared.clock.applied(series)
            rows, step, minutes = _usable(moved, prepared)
        return any(found.offsets)

    # A logger that timed the weather too spoils the first estimate, so it is made twice.
    for _ in range(2 if search else 0):
        offset, prepared.lag_ms = clocks.find(minutes, terms)
        whole = allow_for(Clock(offsets=(offset,)))
        if not (allow_for(clocks.find_steps(minutes, terms, prepared.days)) or whole):
            break
    return moved, rows, step, minutes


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
    usable, weights = np.ones(len(times), bool), series.weights()
    for reason, gap in gaps.items():
        prepared.excluded += Counter({reason: int(weights[gap & usable].sum())})
        usable &= ~gap
    rows = np.arange(len(times), dtype=np.int32)[usable]
    if (times[1:] <= times[:-1]).any():
        _, first = np.unique(times[rows], return_index=True)
        prepared.excluded += Counter({"repeated time": int(np.delete(weights[rows], first).sum())})
        rows = rows[first]
    return rows


def _usable(series: Series, prepared: Prepared) -> tuple[Rows, float, pd.DataFrame]:
    """The rows that have every value, in order of time, their spacing and one-minute means."""
    rows = _complete_rows(series, prepared)
    step = usual_step(milliseconds(series.table.index)[rows])
    minutes = means.by_minute(series, rows) if len(rows) else None
    if minutes is None or len(minutes) < 24 or minutes.index[-1] - minutes.index[0] < 4 * HOUR_MS:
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
    some = minutes[:: len(minutes) // 50_000 + 1]
    prepared.days = Days(some.index.to_numpy(), some["reference"].to_numpy())
    return rows, step, minutes


def _screen(minutes: pd.DataFrame, prepared: Prepared) -> tuple[Mask, Mask]:
    """The minutes to fit, and those in which the reference tells what fell on the gauge."""
    lit = minutes["reference"].to_numpy() > DAYLIGHT
    keep, comparable = np.ones(len(minutes), bool), np.ones(len(minutes), bool)

    def drop(found: Iterable[tuple[str, Mask]], judged: bool, least_left: float = 0.02) -> None:
        for reason, mask in found:
            if not (mask := mask & comparable).any():
                continue
            if (keep & ~mask & lit).sum() < max(12, least_left * (keep & lit).sum()):
                prepared.overruled.append(reason)
                continue
            prepared.exclude(minutes, mask & keep, reason)
            keep[mask] = False
            comparable[mask] = judged

    def tens() -> pd.DataFrame:
        return means.average(minutes, MEAN_MS, keep)

    rate, times = minutes["water_rate"].to_numpy(), minutes.index.to_numpy()
    prepared.fastest_water = fastest = water_rate.unusual(rate)
    moving = np.abs(rate) > fastest
    minutes["water_rate"] = followed_rate(rate, fastest, np.where)

    drop(
        rules.stuck_sensors(minutes, "wind_term" in prepared.names), judged=False, least_left=1 / 3
    )
    working = keep.copy()
    drop(light.gross(minutes, tens(), prepared.losses, prepared.days), judged=False)
    prepared.water_rise = rules.water_rise(minutes, keep)
    disturbed = rules.disturbances(minutes, prepared.water_rise, prepared.lag_ms)
    drop([*disturbed, (rules.WATER_TRANSIENT, moving)], judged=True, least_left=1 / 3)

    fitted = daily.fit(table := tens(), prepared.losses, prepared.days)
    if found := two_gains.find(table, fitted):
        prepared.second_gain = found
        spoilt = np.isin(means.period_ends(times, MEAN_MS), found.spoilt)
        reason = light.STRAY if found.lower_is_true else light.GAUGE_SHADOW
        drop([(reason, widened(spoilt, times, MEAN_MS, MEAN_MS))], judged=False)
        fitted = daily.fit(tens(), prepared.losses, prepared.days)
    flux = fitted.flux(minutes)
    wet = residuals.dew(minutes, flux, fitted.scatter)
    prepared.wet_days = len(np.unique(prepared.days.of(times[wet])))
    drop([(residuals.DEW, wet)], judged=True)
    comparable |= wet & working  # what passed for a long shadow was the gauge's own error
    settling = widened(moving, times, 0, rules.SETTLING_MS)
    settled = ~settling & ~wet & ~rules.catching_up(minutes, prepared.lag_ms)
    differing = dict(residuals.differences(minutes, flux, comparable, settled))
    unexplained = differing.pop(residuals.DISAGREE)
    drop(differing.items(), judged=False)
    drop([(rules.WATER_TRANSIENT, unexplained & settling), (residuals.DISAGREE, unexplained)], True)
    sunlight = minutes["reference"].to_numpy() ** 2
    prepared.whole_days = bool(sunlight[comparable].sum() > 0.4 * sunlight.sum())
    return keep, comparable
