"""The regression behind a calibration: Eq. 9, the added terms, and what the campaign itself did.

The reference is the sum of the terms of a calibration, and of others that only explain why it
differed from what the gauge, as it is now, would make of a beam. Those stay out of the correction.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fluxgauge_protocol.correction import followed_rate

from ...errors import InputError
from .. import daily, means
from ..means import ADDED, DAYLIGHT, HOUR_MS
from ..screening.preparation import Prepared, drop_outliers
from ..stats import selection
from ..stats.folds import Folds, Groups
from ..stats.selection import Option
from ..stats.solver import Floats, least_squares
from . import geometry, stability
from .geometry import GRAZING, TILTS, Sun
from .stability import TREND, Stability

ODD_DAY = "a day unlike those around it"
# Without the sun's position, these show that the gain depends on the hour.
HOURLY = ("afternoon", "low_sun")
_BLOCK_MS = 2 * HOUR_MS
_GEOMETRY_OPTIONS = {
    **{
        name: Option((name,), 0.08, None, np.radians(0.7), usual_size=geometry.USUAL[0])
        for name in TILTS
    },
    GRAZING: Option((GRAZING,), 0.08, None, 0.012, positive=True, usual_size=geometry.USUAL[2]),
}


@dataclass(frozen=True)
class Layout:
    """Makes the terms and the groups for any table of the campaign's rows."""

    prepared: Prepared
    stability: Stability
    sun: Sun | None = None

    def terms(self, table: pd.DataFrame) -> pd.DataFrame:
        own = [*self.prepared.names, *ADDED]
        terms = dict(zip(own, means.design(table, own).T, strict=True))
        terms["water_rate"] = followed_rate(
            terms["water_rate"], self.prepared.fastest_water, np.where
        )
        terms |= self.stability.terms(table) | self.stability.further_terms(table)
        if self.sun:
            terms |= {str(n): -values.to_numpy() for n, values in self.sun.terms(table).items()}
        else:
            angle, reference = (
                self.prepared.days.hour_angle(table.index),
                table["reference"].to_numpy(),
            )
            terms |= {
                "afternoon": reference * np.sin(angle),
                "low_sun": reference * (1 - np.cos(angle)),
            }
        return pd.DataFrame(terms, table.index, copy=False)

    def groups(self, table: pd.DataFrame) -> Groups:
        """What is held out in turn."""
        if len(self.prepared.days) < 2:
            return blocks(table)
        return self.stability.groups(table, self.prepared.days.of(table.index))


def blocks(table: pd.DataFrame) -> Groups:
    return np.asarray(table.index.to_numpy() // _BLOCK_MS)


@dataclass(frozen=True)
class Regression:
    layout: Layout
    columns: pd.DataFrame  # every term, for the means that are fitted
    observed: Floats
    groups: Groups
    folds: Folds
    names: list[str]  # the terms in use

    @classmethod
    def of(cls, layout: Layout, table: pd.DataFrame) -> "Regression":
        """With Eq. 9's terms and those of the changes."""
        columns, groups = layout.terms(table), layout.groups(table)
        observed = table["reference"].to_numpy()
        halves = np.unique(groups, return_inverse=True)[1] % 2
        if any((observed[halves == half] > DAYLIGHT).sum() < 3 for half in (0, 1)):
            raise InputError("Too little daylight is left to fit and to test. Log more days.")
        names = [*layout.prepared.names, *layout.stability.terms(table[:0])]
        return cls(layout, columns, observed, groups, Folds(columns, observed, groups), names)

    @property
    def added(self) -> list[str]:
        return [name for name in ADDED if name in self.names]

    @property
    def campaign_terms(self) -> list[str]:
        """Those in use that stay out of the correction."""
        return [name for name in self.names if name not in (*means.TERMS, *ADDED)]

    def coefficients(self) -> "pd.Series[float]":
        found = least_squares(self.columns[self.names].to_numpy(), self.observed)
        return pd.Series(found, self.names)

    def without_added_terms(self) -> "Regression":
        """The best plain Eq. 9 for the gauge as this fit finds it now."""
        explained = self.columns[self.campaign_terms] @ self.coefficients()[self.campaign_terms]
        observed, names = self.observed - explained.to_numpy(float), self.layout.prepared.names
        folds = Folds(self.columns[names], observed, self.groups)
        return replace(self, observed=observed, folds=folds, names=names)

    def chosen(self) -> "Regression":
        """With each further term that wins on held-out days."""
        found, has_wind = self.layout.stability, "wind_term" in self.names
        offsets = ("constant", "wind") if has_wind else ("constant",)
        always, options = list(self.names), {"water_rate": Option(("water_rate",))}
        if found.offset_steps:  # the days before the step cannot vouch for today's offset
            always += offsets
        else:
            options["offsets"] = Option(offsets, least_t=0.5)
        further = found.further_terms(self.layout.prepared.means[:0])
        if earlier := tuple(name for name in further if self.columns[name].any()):
            options["earlier"] = Option(earlier, 0.1, 1.5)
        if self.layout.sun:
            options |= _GEOMETRY_OPTIONS
        taken = selection.choose(self.folds, always, options)
        return replace(self, names=[*always, *(t for name in taken for t in options[name].terms)])

    def forward(self, table: pd.DataFrame, columns: pd.DataFrame) -> Floats | None:
        """Predictions for the last third of the days since the last step, from the days before.

        As on a node, the gain stays as it was when the fitted days ended.
        """
        found, times = self.layout.stability, self.columns.index.to_numpy()
        recent = np.unique(self.groups[times > max([0, *found.gain_steps, *found.offset_steps])])
        if len(recent) < 4 or len(self.layout.prepared.days) < 4:
            return None
        first = recent[-(len(recent) // 3)]
        tested = self.layout.groups(table) >= first
        if not (table["reference"][tested] > DAYLIGHT).any():
            return None
        if found.trend_from is not None:
            ended = (
                max(times[self.groups < first][-1], found.trend_from) - found.end
            ) / means.DAY_MS
            columns = columns.assign(**{TREND: table["reference"] * ended})
        predicted = columns[self.names].to_numpy() @ self.folds.fit(
            self.names, self.folds.labels < first
        )
        return np.where(tested, predicted, np.nan)


def plain(prepared: Prepared) -> Regression:
    """Eq. 9 alone, on rows that are taken as they are."""
    return Regression.of(Layout(prepared, Stability(int(prepared.means.index[-1]))), prepared.means)


def screened(prepared: Prepared, sun: Sun | None) -> tuple[Regression, pd.DataFrame]:
    """The regression with all that the campaign supports, and the gain of each day.

    Outlying means and odd days leave `prepared.means`.
    """
    by_day = daily.fit(prepared.means, prepared.losses, prepared.days)
    drop_outliers(prepared, by_day.flux(prepared.means))
    table, judged = prepared.means, prepared.judged
    found, each_day = stability.examine(by_day, judged)
    if sun:
        # A tilt makes clear days differ from cloudy ones, which must not pass for a change.
        # Its effect also moves with the season, and so can hide a trend.
        trending = replace(found, trend_from=found.trend_from or int(table.index[0]))
        sizes = Regression.of(Layout(prepared, trending, sun), table).chosen().coefficients()
        if len(sizes := sizes[sizes.index.isin(geometry.TERMS)]):
            table, judged = (
                rows.assign(reference=rows["reference"] + sun.terms(rows)[sizes.index] @ sizes)
                for rows in (table, judged)
            )
            by_day = daily.fit(table, prepared.losses, prepared.days)
            found, each_day = stability.examine(by_day, judged)
    odd = np.isin(prepared.days.of(table.index), found.odd_days)
    if 0 < len(found.odd_days) <= len(prepared.days) / 4:
        prepared.exclude(prepared.means, odd, ODD_DAY)
        prepared.means = prepared.means[~odd]
    return Regression.of(Layout(prepared, found, sun), prepared.means).chosen(), each_day
