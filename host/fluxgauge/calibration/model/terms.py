"""Every term that a campaign's regression can have.

The reference is the sum of two kinds. The terms of the correction are those of Eq. 9 and of the
extended model. The campaign terms, which statisticians call nuisance terms, only explain why the
reference differed from what the gauge, as it is now, would make of a beam. They stay out of the
correction.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol.correction import followed_rate

from ...instants import HOUR_MS
from ..days import Days
from ..means import ADDED_TERMS, design_matrix
from ..preparation.campaign import Campaign
from ..preparation.ground import GroundHeat
from ..stats.folds import Groups
from .geometry import Sun
from .stability import Stability

# Without the sun's position, these show that the gain depends on the hour.
HOURLY_TERMS = ("afternoon", "low_sun")
_BLOCK_MS = 2 * HOUR_MS


def two_hour_blocks(table: pd.DataFrame) -> Groups:
    """Returns groups to hold out for a campaign that has too few days."""
    return np.asarray(table.index.to_numpy() // _BLOCK_MS)


@dataclass(frozen=True, eq=False)
class Terms:
    """Makes the regression's columns and groups for any table of the campaign's rows."""

    eq9: list[str]  # the terms of Eq. 9 that the data have
    days: Days
    max_water_rate: float  # K/s
    stability: Stability
    sun: Sun | None
    ground_heat: GroundHeat

    @classmethod
    def of(cls, campaign: Campaign, stability: Stability, sun: Sun | None) -> Self:
        minutes, max_rate = campaign.minutes, campaign.screening.max_water_rate
        return cls(minutes.eq9_terms, minutes.days, max_rate, stability, sun, campaign.ground_heat)

    @property
    def offsets(self) -> list[str]:
        """The terms that correct an error in water less air, which c4 and c5 multiply."""
        return ["constant", "wind"] if "wind_term" in self.eq9 else ["constant"]

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns a column for every term, whether or not a regression uses it."""
        names = [*self.eq9, *ADDED_TERMS]
        columns = dict(zip(names, design_matrix(table, names).T, strict=True))
        columns["water_rate"] = followed_rate(columns["water_rate"], self.max_water_rate, np.where)
        columns |= self.stability.terms(table) | self.stability.optional_terms(table)
        if self.sun:  # what the gauge gets beyond the reference is taken off its signal
            columns |= {str(n): -values.to_numpy() for n, values in self.sun.terms(table).items()}
        else:
            columns |= self.days.hourly_terms(table)
        return pd.DataFrame(columns, table.index, copy=False)

    def groups(self, table: pd.DataFrame) -> Groups:
        """Returns a label for each row. Rows with the same one are held out together."""
        if len(self.days) < 2:
            return two_hour_blocks(table)
        return self.stability.groups(table, self.days.of(table.index))
