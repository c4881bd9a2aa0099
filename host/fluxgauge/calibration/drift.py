"""Whether a gauge still agrees with its calibration, and if not, what changed and when."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from ..errors import InputError
from ..instants import DAY_MS, HOUR_MS
from .alignment import milliseconds
from .apply import correct
from .days import solar_midnight_ms
from .means import DARK_W_M2, MEAN_MS, corrected_flux, period_ends
from .model.geometry import expected_reading
from .model.stability import MIN_GAIN_CHANGE, MIN_OFFSET_CHANGE_W_M2
from .pipeline import prepare
from .result import Calibration
from .series import Series
from .settings import FitSettings
from .stats import changes
from .stats.solver import Floats, SingularError

OFFSET_LIMIT = 10.0  # W/m²
GAIN_LIMIT = 0.02
_RECENT_DAYS = 7
_NIGHT_HALF_WIDTH_MS = 2.5 * HOUR_MS
_BRIGHT = 300.0
_BEAM_ON = 1.5  # a gauge that reads this many times the reference is under a mirror
_FEWEST_MEANS = 6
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
class _Error:
    """A figure that should be zero, on each day that shows it."""

    dates: list[str]
    course: changes.ChangePoints | None = None
    now: float | None = None

    @classmethod
    def of(
        cls, values: Floats, u: Floats, noons: np.ndarray, smallest: float, trend: bool
    ) -> "_Error":
        """Each day counts by its median, so that dew or a shadow decides nothing."""
        grouped = pd.DataFrame({"value": values, "u": u}).groupby(noons)
        days = grouped.median()[grouped.size() >= _FEWEST_MEANS]
        times, daily = days.index.to_numpy(), days["value"].to_numpy()
        dates = [str(np.datetime64(int(noon), "ms"))[:10] for noon in times]
        if not dates:
            return cls(dates)
        course = changes.find(
            times / DAY_MS,
            daily,
            days["u"].to_numpy(),
            smallest,
            trend=trend,
            min_days_after_step=2,
        )
        recent = (daily - course.fitted)[max(course.steps, default=0) :][-_RECENT_DAYS:]
        return cls(dates, course, float(course.fitted[-1] + np.median(recent)))

    def step(self) -> str | None:
        """The date of the last step that added to today's error."""
        steps = self.course.steps if self.course else {}
        added = [day for day, size in steps.items() if size * (self.now or 0) > 0]
        return self.dates[added[-1]] if added else None

    def when(self) -> str:
        return f"on {date}" if (date := self.step()) else f"by {self.dates[0]}"


def _compared(series: Series, calibration: Calibration, use_reference: bool) -> pd.DataFrame:
    """Ten-minute means of the flux and the reference, for the rows that had every input."""
    corrected = correct(series, calibration)
    sound = (corrected["flags"].to_numpy() & _FALLBACKS == 0) & corrected["flux"].notna().to_numpy()
    sound &= series.sky_estimated() == calibration.sky_estimated
    rows = pd.DataFrame(
        {"flux": corrected["flux"].to_numpy(), "reference": series.values("reference")}
    )
    table: pd.DataFrame = (
        rows[sound].groupby(period_ends(milliseconds(corrected.index)[sound], MEAN_MS)).mean()
    )
    table["comparable"] = use_reference & (table["flux"] < _BEAM_ON * table["reference"])
    if use_reference and len(table):
        # Screened as a fit would be, or stray light and a wrong clock would ask for a futile refit.
        with suppress(InputError, SingularError):
            screened = prepare(
                replace(series, table=series.table[sound]), FitSettings.like(calibration)
            )
            kept = screened.fitted
            table["comparable"] = table.index.isin(kept.index)
            table.loc[kept.index, "flux"] = corrected_flux(kept, calibration.running.coefficients)
            table.loc[kept.index, "reference"] = expected_reading(screened, calibration)
    return table


def assess(
    series: Series,
    calibration: Calibration,
    *,
    use_reference: bool = True,
    offset_limit: float = OFFSET_LIMIT,
    gain_limit: float = GAIN_LIMIT,
) -> Drift:
    """Nights test the offset and the loss terms. Only a reference can test the coating."""
    table = _compared(series, calibration, use_reference)
    if table.empty:
        return Drift("unknown", "no record has all its inputs")
    times, flux, reference = (
        table.index.to_numpy(),
        table["flux"].to_numpy(),
        table["reference"].to_numpy(),
    )

    light = reference if np.isnan(reference).mean() < 0.5 else flux
    midnight = solar_midnight_ms(times, light)
    from_midnight = (times - midnight + DAY_MS / 2) % DAY_MS - DAY_MS / 2
    night = (np.abs(from_midnight) < _NIGHT_HALF_WIDTH_MS) & ~(reference > DARK_W_M2)
    if np.nanmax(light) - np.nanmin(light) < _BRIGHT / 2:
        # With no daylight to place the night by, only the reference can vouch for darkness.
        night = reference < DARK_W_M2
    scatter = max(1.0, 0.7 * calibration.running.u_fixed)
    next_noon = (times - from_midnight + DAY_MS / 2).round(-4)
    offset = _Error.of(
        flux[night], np.full(night.sum(), scatter), next_noon[night], MIN_OFFSET_CHANGE_W_M2, False
    )
    # A calibration with no pyrgeometer or anemometer scatters more, without having drifted.
    nights = min(max(len(offset.dates), 1), _RECENT_DAYS)
    shifted = abs(offset.now or 0) > max(
        offset_limit, 2 * calibration.running.u_fixed / np.sqrt(nights)
    )

    noon = (times - (times - midnight) % DAY_MS + DAY_MS / 2).round(-4)
    if offset.course and (shifted or offset.course.steps):  # or it would pass for a gain as well
        known = np.array(offset.dates, "datetime64[ms]").astype(np.int64)
        flux = flux - offset.course.fitted[(np.searchsorted(known, noon) - 1).clip(0)]
    sunny = (reference > _BRIGHT) & table["comparable"].to_numpy()
    level = reference[sunny]
    gain = _Error.of(
        flux[sunny] / level - 1,
        np.hypot(0.003, scatter / level),
        noon[sunny],
        MIN_GAIN_CHANGE,
        True,
    )

    found = Drift("refit", "", len(offset.dates), offset.now, len(gain.dates), gain.now)
    faults = []
    if shifted:
        faults.append(
            f"reads {offset.now:+.1f} W/m² at night: an offset that arose {offset.when()}"
        )
        found = replace(found, kind="offset", date=offset.step())
    if gain.course and gain.now and abs(gain.now) > gain_limit:
        trend, reads = gain.course.trend, f"reads {gain.now:+.1%} against the reference"
        if trend * gain.now > 0 and abs(trend) * len(gain.dates) > max(
            map(abs, gain.course.steps.values()), default=0
        ):
            date = gain.dates[gain.course.trend_from]
            faults.append(f"{reads}: a trend of {trend:+.2%} a day since {date}")
            found = replace(found, kind="trend", date=date, trend=trend)
        else:
            faults.append(f"{reads}: a step in the gain {gain.when()}")
            found = replace(found, kind="step", date=gain.step())
    if faults:
        return replace(found, reason="; and ".join(faults))
    if offset.now is None and gain.now is None:
        return replace(found, state="unknown", reason="no night and no sunshine to judge by")
    return replace(
        found, state="ok", reason="within limits" + "; coating not tested" * (gain.now is None)
    )
