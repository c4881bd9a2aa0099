"""A spot that keeps its shape, and moves slowly over the plate through one stage."""

from dataclasses import dataclass

import numpy as np

from ..base import grid
from ..base.grid import Array, Shape, Size

PIECES = 16  # in time, in each of which the spot stands still
TERMS_U = np.repeat([0.05, 0.015, 0.008], 2)  # of the plate's side: x and y of each polynomial


@dataclass(frozen=True, eq=False)
class Drift:
    """The way from the spot's mean place, as Legendre's first three polynomials in time."""

    size: Size
    start: float
    end: float
    terms: Array  # as TERMS_U

    @property
    def edges(self) -> Array:
        return np.linspace(self.start, self.end, PIECES + 1)

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def polynomials(self, times: Array) -> Array:
        scaled = np.interp(times, (self.start, self.end), (-1, 1))
        return np.polynomial.legendre.legvander(scaled, len(TERMS_U) // 2)[:, 1:]

    def at(self, times: Array) -> Array:
        """A row of x and y [m] for each time."""
        return np.asarray(self.polynomials(times) @ self.terms.reshape(-1, 2) * max(self.size))

    def movers(self, shape: Shape) -> list[tuple[Array, Array]]:
        """For each piece, `down @ field @ across.T` is the field as it then lies."""
        found: list[tuple[Array, Array]] = []
        for right, up in self.at(self.middles) / self.size:
            down, across = (
                grid.cosines(n, (np.arange(n) + 0.5) / n - by) @ grid.cosines(n).T
                for n, by in zip(shape, (-up, right), strict=True)
            )
            found.append((down, across))
        return found

    def steps(self, under: Array | float, flux: Array) -> list[tuple[float, Array]]:
        pairs = zip(self.edges.tolist(), self.movers(flux.shape), strict=False)
        return [(time, under + down @ flux @ across.T) for time, (down, across) in pairs]
