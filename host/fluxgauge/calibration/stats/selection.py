"""Chooses the further terms that the data support, by their errors on held-out days."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .folds import Folds, coverage_factor
from .solver import Floats, SingularError

_INDEPENDENT_A_DAY = 4  # residuals stay alike for hours
_DECISIVE = 0.5  # a share of the squared error, beyond which even two days are proof enough


@dataclass(frozen=True)
class Option:
    """Terms that enter the model together, if they earn their place."""

    terms: tuple[str, ...]
    least_gain: float = 0.03  # the share of the held-out squared error that they must remove
    # That gain over its standard error from day to day. None asks for significance at 95%.
    least_t: float | None = 1.0
    least_size: float = 0.0  # of the largest coefficient
    positive: bool = False
    usual_size: float = np.inf  # a coefficient far beyond this needs stronger evidence


def choose(folds: Folds, always: Sequence[str], options: Mapping[str, Option]) -> list[str]:
    """The names of the options to use."""

    def terms(chosen: Sequence[str]) -> list[str]:
        return [*always, *(term for name in chosen for term in options[name].terms)]

    def sizes(chosen: Sequence[str]) -> dict[str, float]:
        return dict(zip(terms(chosen), folds.fit(terms(chosen)), strict=True))

    errors: dict[tuple[str, ...], Floats] = {}
    for count in range(len(options) + 1):
        for chosen in itertools.combinations(options, count):
            with suppress(SingularError):
                errors[chosen] = folds.squared_errors(terms(chosen))
    # The fewer the days, the more easily chance makes a winner.
    caution = max(1.0, (6 / len(folds.labels)) ** 2)

    def cost(chosen: tuple[str, ...]) -> float:
        needed = np.array([min(caution * options[name].least_gain, _DECISIVE) for name in chosen])
        found = sizes(chosen)
        surprise = sum((found[options[n].terms[0]] / options[n].usual_size) ** 2 for n in chosen)
        freedom = _INDEPENDENT_A_DAY * len(folds.labels)
        return float(
            errors[chosen].sum() / np.prod(1 - needed) * np.exp(min(surprise / freedom, 2))
        )

    def earns_place(name: str, chosen: tuple[str, ...]) -> bool:
        option, without = options[name], errors[tuple(n for n in chosen if n != name)]
        size = max((sizes(chosen)[term] for term in option.terms), key=abs)
        gains = without - errors[chosen]
        steady = gains.mean() > (option.least_t or coverage_factor(len(gains) - 1)) * gains.std(
            ddof=1
        ) / np.sqrt(len(gains))
        large = (size if option.positive else abs(size)) >= option.least_size
        return bool(large and (steady or gains.sum() > _DECISIVE * without.sum()))

    for chosen in sorted(errors, key=cost):
        if all(earns_place(name, chosen) for name in chosen):
            return list(chosen)
    return []
