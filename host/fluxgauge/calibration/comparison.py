"""Whether a candidate calibration does better than the one that is running."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError
from .means import DAYLIGHT, TERMS
from .preparation import prepare
from .result import Calibration
from .series import Series
from .solver import SingularError
from .validation import daylight_rmse

_FACTORY = (1.0, 0.0, 0.0, 0.0)
_FEWEST_MEANS = 12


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
    for screened in (True, False):
        try:
            table = prepare(series, screened).means
        except SingularError:
            continue
        except InputError:
            return None
        return table if (table["reference"] > DAYLIGHT).sum() >= _FEWEST_MEANS else None
    return None


def period(calibration: Calibration) -> tuple[pd.Timestamp, pd.Timestamp]:
    """When its data were logged, in UTC. Times with no zone are widened to cover every zone."""
    start, end = (pd.Timestamp(time) for time in calibration.period)
    if start.tz is None:
        margin = pd.Timedelta(hours=14)
        return start.tz_localize("UTC") - margin, end.tz_localize("UTC") + margin
    return start, end


def compare(
    candidate: Calibration, running: Calibration | None, series: Series | None
) -> Comparison:
    """Judges both on `series`. With no running calibration, the rival is the factory constant.

    Rows from after the candidate's period are preferred. Failing those, all rows are used, and the
    candidate is charged at least the error that it made on its own held-out days.
    """
    if series is not None:
        index = pd.DatetimeIndex(series.table.index)
        after = (index if index.tz else index.tz_localize("UTC")) > period(candidate)[1]
        for rows, least, basis in (
            (series.table[after], 0.0, "data logged after the candidate's period"),
            (
                series.table,
                candidate.rmse.test,
                "the latest data, and the candidate's held-out days",
            ),
        ):
            if (table := _clean_means(replace(series, table=rows))) is not None:
                design, reference = table[TERMS].to_numpy(), table["reference"].to_numpy()
                new, old = (
                    daylight_rmse(design @ np.array(coefficients), reference)
                    for coefficients in (
                        candidate.coefficients,
                        running.coefficients if running else _FACTORY,
                    )
                )
                return Comparison(max(new, least), old, basis)
    old = running.rmse.test if running else candidate.rmse.uncorrected
    return Comparison(candidate.rmse.test, old, "the held-out errors recorded in each calibration")
