"""The power and the spot's place against time, from each frame's sums over the screen."""

import numpy as np
from numpy.polynomial import Polynomial

from ..base import ledger
from ..base.beam import Beam
from ..base.evidence import POWER, Course, Curve
from ..base.grid import Array
from ..base.ledger import Ledger, Span, running_sum
from ..base.sunlight import Known
from .film import FEWEST_FRAMES
from .heating import Heating
from .screen_balance import Weights

_PIECES = 24  # in which the spot's place is found
_FAR, _NEAR = 0.5, 0.15  # of the spot's sigma
_DIM, _FULL = 0.6, 0.93  # of the usual power
_LONGEST_ARRIVAL = 0.45  # of the fitted time


class Totals:
    """Heat that spreads along the screen stays in it, so its conductivity does not matter here."""

    def __init__(self, heating: Heating, known: Known) -> None:
        screen, exposure, times = heating.screen, heating.exposure, heating.source.times
        self._screen, self._lit = screen, len(exposure.fitted)
        moments, numbers = heating.moments, exposure.fitted
        opened = times[exposure.around_opening[1:]].mean()
        lead = (times[numbers[0]] - opened) * (heating.arrived and exposure.shutter_seen)
        end = times[numbers[-1]]
        spans = [Span(times[numbers[0]], end, lead, times[exposure.closing] - end)]
        if len(exposure.cooling) > 2 * FEWEST_FRAMES:
            cooling = heating.summed(exposure.cooling, Weights(times[exposure.cooling]))[1]
            moments, numbers = np.r_[moments, cooling], np.r_[numbers, exposure.cooling]
            spans.append(Span(times[exposure.cooling[0]], times[exposure.cooling[-1]]))
        self._times, self._moments = times[numbers], moments
        above = Polynomial([float(heating.level) - screen.ambient, 1.0])

        def mean(polynomial: Polynomial) -> Array:
            terms = np.asarray(polynomial(above).coef, float)
            return np.asarray(terms[0] + moments[:, : len(terms) - 1] @ terms[1:])

        self._rise = mean(Polynomial([0.0, 1.0]))
        glare = heating.reflected.mean() * (np.arange(len(numbers)) < self._lit)
        radiated = mean(screen.radiated()) - glare * screen.radiated().coef[1:2].sum()
        stored = mean(screen.metal.heat_stored(screen.ambient)) * screen.thickness
        record = Ledger(
            self._times,
            stored + running_sum(self._times, radiated),
            2 * running_sum(self._times, self._rise - glare),
            heating.mean_noise * screen.capacity,
        )
        falling = [1] if len(spans) > 1 and self._rise[-1] < self._rise[self._lit] else []
        self.found = ledger.with_cooling(record, spans, falling, known)[1]

    def _places(self) -> tuple[Array, Array, Array]:
        """Times, the power at each in any unit, and a row of x and y for each."""
        screen, times = self._screen, self._times[: self._lit]
        sums = self._moments[: self._lit, [0, 4, 5]]
        cooling = (2 * self.found.convection + screen.radiated().coef[1:2].sum()) / screen.capacity
        sums = sums + cooling * np.transpose([running_sum(times, each) for each in sums.T])
        bins = np.array_split(np.c_[times, sums], int(np.clip(self._lit // 4, 3, _PIECES)))
        means = np.array([each.mean(0) for each in bins])
        steps, power, right, up = np.diff(means, axis=0).T
        places = np.c_[right, up] / np.maximum(power, 1e-12)[:, None] + 0.5
        return means[:-1, 0] + steps / 2, power / steps, np.clip(places, 0, 1) * screen.target.size

    def settles(self, beam: Beam) -> float | None:
        """When a spot that slews in has arrived. None if it is there from the start."""
        times, power, places = self._places()
        usual, home = (np.median(each[len(each) // 2 :], 0) for each in (power, places))
        away = np.hypot(*(places - home).T) / np.nanmean(beam.sigma_m)
        if len(times) < 8 or not (away[0] > _FAR or power[0] < _DIM * usual):
            return None
        there = (away < _NEAR) & (power > _FULL * usual)
        at = int(there.argmax())
        # A spot that drifts all the while passes its middle place too, but does not stay.
        stays = np.median(away[at:]) < _NEAR / 2
        return float(times[at]) if 0 < at < _LONGEST_ARRIVAL * len(times) and stays else None

    def drift(self, beam: Beam) -> list[str]:
        thirds = [np.median(part, 0) for part in np.array_split(self._places()[2], 3) if len(part)]
        moved = 1.5 * float(np.hypot(*(thirds[-1] - thirds[0])))
        if not moved > 2 * _NEAR * np.nanmean(beam.sigma_m):
            return []
        return [f"The spot drifts by {moved:.2g} m, so the map is its mean. See --series and --at."]

    def course(self, mean: float) -> Course:
        """Of the absorbed power, with this mean flux [W/m²]."""
        spells, (width, height) = self.found.spells, self._screen.target.size
        times = np.concatenate([(one.times[1:] + one.times[:-1]) / 2 for one in spells])
        flux, u = (np.concatenate([getattr(one, n) for one in spells]) for n in ("flux", "flux_u"))
        known, _, places = self._places()
        centroid = np.transpose([np.interp(times, known, each) for each in places.T])
        centroid[len(spells[0].flux) :] = np.nan
        course = Course(POWER, "W", times, flux, u, centroid)
        return course.scaled(width * height * mean / spells[0].mean)

    def curve(self) -> Curve:
        times, left = (
            np.concatenate([getattr(one, name) for one in self.found.spells])
            for name in ("times", "residuals")
        )
        measured = np.interp(times, self._times, self._rise)
        return Curve("the screen's mean", times, measured, measured - left / self._screen.capacity)
