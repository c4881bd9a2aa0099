"""The first stage of a fit: the one-minute means of the rows that have every value."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ...instants import HOUR_MS
from ..alignment import milliseconds, usual_step
from ..days import Days
from ..means import DAYLIGHT_W_M2, EQ9_TERMS, SAMPLE_ROWS, Positions, one_minute_means
from ..series import REQUIRED, Series
from ..settings import FitSettings
from .clock import Clock
from .ground import WARM_GROUND, GroundSunshine, sees_ground

MIN_DAYLIGHT_MINUTES = 12
_MIN_MINUTES = 24
_MIN_HOURS = 4
_MINUTES_FOR_DAYS = 50_000  # more would not place the days any better


@dataclass(frozen=True, eq=False)
class Minutes:
    """A campaign's one-minute means, and what is known of it before any screening."""

    table: pd.DataFrame  # as in `means`
    series: Series  # from which they were made
    days: Days
    sky_estimated: bool  # whether the rows with an estimated sky are used, or those with a measured
    logger_step_ms: float
    incomplete: Mapping[str, int]  # logged rows that were left out, by what they lack
    clock: Clock = field(default_factory=Clock)  # which has been allowed for
    lag_ms: float = 0.0  # the time constant of a slow gauge
    ground: GroundSunshine | None = None  # if the gauge sees it. The table then has its term.

    @property
    def has_wind(self) -> bool:
        return "wind" in self.series.table

    @property
    def eq9_terms(self) -> list[str]:
        """The terms of Eq. 9 that the data have."""
        return [name for name in EQ9_TERMS if name != "wind_term" or self.has_wind]

    @property
    def loss_terms(self) -> list[str]:
        """Every term that may explain the signal, beside the light and a constant."""
        wind, ground = ["wind"] * self.has_wind, [WARM_GROUND] * bool(self.ground)
        return [*self.eq9_terms[1:], *wind, "water_rate", *ground]

    @property
    def steady_loss_terms(self) -> list[str]:
        """The `loss_terms` without the heat that the gauge stores as its water warms."""
        return [name for name in self.loss_terms if name != "water_rate"]


def complete_rows(series: Series, sky_estimated: bool) -> tuple[Positions, Counter[str]]:
    """Returns the rows that have every value, in order of time, and the others' count by reason.

    A fit takes one kind of sky, so rows with the other kind than `sky_estimated` are left out.
    """
    gaps = {
        f"no {name}": ~np.isfinite(series.values(name))
        for name in ("gauge_flux", "reference", "t_air", "t_sky", "wind")
        if name in series.table
    }
    inlet, outlet = series.values("t_water_in"), series.values("t_water_out")
    gaps["no t_water"] = np.isnan(inlet) & np.isnan(outlet)
    other_sky = "sky measured" if sky_estimated else "sky only estimated"
    gaps[other_sky] = series.sky_estimated() != sky_estimated

    times, weights = milliseconds(series.table.index), series.weights()
    is_complete, left_out = np.ones(len(times), bool), Counter[str]()
    for reason, gap in gaps.items():
        left_out[reason] = int(weights[gap & is_complete].sum())
        is_complete &= ~gap
    rows = np.arange(len(times), dtype=np.int32)[is_complete]
    if (times[1:] <= times[:-1]).any():
        _, firsts = np.unique(times[rows], return_index=True)
        left_out["repeated time"] = int(np.delete(weights[rows], firsts).sum())
        rows = rows[firsts]
    return rows, +left_out


def _without_silent_anemometer(series: Series) -> Series:
    """Returns the series with no column `wind` if that never rises above zero."""
    if "wind" in series.table and not (series.values("wind") > 0).any():
        return replace(series, table=series.table.drop(columns="wind"))
    return series


def _too_little(rows: int, incomplete: Counter[str]) -> InputError:
    lacking = "".join(f" {count} rows have {why}." for why, count in incomplete.most_common(1))
    return InputError(
        f"Too little to fit: {rows} complete rows.{lacking} "
        "A fit needs at least four hours, and two days or more to be trusted."
    )


def resample(series: Series, settings: FitSettings) -> Minutes:
    """Returns the one-minute means of the series' complete rows.

    Raises:
        InputError: A column is missing, or there are too few rows or too little daylight.
    """
    series.require(*REQUIRED, "reference")
    series = _without_silent_anemometer(series)
    rows_with_sky = np.count_nonzero(~np.isnan(series.values("t_sky")))
    sky_estimated = bool(series.sky_estimated().sum() > rows_with_sky / 2)
    rows, incomplete = complete_rows(series, sky_estimated)
    if not len(rows):
        raise _too_little(0, incomplete)
    table = one_minute_means(series, rows)
    if len(table) < _MIN_MINUTES or table.index[-1] - table.index[0] < _MIN_HOURS * HOUR_MS:
        raise _too_little(len(rows), incomplete)
    if (table["reference"] > DAYLIGHT_W_M2).sum() < MIN_DAYLIGHT_MINUTES:
        raise InputError(
            f"The reference hardly passes {DAYLIGHT_W_M2:g} W/m², so c0 cannot be found. "
            "Include daylight, and check the reference's column and unit."
        )
    thinned = table[:: len(table) // _MINUTES_FOR_DAYS + 1]
    days = Days.from_daylight(thinned.index.to_numpy(), thinned["reference"].to_numpy())
    # A series that was reduced as it was read has several logged rows in each of its own.
    step_ms = usual_step(milliseconds(series.table.index)[rows])
    step_ms /= float(np.median(series.weights()[:SAMPLE_ROWS]))
    ground = GroundSunshine.of(table, days) if sees_ground(settings.tilt) else None
    table = ground.added_to(table) if ground else table
    return Minutes(table, series, days, sky_estimated, step_ms, incomplete, ground=ground)
