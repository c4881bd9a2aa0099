"""Whether a candidate calibration does better than the one that is running."""

from dataclasses import dataclass, replace

import pandas as pd

from ..errors import InputError
from .means import DAYLIGHT_W_M2, corrected_flux
from .model.geometry import absorbed_flux
from .model.validation import daylight_rmse
from .pipeline import prepare
from .result import Calibration
from .series import Series
from .settings import METHODS, FitSettings
from .stats.solver import SingularError

_FACTORY = (1.0, 0.0, 0.0, 0.0)
_FEWEST_MEANS = 12
_DAYS_OF_A_TREND = 3


@dataclass(frozen=True)
class Comparison:
    """RMSE of daylight ten-minute means [W/m²]. `basis` says on which data."""

    candidate: float
    running: float
    basis: str

    @property
    def worse(self) -> bool:
        """Worse by more than two fits of one gauge differ by chance."""
        return self.candidate > 1.1 * self.running + 0.5


def _clean_means(series: Series) -> pd.DataFrame | None:
    """Screened by a fit of their own, so that neither calibration chooses its judges."""
    for method in METHODS:
        try:
            table = prepare(series, FitSettings(method=method)).fitted
        except SingularError:
            continue
        except InputError:
            return None
        return table if (table["reference"] > DAYLIGHT_W_M2).sum() >= _FEWEST_MEANS else None
    return None


def period(calibration: Calibration) -> tuple[pd.Timestamp, pd.Timestamp]:
    """When its data were logged, in UTC. Times with no zone are widened to cover every zone."""
    start, end = (pd.Timestamp(time) for time in calibration.period)
    if start.tz is None:
        margin = pd.Timedelta(hours=14)
        return start.tz_localize("UTC") - margin, end.tz_localize("UTC") + margin
    return start, end


def holds_from(calibration: Calibration) -> pd.Timestamp | None:
    """Before this, in UTC, the gauge was not the one that the calibration describes."""
    starts = [
        period(calibration)[1] - pd.Timedelta(days=_DAYS_OF_A_TREND)
        if change.kind == "trend"
        else pd.to_datetime(change.time, utc=True)
        for change in calibration.changes
        if change.kind != "clock"
    ]
    return max(starts, default=None)


def compare(
    candidate: Calibration, running: Calibration | None, series: Series | None
) -> Comparison:
    """Judges both on `series`. With no running calibration, the rival is the factory constant.

    Rows from after the candidate's period are preferred. Failing those, all rows since the gauge
    last changed are used, and the candidate is charged at least the error that it made on its own
    held-out days. So is the running one, on rows that it was fitted to.
    """
    # With a grazing loss, the recorded error is in sunlight, and this comparison is for a beam.
    recorded = (
        0.0 if candidate.geometry and candidate.geometry.grazing_loss else candidate.rmse.test
    )
    if series is not None:
        index = pd.DatetimeIndex(series.table.index)
        index, since = index if index.tz else index.tz_localize("UTC"), holds_from(candidate)
        for rows, least, basis in (
            (
                series.table[index > period(candidate)[1]],
                0.0,
                "data logged after the candidate's period",
            ),
            (
                series.table if since is None else series.table[index > since],
                recorded,
                "the latest data, and the candidate's held-out days",
            ),
        ):
            if (table := _clean_means(replace(series, table=rows))) is not None:
                truth = absorbed_flux(table, candidate.geometry if series.zoned else None)
                new, old = (
                    daylight_rmse(corrected_flux(table, coefficients), truth)
                    for coefficients in (
                        candidate.running.coefficients,
                        running.running.coefficients if running else _FACTORY,
                    )
                )
                if running and table.index[0] < period(running)[1].timestamp() * 1000:
                    old = max(old, running.rmse.test)  # it was fitted to some of these rows
                return Comparison(max(new, least), old, basis)
    old = running.rmse.test if running else candidate.rmse.uncorrected
    return Comparison(candidate.rmse.test, old, "the held-out errors recorded in each calibration")
