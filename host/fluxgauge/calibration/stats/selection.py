"""Best-subset selection of optional terms, by leave-one-group-out cross-validation.

References:
    Hastie, Tibshirani and Friedman, The Elements of Statistical Learning (2009), sections 3.3.1
    and 7.10. The penalties are empirical, from the trials in `docs/science.md`.
"""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .folds import Folds, coverage_factor
from .solver import Floats, SingularError

_INDEPENDENT_ROWS_A_GROUP = 4  # in a day, since residuals stay alike for hours
_DECISIVE_GAIN = 0.5  # a share of the squared error, beyond which even two days are proof enough
_ENOUGH_GROUPS = 6  # with fewer, chance makes a winner more easily, and an option must gain more
_MAX_LOG_PRIOR_PENALTY = 2.0

Subset = tuple[str, ...]  # names of options


@dataclass(frozen=True)
class Option:
    """Terms that enter the model together, if they lower the error on held-out groups."""

    terms: tuple[str, ...]
    min_gain: float = 0.03  # the share of the held-out squared error that they must remove
    # That gain over its standard error from group to group. None asks for significance at 95%.
    min_t: float | None = 1.0
    min_size: float = 0.0  # of the largest coefficient
    max_size: float = np.inf
    positive: bool = False  # whether the coefficient cannot be negative
    prior_sd: float = np.inf  # a coefficient far beyond this needs stronger evidence


@dataclass(frozen=True)
class _Trial:
    """A fit with one subset of the options."""

    coefficients: dict[str, float]
    squared_errors: Floats  # of each group, when it is held out


def _penalised_error(trial: _Trial, used: Sequence[Option]) -> float:
    """Returns the held-out squared error, raised for each option and for unlikely coefficients."""
    groups = len(trial.squared_errors)
    caution = max(1.0, (_ENOUGH_GROUPS / groups) ** 2)
    needed = np.array([min(caution * option.min_gain, _DECISIVE_GAIN) for option in used])
    chi_squared = sum((trial.coefficients[o.terms[0]] / o.prior_sd) ** 2 for o in used)
    log_penalty = min(chi_squared / (_INDEPENDENT_ROWS_A_GROUP * groups), _MAX_LOG_PRIOR_PENALTY)
    return float(trial.squared_errors.sum() / np.prod(1 - needed) * np.exp(log_penalty))


def _is_justified(option: Option, with_it: _Trial, without_it: _Trial) -> bool:
    """Returns whether the option's size is in range, and its gain steady or decisive.

    A gain is steady if it passes a paired t-test over the groups.
    """
    largest = max((with_it.coefficients[term] for term in option.terms), key=abs)
    size = largest if option.positive else abs(largest)
    gains = without_it.squared_errors - with_it.squared_errors
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
    is_steady = gains.mean() > (option.min_t or coverage_factor(len(gains) - 1)) * standard_error
    is_decisive = gains.sum() > _DECISIVE_GAIN * without_it.squared_errors.sum()
    return bool(option.min_size <= size <= option.max_size and (is_steady or is_decisive))


def choose(folds: Folds, always: Sequence[str], options: Mapping[str, Option]) -> list[str]:
    """Returns the names of the options to use beside the terms that are `always` in the model.

    That is the subset with the least penalised error in which every option is justified.
    """
    trials: dict[Subset, _Trial] = {}
    for count in range(len(options) + 1):
        for subset in itertools.combinations(options, count):
            terms = [*always, *(term for name in subset for term in options[name].terms)]
            with suppress(SingularError):
                coefficients = dict(zip(terms, folds.fit(terms), strict=True))
                trials[subset] = _Trial(coefficients, folds.squared_errors(terms))

    def penalised_error(subset: Subset) -> float:
        return _penalised_error(trials[subset], [options[name] for name in subset])

    def is_justified(name: str, subset: Subset) -> bool:
        others = tuple(other for other in subset if other != name)
        return _is_justified(options[name], trials[subset], trials[others])

    for subset in sorted(trials, key=penalised_error):
        if all(is_justified(name, subset) for name in subset):
            return list(subset)
    return []
