"""The table of flags: which rule left out each minute, and what that means for the fit."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..means import DAYLIGHT_W_M2, Mask, Times
from ..stats.solver import Floats

_MIN_DAYLIGHT_MINUTES = 12  # that a rule must leave


@dataclass(frozen=True)
class Rule:
    reason: str  # as a calibration's `excluded` names it
    # Whether the reference is not the truth in its rows, so that they cannot evaluate a fit either.
    spoils_comparison: bool
    # It is overruled if it would leave less than this share of the daylight. None is never.
    min_share_left: float | None = 0.02


STUCK_SENSORS = ("gauge_flux", "t_air", "wind", "t_sky", "reference", "t_water")
RULES = {
    **{f"stuck_{name}": Rule(f"stuck {name}", True, 0.1) for name in STUCK_SENSORS},
    "beam": Rule("concentrated flux on the gauge", True),
    "stray_light": Rule("stray light on the gauge", True),
    "gauge_shadow": Rule("shadow on the gauge", True),
    "reference_shadow": Rule("shadow on the reference", True),
    "low_flow": Rule("low flow", False, 1 / 3),
    "cloud_edge": Rule("cloud edge", False, 1 / 3),
    "water_transient": Rule("water transient", False, 1 / 3),
    "dew": Rule("dew on the gauge", False),
    "disagreement": Rule("gauge and reference disagree", False),
    "sparse": Rule("under half of its ten minutes left", False, None),
    "outlier": Rule("outlying ten-minute mean", False, None),
    "odd_day": Rule("a day unlike those around it", False, None),
}


@dataclass(frozen=True, eq=False)
class Flags:
    """Each array has an entry for each minute. A minute counts for the first rule to flag it."""

    times: Times
    rows: Floats  # logged in that minute
    is_daylight: Mask
    to_fit: Mask
    to_evaluate: Mask
    skipped: frozenset[str]  # the rules that are switched off
    masks: Mapping[str, Mask] = field(default_factory=dict)  # by rule
    overruled: tuple[str, ...] = ()  # the rules that would have left too little

    @classmethod
    def none_yet(cls, minutes: pd.DataFrame, skipped: Collection[str]) -> Self:
        """Returns flags that keep every one of these minutes."""
        every, is_daylight = np.ones(len(minutes), bool), minutes["reference"] > DAYLIGHT_W_M2
        columns = minutes.index.to_numpy(), minutes["rows"].to_numpy(), is_daylight.to_numpy()
        return cls(*columns, every, every, frozenset(skipped))

    def _leaves_enough(self, rule: Rule, mask: Mask) -> bool:
        if rule.min_share_left is None:
            return True
        daylight = self.to_fit & self.is_daylight
        needed = max(_MIN_DAYLIGHT_MINUTES, rule.min_share_left * np.count_nonzero(daylight))
        return bool(np.count_nonzero(daylight & ~mask) >= needed)

    def _with_rule(self, name: str, flagged: Mask) -> Self:
        rule, mask = RULES[name], flagged & self.to_evaluate
        if name in self.skipped or not mask.any():
            return self
        if not self._leaves_enough(rule, mask):
            return replace(self, overruled=tuple(dict.fromkeys([*self.overruled, name])))
        return replace(
            self,
            masks={**self.masks, name: mask & self.to_fit | self.masks.get(name, False)},
            to_fit=self.to_fit & ~mask,
            to_evaluate=self.to_evaluate & ~mask if rule.spoils_comparison else self.to_evaluate,
        )

    def applied(self, masks: Mapping[str, Mask]) -> Self:
        """Returns the flags after each of these rules in turn has left out its minutes.

        A rule does nothing if it is switched off, or if it would leave too little daylight.
        """
        flags = self
        for name, mask in masks.items():
            flags = flags._with_rule(name, mask)
        return flags

    def rows_by_rule(self, *, in_daylight: bool = False) -> Counter[str]:
        """Returns how many logged rows each rule left out. Rules with none are absent."""
        rows = self.rows * self.is_daylight if in_daylight else self.rows
        return +Counter({name: int(rows[mask].sum()) for name, mask in self.masks.items()})

    def table(self) -> pd.DataFrame:
        """Returns a row for each minute and a column for each rule, true where it left that out."""
        never = np.zeros(len(self.times), bool)
        return pd.DataFrame({name: self.masks.get(name, never) for name in RULES}, self.times)
