"""The fourth stage of a fit: the ten-minute means to fit, and the rows to evaluate it on."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ...errors import InputError
from ...instants import HOUR_MS, MINUTE_MS
from .. import means
from ..alignment import milliseconds
from ..means import MEAN_MS, Mask, Times
from ..screening.flags import Flags
from ..screening.stage import Screening
from ..settings import FitSettings
from .ground import GroundHeat
from .resampling import Minutes, complete_rows


@dataclass(frozen=True, eq=False)
class Campaign:
    """A screened campaign, with the tables on which a regression is fitted and evaluated.

    The two for evaluation include the moments at which the gauge itself was in error, since it will
    be corrected at such moments too. They lack only those in which the reference was not the truth.
    """

    minutes: Minutes
    screening: Screening
    fitted: pd.DataFrame  # ten-minute means
    evaluated: pd.DataFrame  # ten-minute means
    logged: pd.DataFrame  # some hours of rows at the logger's rate, also for evaluation
    flags: Flags  # those of `screening`, and of the rules on ten-minute means
    ground_heat: GroundHeat = field(default_factory=GroundHeat)

    def __post_init__(self) -> None:
        for table in (self.fitted, self.evaluated):
            if not (table["reference"] > means.DAYLIGHT_W_M2).any():
                raise InputError("Too little daylight is left after screening. Log more days.")

    @property
    def has_two_water_sensors(self) -> bool:
        """With one, inlet and outlet are the same number, and show nothing of the flow."""
        return bool(self.logged["water_rise"].any())

    def without(self, rule: str, mask: Mask) -> Self:
        """Returns the campaign less the `fitted` means that a rule flags, unless it is off."""
        if rule in self.flags.skipped or not mask.any():
            return self
        flagged_ends = self.fitted.index.to_numpy()[mask]
        minutes = _is_among(means.period_ends(self.flags.times, MEAN_MS), flagged_ends)
        return replace(self, fitted=self.fitted[~mask], flags=self.flags.applied({rule: minutes}))


def _is_among(times: Times, ordered: Times) -> Mask:
    """Returns whether each time is one of the `ordered` ones."""
    return np.asarray(ordered.searchsorted(times, "right") > ordered.searchsorted(times))


def _logged_rows(minutes: Minutes, flags: Flags) -> pd.DataFrame:
    """Returns the terms of about `SAMPLE_ROWS` unaveraged rows, in which the reference is true.

    They are whole hours, spread over the campaign, and show how single rows scatter.
    """
    series, kept_while_reading = minutes.series, minutes.series.sample
    if kept_while_reading is not None:
        table = kept_while_reading[series.table.columns.drop("rows")]
        series = minutes.clock.applied(replace(series, table=table, sample=None))
    rows, _ = complete_rows(series, minutes.sky_estimated)
    if kept_while_reading is None:
        stride = means.hour_stride(math.ceil(len(rows) / means.SAMPLE_ROWS))
        rows = rows[milliseconds(series.table.index)[rows] // HOUR_MS % stride == 0]
    logged = means.row_terms(series, rows)
    logged = minutes.ground.added_to(logged) if minutes.ground else logged
    own_minutes = means.period_ends(logged.index, MINUTE_MS)
    return logged[_is_among(own_minutes, flags.times[flags.to_evaluate])]


def select_samples(minutes: Minutes, screening: Screening, settings: FitSettings) -> Campaign:
    """Returns the means of the minutes that screening kept, less those with too few rows."""
    flags = screening.flags
    fitted = means.ten_minute_means(screening.table, flags.to_fit)
    evaluated = means.ten_minute_means(screening.table, flags.to_evaluate)
    full_rows = min(MEAN_MS / max(minutes.logger_step_ms, 1), fitted["rows"].median())
    min_rows = 0 if "sparse" in flags.skipped else settings.limits.sparse_share * full_rows
    evaluated = evaluated[evaluated["rows"] >= min_rows]
    campaign = Campaign(minutes, screening, fitted, evaluated, _logged_rows(minutes, flags), flags)
    return campaign.without("sparse", fitted["rows"].to_numpy() < min_rows)
