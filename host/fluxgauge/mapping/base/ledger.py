"""Tells flux from loss in one record of heat: a screen's total, or a lone thermocouple's.

What has been stored and radiated, plus h times the exposure to the air, is all that has been
absorbed. A flux that falls bends that sum just as convection does. So h must come from elsewhere:
from the user, from the cooling after the beam, from a measured sun, or from what is usual. Each is
a term of one Gaussian model, whose other terms let the flux wander and the wind gust as far as the
record shows that they do.

The matrices are small, so NumPy solves them. Importing SciPy's parts would double the time that
`map infrared` takes on a short film.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .grid import Array, Integers
from .sunlight import STEADY, Known

USUAL_CONVECTION = 10.0  # W/m²/K

_CONVECTION_U, _CONVECTION_U_AMID_CLOUDS = 15.0, 6.0
_BELIEVABLE = (-1.0, 40.0)  # W/m²/K. Beyond these, the flux has changed.
_HIDDEN_CONVECTION = 4.0  # W/m²/K that a steady fit may have taken from a slow change of the flux
_TREND_U = 0.1  # of the flux, from one end of a span to the other
_SUN_U = 0.003  # how closely a beam follows the measured sun
_WANDERS = (0.003, 0.01, 0.03, 0.1, 0.3)  # of the flux
_MEMORIES = (0.04, 0.15, 0.6)  # of the span
_GUSTS = (0.0, 0.1, 0.3)  # of the convection
_CAPACITY_U = 0.3
_ROUGH_STORE = 0.02  # of the stored heat, which no few curves describe exactly
_NUMERICS = 0.0015  # of the mean, from the ends of a span
_LEAD = 8.0  # in −2 log evidence, for a richer model to be taken
_MOST_BINS, _FEWEST_BINS = 80, 8
_LOOSE = 10.0


@dataclass(frozen=True, eq=False)
class Ledger:
    """Sums from the start of the record, for each m² of the target."""

    times: Array
    gained: Array  # J: stored, and lost in ways that are known
    exposed: Array  # K·s, of all faces that the air cools
    noise: float  # J, of one value of `gained`
    # For a plate that gets hot, and whose heat capacity may be misstated. `stored` and `radiated`
    # are parts of `gained`, and `missing` [time, kind] is heat of one standard deviation.
    stored: Array | None = None
    radiated: Array | None = None
    missing: Array | None = None


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    before: float = 0.0  # s for which the beam was already on at its start
    after: float = 0.0  # and stayed on after its end
    lit: bool = True


@dataclass(frozen=True, eq=False)
class Spell:
    """What was absorbed through one span [W/m²]."""

    mean: float
    mean_u: float
    hidden_u: float  # of a slow change of the flux that the fit would have taken for convection
    times: Array  # of the bins
    residuals: Array  # J/m², about the fitted course
    flux: Array  # between each bin and the next
    flux_u: Array


@dataclass(frozen=True, eq=False)
class Separation:
    convection: float
    convection_u: float
    basis: str  # "given", "cooling", "dni", "steady" or "usual": what the convection rests on
    steady: bool
    spells: list[Spell]
    cost: float  # −2 log evidence
    capacity: float = 1.0  # over the one that was stated


@dataclass(frozen=True)
class _Model:
    wander: float = 0.0
    memory: float = 1.0
    gusts: float = 0.0
    stores: bool = False


def running_sum(times: Array, values: Array) -> Array:
    return np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))


def _bins(ledger: Ledger, span: Span, scale: float) -> list[Integers]:
    """Long enough for the flux between two of them to be known within a few per cent."""
    rows = np.flatnonzero((ledger.times >= span.start) & (ledger.times <= span.end))
    step = float(np.ptp(ledger.times[rows])) / (len(rows) - 1)
    length = (1.4 * ledger.noise / (0.02 * scale * step)) ** (2 / 3)
    count = min(int(np.clip(len(rows) / max(length, 1), _FEWEST_BINS, _MOST_BINS)), len(rows))
    # The ends stand alone, so that the mean is that of the whole span.
    middle = np.array_split(rows[1:-1], count - 2) if count > 2 else []
    return [rows[:1], *middle, rows[-1:]]


class _Problem:
    """In differences from each bin to the next, so that each span has an offset of its own."""

    def __init__(self, ledger: Ledger, spans: Sequence[Span], known: Known) -> None:
        self.known, self.spans, sun = known, spans, known.sun or STEADY
        ends = np.searchsorted(ledger.times, [(span.start, span.end) for span in spans])
        ends = np.minimum(ends, len(ledger.times) - 1)
        usual = ledger.gained + USUAL_CONVECTION * ledger.exposed
        rates = np.abs(np.diff(usual[ends])[:, 0] / np.diff(ledger.times[ends])[:, 0])
        self.scale = float(rates.max()) + 1e-9
        # The noise is in the stored heat, so it is the radiation that is given a free factor. A
        # free factor on the heat would shrink the noise with it, and so would come out too small.
        stores: Array = np.zeros((len(usual), 0))
        if ledger.radiated is not None:
            stores = np.c_[ledger.stored, _CAPACITY_U * ledger.radiated, ledger.missing]
        series = np.c_[ledger.times, ledger.gained, ledger.exposed, sun.total(ledger.times), stores]
        self.times, parts, noises = [], [], []
        for span in spans:
            bins = _bins(ledger, span, self.scale)
            means = np.array([series[rows].mean(0) for rows in bins])
            self.times.append(means[:, 0])
            parts.append(np.diff(means, axis=0))
            rate = np.diff(np.eye(len(bins)), axis=0) / parts[-1][:, :1]
            noises.append(rate * [ledger.noise**2 / len(rows) for rows in bins] @ rate.T)
        changes = np.concatenate(parts)
        self.steps = changes[:, 0]
        self.gained, self.exposed, self.sun = (changes[:, 1:4] / changes[:, :1]).T
        self.stored, self.stores = np.split(changes[:, 4:] / changes[:, :1], [1], 1)
        self.span = np.repeat(np.arange(len(spans)), [len(part) for part in parts])
        self.noise = np.eye(len(changes)) * (2e-4 * self.scale) ** 2
        for number, noise in enumerate(noises):
            self.noise[np.ix_(self.span == number, self.span == number)] += noise
        self.middles = np.concatenate([(times[1:] + times[:-1]) / 2 for times in self.times])
        self.lit = np.array([span.lit for span in spans])[self.span]
        self.same = (self.span[:, None] == self.span) & self.lit
        self.lengths = np.array([np.ptp(times) for times in self.times])[self.span]
        self.place = (
            self.middles - np.array([t[[0, -1]].mean() for t in self.times])[self.span]
        ) / self.lengths
        self.levels = np.maximum(rates, 0.1 * self.scale)[self.span]

    def _convection(self, model: _Model) -> tuple[float, float]:
        if self.known.convection is not None:
            return self.known.convection, self.known.convection_u
        cooled = not self.lit.all() or self.known.sun
        amid_clouds = model.wander and not cooled
        return USUAL_CONVECTION, _CONVECTION_U_AMID_CLOUDS if amid_clouds else _CONVECTION_U

    def _flux(self, model: _Model) -> Array:
        """Its covariance, before the record is seen."""
        apart = np.abs(self.middles[:, None] - self.middles) / self.lengths
        relative = model.wander**2 * np.exp(-apart / model.memory)
        if self.known.sun:
            relative += (_SUN_U + model.wander) ** 2 * np.outer(self.place, self.place)
        elif model.wander or self.known.convection is not None:
            relative += max(_TREND_U, model.wander) ** 2 * np.outer(self.place, self.place)
        level = (_LOOSE * self.scale) ** 2 * np.outer(self.sun, self.sun)
        return np.asarray(self.same * (level + relative * np.outer(self.levels, self.levels)))

    def _parts(self, model: _Model) -> tuple[Array, Array, Array]:
        """The flux's covariance, the factor of the record's, and the record less what is usual."""
        h, h_u = self._convection(model)
        apart = np.abs(self.middles[:, None] - self.middles) / (0.2 * self.lengths.max())
        wind = h_u**2 + (model.gusts * max(h, USUAL_CONVECTION)) ** 2 * np.exp(-apart)
        flux = self._flux(model)
        total = flux + self.noise + wind * np.outer(self.exposed, self.exposed)
        if model.stores:
            total += self.stores @ self.stores.T
            total += _ROUGH_STORE**2 * np.exp(-4 * apart) * (self.stored @ self.stored.T)
        return flux, np.linalg.cholesky(total), self.gained + h * self.exposed

    def cost(self, model: _Model) -> tuple[float, float]:
        """−2 log evidence, and the part of that which is the sum of squares."""
        _, factor, seen = self._parts(model)
        squares = float(np.square(np.linalg.solve(factor, seen)).sum())
        return squares + 2 * float(np.log(np.diag(factor)).sum()), squares

    def solved(self, model: _Model) -> Separation:
        prior, factor, seen = self._parts(model)
        h, h_u = self._convection(model)
        gains = np.linalg.solve(factor.T, np.linalg.solve(factor, seen))
        whitened = np.linalg.solve(factor, np.c_[self.exposed, prior])
        h -= h_u**2 * float(self.exposed @ gains)
        h_u *= math.sqrt(max(1 - h_u**2 * whitened[:, 0] @ whitened[:, 0], 1e-12))
        flux, doubt = prior @ gains, prior - whitened[:, 1:].T @ whitened[:, 1:]
        capacity = 1.0
        if model.stores:
            radiated = self.stores[:, 0]
            capacity = 1 / max(1 - _CAPACITY_U * float(radiated @ gains), 0.2)
            own = np.linalg.solve(factor, radiated)
            pull, shared = _CAPACITY_U * capacity * flux, whitened[:, 1:].T @ own
            doubt += np.outer(pull, pull) * (1 - own @ own)
            doubt -= np.outer(pull, shared) + np.outer(shared, pull)
            flux, doubt, h, h_u = capacity * flux, capacity**2 * doubt, capacity * h, capacity * h_u
        basis = self._basis(model)
        spells = []
        for number, times in enumerate(self.times):
            its = self.span == number
            shares = self.steps * its
            ends = self.spans[number].before, self.spans[number].after
            np.add.at(shares, np.flatnonzero(its)[[0, -1]], ends)
            shares /= shares.sum()
            mean, left = float(shares @ flux), (self.noise @ gains * self.steps)[its]
            hidden = 0.0
            if basis == "steady":
                excess = math.hypot(_HIDDEN_CONVECTION, (h - USUAL_CONVECTION) / 1.5)
                by_air = excess * abs(shares @ self.exposed) + 1e-30
                hidden = math.hypot(1 / by_air, 2 / (_TREND_U * abs(mean) + 1e-30)) ** -1
            residuals = np.r_[0, np.cumsum(left)]
            spells.append(
                Spell(
                    mean=mean,
                    mean_u=math.sqrt(max(shares @ doubt @ shares, 0) + (_NUMERICS * mean) ** 2),
                    hidden_u=hidden,
                    times=times,
                    residuals=residuals - residuals.mean(),
                    flux=flux[its],
                    flux_u=np.sqrt(np.maximum(np.diag(doubt)[its], 0) + hidden**2),
                )
            )
        return Separation(h, h_u, basis, not model.wander, spells, self.cost(model)[0], capacity)

    def _basis(self, model: _Model) -> str:
        if self.known.convection is not None:
            return "given"
        if not self.lit.all():
            return "cooling"
        return "dni" if self.known.sun else "usual" if model.wander else "steady"


def _best(problem: _Problem, plain: _Model) -> _Model:
    """The plain model, unless one with clouds or gusts has far better evidence."""
    cost, squares = problem.cost(plain)
    count = len(problem.steps)
    if squares < count + 2 * math.sqrt(2 * count) + 3:
        return plain
    # Only a steady source can show the heat capacity.
    wanders = _WANDERS[:2] if plain.stores else _WANDERS
    clouds = [(0.0, 1.0), *itertools.product(wanders, _MEMORIES)]
    # While the beam is on, a gust cannot be told from a cloud, and a cloud is the greater doubt.
    gusts = _GUSTS if problem.known.sun or not problem.lit.all() else _GUSTS[:1]
    costs = {
        (model := replace(plain, wander=wander, memory=memory, gusts=gust)): problem.cost(model)[0]
        for (wander, memory), gust in itertools.product(clouds, gusts)
    }
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < cost - _LEAD else plain


def separate(ledger: Ledger, spans: Sequence[Span], known: Known) -> Separation:
    """Each span needs three times of the ledger."""
    problem = _Problem(ledger, spans, known)
    model = _best(problem, _Model())
    if ledger.radiated is not None:
        other = _best(problem, _Model(stores=True))
        model = other if problem.cost(other)[0] < problem.cost(model)[0] - _LEAD else model
    found = problem.solved(model)
    low, high = (found.convection + side * 2 * found.convection_u for side in (-1, 1))
    if found.basis == "steady" and (high < _BELIEVABLE[0] or low > _BELIEVABLE[1]):
        return problem.solved(replace(model, wander=_WANDERS[0]))
    return found


def with_cooling(
    ledger: Ledger, spans: Sequence[Span], falling: Sequence[int], known: Known
) -> tuple[list[Span], Separation]:
    """Takes each of the spans that are `falling` to be dark, unless the record rules that out."""
    chosen, best = list(spans), separate(ledger, spans, known)
    for number in falling:
        tried = [*chosen[:number], replace(chosen[number], lit=False), *chosen[number + 1 :]]
        found = separate(ledger, tried, known)
        if found.cost < best.cost + _LEAD:
            chosen, best = tried, found
    return chosen, best


def doubts(found: Separation, share_u: float) -> list[str]:
    """`share_u` is the standard uncertainty that this leaves in the result, over the result."""
    remedy = "Give --dni or --convection, or record the cooling after the beam."
    if found.basis == "usual":
        return [
            "The flux changes in time. The result is its mean, and rests on a usual convection, "
            f"which leaves it uncertain by {share_u:.1%}. {remedy}"
        ]
    if found.basis == "steady" and not 1 < found.convection < 22 and share_u > 0.015:
        return [
            f"Convection comes out as {found.convection:.3g} W/m²/K. A flux that changes slowly "
            f"looks the same, and the interval allows for that. {remedy}"
        ]
    return [] if found.steady else ["The flux changes in time, and the result is its mean."]
