"""Whether a gauge still agrees with its calibration, and if not, what changed and when."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from .. import instants
from ..errors import InputError
from ..instants import DAY_MS, HOUR_MS
from .alignment import milliseconds
from .apply import correct
from .days import solar_midnight_ms
from .means import DARK_W_M2, MEAN_MS, Mask, corrected_flux, period_ends
from .model.geometry import expected_reading
from .model.stability import MIN_GAIN_CHANGE, MIN_OFFSET_CHANGE_W_M2
from .pipeline import prepare
from .result import Calibration
from .series import Series
from .settings import FitSettings
from .stats import changes
from .stats.changes import ChangePoints
from .stats.solver import Floats, SingularError

OFFSET_LIMIT = 10.0  # W/m²
GAIN_LIMIT = 0.02

# The rest are empirical.
_RECENT_DAYS = 7
_NIGHT_HALF_WIDTH_MS = 2.5 * HOUR_MS
_SUNSHINE_W_M2 = 300.0
_MIN_DAYLIGHT_RANGE_W_M2 = 150.0  # with less between the darkest and brightest, no night shows
_BEAM_RATIO = 1.5  # a gauge that reads this many times the reference is under a mirror
_MIN_MEANS_A_DAY = 6
# The chance error of a day: its share of that of single rows, and the least in offset and in gain.
_DAY_U_SHARE, _MIN_OFFSET_U_W_M2, _MIN_GAIN_U = 0.7, 1.0, 0.003
_FALLBACKS = flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT | flags.AIR_FAULT


@dataclass(frozen=True)
class Drift:
    """The errors are those of the gauge as it is now, after any change that was found."""

    state: str  # "ok", "refit" or "unknown"
    reason: str
    nights: int = 0
    night_offset: float | None = None  # W/m², where the truth is zero
    days: int = 0
    gain_error: float | None = None  # a fraction of the reference
    kind: str | None = None  # of the change that needs a refit: "offset", "step" or "trend"
    date: str | None = None  # the first day that shows it; None if it is older than the records
    trend: float | None = None  # a fraction of the gain for each day


@dataclass(frozen=True)
class _DailyError:
    """A figure that should be zero, on each day that shows it."""

    dates: list[str]
    changes: ChangePoints | None = None
    now: float | None = None  # after any change

    @classmethod
    def of(cls, values: Floats, u: Floats, noons: Floats, min_size: float, trend: bool) -> Self:
        """Returns the steps, and if asked the trend, in ten-minute values with uncertainties `u`.

        `noons` tell their days. A day counts by its median, which dew or a shadow hardly moves.
        """
        grouped = pd.DataFrame({"value": values, "u": u}).groupby(noons)
        days = grouped.median()[grouped.size() >= _MIN_MEANS_A_DAY]
        times, daily = days.index.to_numpy(), days["value"].to_numpy()
        dates = [instants.iso(int(noon))[:10] for noon in times]
        if not dates:
            return cls(dates)
        found = changes.find(
            times / DAY_MS,
            daily,
            days["u"].to_numpy(),
            min_size,
            trend=trend,
            min_days_after_step=2,
        )
        recent_residuals = (daily - found.fitted)[max(found.steps, default=0) :][-_RECENT_DAYS:]
        return cls(dates, found, float(found.fitted[-1] + np.median(recent_residuals)))

    def step_date(self) -> str | None:
        """Returns the date of the last step that added to today's error."""
        steps = self.changes.steps if self.changes else {}
        added = [day for day, size in steps.items() if size * (self.now or 0) > 0]
        return self.dates[added[-1]] if added else None

    def when(self) -> str:
        """Returns "on" the date of the step, or "by" the first date if it is older than that."""
        return f"on {date}" if (date := self.step_date()) else f"by {self.dates[0]}"

    def fitted_before(self, noons: Floats) -> Floats:
        """Returns the fitted figure of the last date before each noon, or of the first date."""
        assert self.changes
        midnights = np.array(self.dates, "datetime64[ms]").astype(np.int64)
        return np.asarray(self.changes.fitted[(np.searchsorted(midnights, noons) - 1).clip(0)])


def _means_to_compare(
    series: Series, calibration: Calibration, use_reference: bool
) -> pd.DataFrame:
    """Returns ten-minute means of `flux` and `reference`, from the rows that had every input.

    `comparable` marks those that can test the gain. They are screened as a fit's would be, or stray
    light and a wrong clock would ask for a refit that cures nothing.
    """
    corrected = correct(series, calibration)
    flux = corrected["flux"].to_numpy()
    is_complete = (corrected["flags"].to_numpy() & _FALLBACKS == 0) & ~np.isnan(flux)
    is_complete &= series.sky_estimated() == calibration.sky_estimated
    rows = pd.DataFrame({"flux": flux, "reference": series.values("reference")})[is_complete]
    ends = period_ends(milliseconds(corrected.index)[is_complete], MEAN_MS)
    table: pd.DataFrame = rows.groupby(ends).mean()
    table["comparable"] = use_reference & (table["flux"] < _BEAM_RATIO * table["reference"])
    if use_reference and len(table):
        with suppress(InputError, SingularError):  # too little to screen, so the ratio must do
            complete = replace(series, table=series.table[is_complete])
            screened = prepare(complete, FitSettings.like(calibration))
            kept = screened.fitted
            table["comparable"] = table.index.isin(kept.index)
            table.loc[kept.index, "flux"] = corrected_flux(kept, calibration.running.coefficients)
            table.loc[kept.index, "reference"] = expected_reading(screened, calibration)
    return table


def _nights_and_days(means: pd.DataFrame) -> tuple[Mask, Floats, Floats]:
    """Returns which means are at night, and for each mean two noons [Unix ms] that label days.

    The first noon follows the mean's nearest midnight, and so labels a whole night. The second is
    that of the mean's own day.
    """
    times, reference = means.index.to_numpy(), means["reference"].to_numpy()
    light = reference if np.isnan(reference).mean() < 0.5 else means["flux"].to_numpy()
    midnight_ms = solar_midnight_ms(times, light)
    from_midnight = (times - midnight_ms + DAY_MS / 2) % DAY_MS - DAY_MS / 2
    if np.nanmax(light) - np.nanmin(light) < _MIN_DAYLIGHT_RANGE_W_M2:
        is_night = reference < DARK_W_M2  # only the reference can vouch for darkness
    else:
        is_night = (np.abs(from_midnight) < _NIGHT_HALF_WIDTH_MS) & ~(reference > DARK_W_M2)
    next_noon = times - from_midnight + DAY_MS / 2
    own_noon = times - (times - midnight_ms) % DAY_MS + DAY_MS / 2
    return is_night, next_noon.round(-4), own_noon.round(-4)  # rounded, to be equal within a day


def _has_shifted(offset: _DailyError, calibration: Calibration, limit_w_m2: float) -> bool:
    """Returns whether the night's flux is beyond the limit, and beyond the calibration's scatter.

    A calibration with no pyrgeometer or anemometer scatters more, without having drifted.
    """
    nights = min(max(len(offset.dates), 1), _RECENT_DAYS)
    by_chance_w_m2 = 2 * calibration.running.u_fixed / np.sqrt(nights)
    return bool(abs(offset.now or 0) > max(limit_w_m2, by_chance_w_m2))


def _with_gain_fault(drift: Drift, gain: _DailyError) -> Drift:
    """Returns the drift with the gain's error put down to its trend or its step, the larger one."""
    assert gain.changes and gain.now
    trend, reads = gain.changes.trend, f"reads {gain.now:+.1%} against the reference"
    largest_step = max(map(abs, gain.changes.steps.values()), default=0)
    if trend * gain.now > 0 and abs(trend) * len(gain.dates) > largest_step:
        date = gain.dates[gain.changes.trend_from]
        reason = f"{reads}: a trend of {trend:+.2%} a day since {date}"
        drift = replace(drift, kind="trend", date=date, trend=trend)
    else:
        reason = f"{reads}: a step in the gain {gain.when()}"
        drift = replace(drift, kind="step", date=gain.step_date())
    return replace(drift, reason="; and ".join(filter(None, [drift.reason, reason])))


def assess(
    series: Series,
    calibration: Calibration,
    *,
    use_reference: bool = True,
    offset_limit: float = OFFSET_LIMIT,
    gain_limit: float = GAIN_LIMIT,
) -> Drift:
    """Returns whether the gauge needs a refit, with its errors and what changed.

    Nights test the offset and the loss terms, since the true flux is then zero. Only sunshine on a
    reference can test the coating.
    """
    means = _means_to_compare(series, calibration, use_reference)
    if means.empty:
        return Drift("unknown", "no record has all its inputs")
    flux, reference = means["flux"].to_numpy(), means["reference"].to_numpy()
    is_night, next_noon, own_noon = _nights_and_days(means)
    u_w_m2 = max(_MIN_OFFSET_U_W_M2, _DAY_U_SHARE * calibration.running.u_fixed)

    night_u = np.full(is_night.sum(), u_w_m2)
    offset = _DailyError.of(
        flux[is_night], night_u, next_noon[is_night], MIN_OFFSET_CHANGE_W_M2, trend=False
    )
    has_shifted = _has_shifted(offset, calibration, offset_limit)
    if offset.changes and (has_shifted or offset.changes.steps):
        flux = flux - offset.fitted_before(own_noon)  # or it would pass for a gain as well

    is_sunny = (reference > _SUNSHINE_W_M2) & means["comparable"].to_numpy()
    errors, light = flux[is_sunny] / reference[is_sunny] - 1, reference[is_sunny]
    gain_u = np.hypot(_MIN_GAIN_U, u_w_m2 / light)
    gain = _DailyError.of(errors, gain_u, own_noon[is_sunny], MIN_GAIN_CHANGE, trend=True)

    drift = Drift("refit", "", len(offset.dates), offset.now, len(gain.dates), gain.now)
    if has_shifted:
        reason = f"reads {offset.now:+.1f} W/m² at night: an offset that arose {offset.when()}"
        drift = replace(drift, reason=reason, kind="offset", date=offset.step_date())
    if abs(gain.now or 0) > gain_limit:
        drift = _with_gain_fault(drift, gain)
    if drift.reason:
        return drift
    if offset.now is None and gain.now is None:
        return replace(drift, state="unknown", reason="no night and no sunshine to judge by")
    return replace(
        drift, state="ok", reason="within limits" + "; coating not tested" * (gain.now is None)
    )
