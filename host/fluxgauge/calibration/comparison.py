"""Whether a candidate calibration does better than the one that is running."""

from dataclasses import dataclass

import pandas as pd

from ..errors import InputError
from .means import DAYLIGHT_W_M2, corrected_flux
from .model.geometry import expected_reading
from .model.validation import daylight_rmse
from .pipeline import prepare
from .preparation.campaign import Campaign
from .result import Calibration
from .series import Series
from .settings import METHODS, FitSettings
from .stats.solver import SingularError

_FACTORY = (1.0, 0.0, 0.0, 0.0)
_MIN_DAYLIGHT_MEANS = 12
_DAYS_OF_A_TREND = 3  # the last ones, for which the calibration of a drifting gauge holds
_CHANCE_FACTOR, _CHANCE_W_M2 = 1.1, 0.5  # by which two fits of one gauge may differ
_WIDEST_ZONE = pd.Timedelta(hours=14)


@dataclass(frozen=True)
class Comparison:
    """RMSE of daylight ten-minute means [W/m²]. `basis` says on which data."""

    candidate: float
    running: float
    basis: str

    @property
    def worse(self) -> bool:
        """Worse by more than two fits of one gauge differ by chance."""
        return self.candidate > _CHANCE_FACTOR * self.running + _CHANCE_W_M2


def _screened(series: Series, candidate: Calibration) -> Campaign | None:
    """Returns the series' means, or None if they have too little daylight to compare by.

    They are screened by a fit of their own, so that neither calibration chooses its own test. If
    the data are too uniform for that fit, they are taken unscreened, as by the paper's method.
    """
    for method in METHODS:
        try:
            campaign = prepare(series, FitSettings.like(candidate, method))
        except SingularError:
            continue
        except InputError:
            return None
        daylight_means = (campaign.fitted["reference"] > DAYLIGHT_W_M2).sum()
        return campaign if daylight_means >= _MIN_DAYLIGHT_MEANS else None
    return None


def period(calibration: Calibration) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Returns when its data were logged, in UTC. With no zone, it is widened to cover all."""
    start, end = (pd.Timestamp(time) for time in calibration.period)
    if start.tz is None:
        return start.tz_localize("UTC") - _WIDEST_ZONE, end.tz_localize("UTC") + _WIDEST_ZONE
    return start, end


def holds_from(calibration: Calibration) -> pd.Timestamp | None:
    """Returns the time in UTC before which the gauge was not as the calibration describes it.

    It is None if the gauge did not change during the campaign.
    """
    starts = [
        period(calibration)[1] - pd.Timedelta(days=_DAYS_OF_A_TREND)
        if change.kind == "trend"
        else pd.to_datetime(change.time, utc=True)
        for change in calibration.changes
        if change.is_of_the_gauge
    ]
    return max(starts, default=None)


def _rmses(campaign: Campaign, candidate: Calibration, running: Calibration | None) -> list[float]:
    """Returns the daylight RMSE of the two. With none running, that is the factory constant's."""
    means, expected = campaign.fitted, expected_reading(campaign, candidate)
    both = candidate.running.coefficients, running.running.coefficients if running else _FACTORY
    new, old = (daylight_rmse(corrected_flux(means, each), expected) for each in both)
    if running and means.index[0] < period(running)[1].timestamp() * 1000:
        old = max(old, running.rmse.test)  # it was fitted to some of these rows
    return [new, old]


def compare(
    candidate: Calibration, running: Calibration | None, series: Series | None
) -> Comparison:
    """Returns the errors of both on `series`. With none running, the other is the factory constant.

    Rows from after the candidate's period are preferred. Failing those, all rows since the gauge
    last changed are used, and the candidate is charged at least the error that it made on its own
    held-out days. So is the running one, on rows that it was fitted to.
    """
    if series and (later := _screened(series.between(period(candidate)[1], None), candidate)):
        new, old = _rmses(later, candidate, running)
        return Comparison(new, old, "data logged after the candidate's period")
    if series and (latest := _screened(series.between(holds_from(candidate), None), candidate)):
        new, old = _rmses(latest, candidate, running)
        # A recorded error in sunlight says nothing of a beam, which this comparison is for.
        geometry, mounting = candidate.geometry, candidate.mounting
        if not ((geometry and geometry.grazing_loss) or (mounting and mounting.ground_w_m2)):
            new = max(new, candidate.rmse.test)
        return Comparison(new, old, "the latest data, and the candidate's held-out days")
    old = running.rmse.test if running else candidate.rmse.uncorrected
    return Comparison(candidate.rmse.test, old, "the held-out errors recorded in each calibration")
