"""How well a regression predicts rows that it has not seen."""

import itertools
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..means import ADDED, DAYLIGHT
from ..result import Level, Rmse
from ..stats.folds import Folds, rms
from ..stats.solver import Floats, SingularError
from . import geometry
from .regression import Regression

TARGET_RMSE = 10.0  # W/m², as in the paper
_BANDS = (0.0, DAYLIGHT, 200.0, 400.0, 600.0, 800.0, 1000.0)


class Judged:
    """Rows on which fits are judged."""

    def __init__(self, full: Regression, table: pd.DataFrame) -> None:
        self.table = table
        self.columns, self.groups = full.layout.terms(table), full.layout.groups(table)
        self.reference = table["reference"].to_numpy()
        sizes = full.coefficients()[full.campaign_terms]
        self.explained = self.columns[sizes.index].to_numpy() @ sizes.to_numpy()
        # The correction knows nothing of the sun's direction, so in sunlight this loss is its
        # error.
        grazing = sizes.get(geometry.GRAZING, 0.0)
        self.glancing = grazing * self.columns[geometry.GRAZING].to_numpy() if grazing else 0.0

    def as_reference(self, fitted: Regression, predicted: Floats) -> Floats:
        """A prediction, with what the campaign explains if `fitted` has no terms for it."""
        return predicted + (0 if fitted.campaign_terms else self.explained) - self.glancing

    def alternately(self, fitted: Regression, both_ways: bool = True) -> Floats:
        columns = self.columns[fitted.names]
        return self.as_reference(fitted, fitted.folds.alternately(columns, self.groups, both_ways))

    def residuals(self, fitted: Regression) -> Floats:
        """Of each row, when its own day is left out of the fit."""
        refits = fitted.folds.refits(fitted.names)[fitted.folds.position(self.groups)]
        predicted = (self.columns[fitted.names].to_numpy() * refits).sum(axis=1)
        return self.reference - self.as_reference(fitted, predicted)


@dataclass(frozen=True)
class Evaluation:
    """The arrays are for the judged ten-minute means."""

    fitted: Floats
    held_out: Floats
    rmse: Rmse
    levels: tuple[Level, ...]
    alternatives: dict[str, float]


def evaluate(full: Regression, every_day: bool) -> Evaluation:
    """Unless `every_day` is fitted, the even days are, and the odd ones test them."""
    judged = Judged(full, full.layout.prepared.judged)
    reference, others = judged.reference, alternatives(full, judged, every_day)
    coefficients = full.folds.fit(
        full.names, every_day | (np.arange(len(full.folds.labels)) % 2 == 0)
    )
    fitted = judged.as_reference(full, judged.columns[full.names].to_numpy() @ coefficients)
    held_out, forward = judged.alternately(full, every_day), None
    with suppress(SingularError):
        forward = full.forward(judged.table, judged.columns) if every_day else None
    trained = every_day | np.isnan(held_out)
    rmse = Rmse(
        uncorrected=others["factory"],
        train=daylight_rmse(fitted[trained], reference[trained]),
        test=daylight_rmse(held_out, reference),
        forward=None if forward is None else daylight_rmse(forward - judged.glancing, reference),
        plain=others["eq9"] if full.added else None,
    )
    return Evaluation(fitted, held_out, rmse, levels(held_out, reference), others)


def ages(rmse: Rmse) -> bool:
    """Whether later days are predicted clearly worse than alternate ones."""
    return rmse.forward is not None and rmse.forward > max(TARGET_RMSE, 1.5 * rmse.test)


def daylight_rmse(predicted: Floats, observed: Floats) -> float:
    errors = (predicted - observed)[observed > DAYLIGHT]
    return rms(errors[~np.isnan(errors)])


def levels(predicted: Floats, observed: Floats) -> tuple[Level, ...]:
    found = []
    top = max(np.ceil(observed.max() / 100) * 100, _BANDS[-1] + 100)
    for low, high in itertools.pairwise((*_BANDS, top)):
        inside = (observed.clip(min=0) >= low) & (observed < high) & ~np.isnan(predicted)
        if inside.any():
            errors = (predicted - observed)[inside]
            percent = 100 * rms(errors) / observed[inside].mean() if low else None
            found.append(
                Level(
                    low=low,
                    high=high,
                    means=len(errors),
                    bias=errors.mean(),
                    rmse=rms(errors),
                    percent=percent,
                )
            )
    return tuple(found)


def alternatives(full: Regression, judged: Judged, both_ways: bool) -> dict[str, float]:
    """The held-out RMSE of other corrections, on the same means."""
    names = full.layout.prepared.names
    offsets = ["constant", *(["wind"] if "wind_term" in names else [])]
    rivals = {
        "linear": ["gauge_flux", "constant"],
        "cubic": ["gauge_flux", "constant", "square", "cube"],
        "eq9_without_wind": [name for name in names if name != "wind_term"],
        "eq9": names,
        "eq9_with_water_rate": [*names, "water_rate"],
        "eq9_with_offsets": [*names, *offsets],
        "eq9_with_both": [*names, *offsets, "water_rate"],
    }
    if "wind_term" not in names:
        del rivals["eq9_without_wind"]
    fitted, tested = (
        columns[[*names, *ADDED]].assign(
            square=columns["gauge_flux"] ** 2, cube=columns["gauge_flux"] ** 3
        )
        for columns in (full.columns, judged.columns)
    )
    folds = Folds(fitted, full.without_added_terms().observed, full.groups)
    held = both_ways | (folds.position(judged.groups) % 2 == 1)
    scores = {
        "factory": daylight_rmse(tested["gauge_flux"].to_numpy()[held], judged.reference[held])
    }
    for name, terms in rivals.items():
        with suppress(SingularError):  # as when the water's temperature never changed
            predicted = folds.alternately(tested[terms], judged.groups, both_ways)
            scores[name] = daylight_rmse(
                predicted + judged.explained - judged.glancing, judged.reference
            )
    return scores
