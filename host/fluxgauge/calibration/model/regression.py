"""The least-squares regression of the reference on a choice of terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...errors import InputError
from ..means import ADDED_TERMS, DAYLIGHT_W_M2, EQ9_TERMS
from ..stats import selection
from ..stats.folds import Folds, Groups
from ..stats.selection import Option
from ..stats.solver import Floats, least_squares
from . import geometry
from .geometry import Sun
from .terms import Terms

_MIN_DAYLIGHT_MEANS = 3  # in each half of the groups

# What each optional term must show. The values are empirical.
_WATER_RATE = Option(("water_rate",))
_OFFSETS_MIN_T = 0.5  # real thermocouples always have an offset, so little proof is needed
_EARLIER_MIN_GAIN, _EARLIER_MIN_T = 0.1, 1.5
_TILT = Option((), min_gain=0.08, min_t=None, min_size=np.radians(0.7), prior_sd=geometry.TILT_SD)
_GRAZING = replace(
    _TILT, min_size=0.012, max_size=0.25, positive=True, prior_sd=geometry.GRAZING_SD
)
# The direct light on a plane that is not level is less well known, so a tilt must be larger.
_TILT_OF_A_SLOPE = replace(_TILT, min_size=np.radians(2.0))


def _geometry_options(sun: Sun) -> dict[str, Option]:
    tilt = _TILT_OF_A_SLOPE if sun.tilt else _TILT
    options = dict.fromkeys(geometry.TILTS, tilt) | {geometry.GRAZING: _GRAZING}
    return {name: replace(option, terms=(name,)) for name, option in options.items()}


@dataclass(frozen=True, eq=False)
class Regression:
    terms: Terms
    columns: pd.DataFrame  # every term, for the means that are fitted
    observed: Floats  # the reference in those means, and any heat from the ground
    groups: Groups
    folds: Folds
    names: list[str]  # the terms in use

    @classmethod
    def of(cls, terms: Terms, means: pd.DataFrame) -> Self:
        """Returns the regression on Eq. 9's terms and on those of the steps and the trend.

        Raises:
            InputError: One half of the groups has next to no daylight.
        """
        columns, groups = terms.columns(means), terms.groups(means)
        observed = means["reference"].to_numpy() + terms.ground_heat.flux(means)
        half = np.unique(groups, return_inverse=True)[1] % 2
        if np.bincount(half[observed > DAYLIGHT_W_M2], minlength=2).min() < _MIN_DAYLIGHT_MEANS:
            raise InputError("Too little daylight is left to fit and to test. Log more days.")
        names = [*terms.eq9, *terms.stability.terms(means[:0])]
        return cls(terms, columns, observed, groups, Folds(columns, observed, groups), names)

    @property
    def is_extended(self) -> bool:
        """Whether it uses a term of the extended model."""
        return any(name in self.names for name in ADDED_TERMS)

    @property
    def campaign_terms(self) -> list[str]:
        """The terms in use that stay out of the correction."""
        return [name for name in self.names if name not in (*EQ9_TERMS, *ADDED_TERMS)]

    @cached_property
    def coefficients(self) -> "pd.Series[float]":
        """Those of the terms in use, from all the means."""
        design = self.columns[self.names].to_numpy()
        return pd.Series(least_squares(design, self.observed), self.names)

    def part(self, columns: pd.DataFrame, names: list[str]) -> Floats:
        """Returns what these terms, if in use, add to the predicted reference in rows [W/m²]."""
        sizes = self.coefficients[[name for name in names if name in self.names]]
        return np.asarray(columns[sizes.index].to_numpy(float) @ sizes.to_numpy())

    def campaign_part(self, columns: pd.DataFrame) -> Floats:
        """Returns the `part` of all the campaign terms."""
        return self.part(columns, self.campaign_terms)

    def as_plain_eq9(self) -> Self:
        """Returns the regression on Eq. 9 alone, of the reference less the campaign's part."""
        observed, names = self.observed - self.campaign_part(self.columns), self.terms.eq9
        folds = Folds(self.columns[names], observed, self.groups)
        return replace(self, observed=observed, folds=folds, names=names)

    def with_best_options(self) -> Self:
        """Returns the regression with each optional term that wins on held-out groups."""
        always, options = list(self.names), {"water_rate": _WATER_RATE}
        if self.terms.stability.offset_steps:  # the days before one cannot vouch for today's offset
            always += self.terms.offsets
        else:
            options["offsets"] = Option(tuple(self.terms.offsets), min_t=_OFFSETS_MIN_T)
        optional = self.terms.stability.optional_terms(self.columns[:0])
        if earlier := tuple(name for name in optional if self.columns[name].any()):
            options["earlier"] = Option(earlier, _EARLIER_MIN_GAIN, _EARLIER_MIN_T)
        if self.terms.sun:
            options |= _geometry_options(self.terms.sun)
        chosen = selection.choose(self.folds, always, options)
        return replace(self, names=[*always, *(t for name in chosen for t in options[name].terms)])
