"""Transient conduction in a plate, with convection and radiation from every surface.

Eq. 5 and 10 of Stokos et al. Each cosine mode of the plate is advanced exactly, and only the losses
are stepped, so the time step is not bound by the thin cells through the depth.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from fluxgauge_protocol.equations import SIGMA

from ...errors import InputError
from ..base.grid import Array, Shape, cosines, sampling
from ..base.materials import Material
from ..base.slab import Slab, relaxed
from ..base.sunlight import STEADY, Sunlight
from ..base.target import Target

Steps = Sequence[tuple[float, Array]]

_MOST_STEPS = 200_000
_MOST_VALUES = 100_000_000


@dataclass(frozen=True, eq=False)
class PlateHistory:
    """Temperatures [K] of a plate. The faces are [time, row, column], with row 0 at the top."""

    target: Target
    times_s: Array
    front: Array
    back: Array
    mean: Array  # over the whole volume

    def thermocouples(self) -> dict[str, Array]:
        """The back face at each of the target's points."""
        names = list(self.target.places)
        weights = sampling(self.target.size, self.back.shape[1:], self.target.positions(names))
        return dict(zip(names, np.tensordot(weights, self.back, ((1, 2), (1, 2))), strict=True))


@dataclass(frozen=True)
class Plate:
    target: Target
    metal: Material
    ambient: float
    convection: float
    sun: Sunlight = STEADY  # multiplies every flux

    @property
    def faces(self) -> int:
        """How many are open to the air."""
        return 1 if self.target.backing else 2

    @property
    def emissivity(self) -> float:
        """The sum over those faces."""
        return self.target.emissivity_front + self.target.emissivity_back * (self.faces - 1)

    @property
    def capacity(self) -> float:
        """J/m²/K, at the ambient temperature."""
        return self.metal.capacity_at(self.ambient) * self.target.needed("thickness_m")

    @property
    def diffusivity(self) -> float:
        return self.metal.conductivity_at(self.ambient) / self.metal.capacity_at(self.ambient)

    @property
    def crossing_s(self) -> float:
        """About how long heat takes to get through."""
        return self.target.needed("thickness_m") ** 2 / self.diffusivity

    def loss_coefficient(self, rise: float = 0) -> float:
        """W/m²/K of surface, for a small change about this rise."""
        return (
            self.convection + 4 * self.emissivity / self.faces * SIGMA * (self.ambient + rise) ** 3
        )

    def lateral_rates(self, shape: Shape) -> Array:
        """How fast conduction flattens each cosine mode [1/s]."""
        down = np.arange(shape[0])[:, None] / self.target.height_m
        across = np.arange(shape[1]) / self.target.width_m
        return np.asarray(self.diffusivity * np.pi**2 * (down**2 + across**2))

    def mode_rates(self, shape: Shape, rise: float = 0) -> Array:
        """The same with the losses, about this rise."""
        return self.lateral_rates(shape) + self.faces * self.loss_coefficient(rise) / self.capacity

    def loss(self, rise: Array, emissivity: float) -> Array:
        squared = np.square(np.maximum(self.ambient + rise, 0))  # a trial flux may be negative
        radiated = emissivity * SIGMA * (squared * squared - self.ambient**4)
        return np.asarray(self.convection * rise + radiated)


class _Solver:
    """Its state is the modes of the stored heat, in kelvin at the ambient heat capacity."""

    def __init__(self, plate: Plate, shape: Shape, layers: int) -> None:
        self._plate = plate
        self._thickness = plate.target.needed("thickness_m")
        self._depth, self._down, self._across = (cosines(n) for n in (layers, *shape))
        through = (
            2 * layers / self._thickness * np.sin(np.arange(layers) * np.pi / 2 / layers)
        ) ** 2
        self._conduction = plate.lateral_rates(shape) + plate.diffusivity * through[:, None, None]
        self._cooling = max(2 * plate.loss_coefficient() / plate.capacity, 1e-9)
        self._rates = self._conduction + self._cooling
        stored = plate.metal.heat_stored(plate.ambient).coef
        potential = plate.metal.conduction_potential(plate.ambient).coef
        self._stored, self._potential = stored / stored[1], potential / potential[1]
        self._varying = len(stored) + len(potential) > 4
        self.state: Array = np.zeros((layers, *shape))
        self._hottest = 0.0
        self._slab = Slab(plate.target.backing, shape) if plate.target.backing else None

    def _modes(self, field: Array) -> Array:
        return np.tensordot(self._depth.T, self._down.T @ field @ self._across, 1)

    def fields(self, state: Array) -> tuple[Array, Array]:
        """The stored heat and the rise in temperature, [layer, row, column]."""
        rise = heat = np.tensordot(self._depth, self._down @ state @ self._across.T, 1)
        if len(self._stored) > 2:
            slope = self._stored[1:] * np.arange(1, len(self._stored))
            for _ in range(3):
                rise = rise - (polyval(rise, self._stored) - heat) / polyval(rise, slope)
        return heat, rise

    def _sources(self, state: Array, absorbed: Array) -> Array:
        plate, target = self._plate, self._plate.target
        heat, rise = self.fields(state)
        self._hottest = float(rise.max())
        layers, rows, columns = rise.shape
        gained = np.zeros_like(rise)  # W/m², as if each layer were the whole plate
        gained[0] += layers * (absorbed - plate.loss(rise[0], target.emissivity_front))
        if not self._slab:
            gained[-1] -= layers * plate.loss(rise[-1], target.emissivity_back)
        emissivity = plate.emissivity / plate.faces
        for end in (0, -1) if rows > 1 else ():
            sides = self._thickness * rows / target.height_m
            gained[:, end] -= sides * plate.loss(rise[:, end], emissivity)
            sides = self._thickness * columns / target.width_m
            gained[:, :, end] -= sides * plate.loss(rise[:, :, end], emissivity)
        sources = self._modes(gained / plate.capacity) + self._cooling * state
        if self._varying:
            sources -= self._conduction * self._modes(polyval(rise, self._potential) - heat)
        return sources

    def longest_step(self, absorbed: Array) -> float:
        plate = self._plate
        loss = 2 * abs(plate.loss_coefficient(max(self._hottest, 0))) + 1e-9
        thin = loss * self._thickness < plate.metal.conductivity_at(plate.ambient)
        capacity = plate.capacity / (1 if thin else len(self.state))
        # The losses are far from straight over more than a few tens of kelvin.
        return min(0.1 * capacity / loss, 40 * capacity / (float(np.abs(absorbed).max()) + 1e-9))

    def advance(self, step: float, absorbed: Array) -> None:
        """The second-order exponential scheme of Cox and Matthews."""
        first, before = self._sources(self.state, absorbed), self.state
        gain = relaxed(self._rates, step)
        guess = self.state + gain * (first - self._rates * self.state)
        change = self._sources(guess, absorbed) - first
        self.state = guess + change * (step - gain) / (self._rates * step)
        if self._slab:
            old, new = (self.fields(state)[1].mean(0) for state in (before, self.state))
            steady, per_kelvin = self._slab.uptake(step, old)
            cooled = (steady + per_kelvin * (new - old)) / (self._plate.capacity + per_kelvin)
            self._slab.advance(step, new - cooled - old)
            self.state = self.state - self._modes(np.broadcast_to(cooled, before.shape))


def march(plate: Plate, steps: Steps, times: Array, layers: int = 1) -> Iterator[Array]:
    """The rise [layer, row, column] at each time. Each step is a time and the absorbed flux."""
    solver = _Solver(plate, steps[0][1].shape, layers)
    now, taken = steps[0][0], 0
    for time in times:
        while now < time:
            absorbed = next(flux for start, flux in reversed(steps) if start <= now)
            until = min([time, *(start for start, _ in steps if start > now)])
            end = min(until, now + solver.longest_step(absorbed))
            taken += 1
            with np.errstate(over="ignore", invalid="ignore"):
                solver.advance(end - now, absorbed * plate.sun.mean(now, end))
            if taken > _MOST_STEPS + len(times) or not np.isfinite(solver.state).all():
                raise InputError(
                    "The plate changes too fast to follow for so long. Check its properties and "
                    "the unit of time, or take a shorter span."
                )
            now = end
        yield solver.fields(solver.state)[1]


def simulate_plate(
    target: Target,
    flux: Array | Steps,
    times_s: ArrayLike,
    *,
    convection_w_m2_k: float = 10.0,
    ambient_k: float = 293.15,
    layers: int = 5,
) -> PlateHistory:
    """Simulates how a plate heats under a beam, from the ambient temperature.

    Args:
        target: The target, from `read_target`.
        flux: Incident W/m² in cells that cover the target, from time zero on; or a list of times
            [s], each with the flux from then on. The cells should be under half of the spot's
            sigma.
        times_s: When to give the temperatures.
        convection_w_m2_k: The heat transfer coefficient of every surface.
        ambient_k: The temperature of air and surroundings.
        layers: Cells through the depth. One is the thin plate, with no gradient.

    Returns:
        The temperatures [K] of both faces at each time.

    Raises:
        InputError: The target lacks a property of the plate, or the result would be too large.
    """
    given = [(0.0, flux)] if isinstance(flux, np.ndarray) else flux
    steps = [(t, target.needed("absorptivity") * np.asarray(q, float)) for t, q in given]
    times = np.asarray(times_s, float)
    shapes = {q.shape for _, q in steps}
    if len(shapes) != 1 or steps[0][1].ndim != 2 or not all(np.isfinite(q).all() for _, q in steps):
        raise InputError("The flux must be finite, in two-dimensional arrays of one shape.")
    if times.ndim != 1 or not all(
        np.isfinite(t).all() and (np.diff(t) > 0).all() for t in (times, [t for t, _ in steps])
    ):
        raise InputError("The times must be finite, and must rise.")
    if not 1 <= layers <= 200 or convection_w_m2_k < 0 or ambient_k <= 0:
        raise InputError("Give 1 to 200 layers, a convection of 0 or more, and ambient in kelvin.")
    if len(times) * steps[0][1].size > _MOST_VALUES:
        raise InputError("Times × cells is over the limit of 100 million. Ask for fewer.")
    plate = Plate(target, target.metal(), ambient_k, convection_w_m2_k)
    front, back = np.empty((2, len(times), *shapes.pop()))
    mean = np.empty(len(times))
    for at, rise in enumerate(march(plate, steps, times, layers)):
        front[at], back[at], mean[at] = _face(rise), _face(rise[::-1]), rise.mean()
    return PlateHistory(target, times, front + ambient_k, back + ambient_k, mean + ambient_k)


def _face(rise: Array) -> Array:
    """From the means of the three outer layers, between which the profile is a parabola."""
    return np.asarray((11 * rise[0] - 7 * rise[1] + 2 * rise[2]) / 6 if len(rise) > 2 else rise[0])
