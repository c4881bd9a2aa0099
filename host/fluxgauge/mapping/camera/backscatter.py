"""How far a rough tile is from a Lambertian reflector: the thesis's error model."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...errors import InputError
from ..base.grid import Array

Line = tuple[float, float]  # slope for each degree of incidence, and the value at none


@dataclass(frozen=True)
class Backscatter:
    """error = A·sin(B·θ + C) + D, in degrees, with A to D linear in the angle of incidence.

    θ is the viewing angle from the normal, positive towards the source. The tile looks 1 − error
    times as bright as a Lambertian one.
    """

    a: Line
    b: Line
    c: Line
    d: Line
    rmse: float = float("nan")  # of the fit

    def error(self, incidence_deg: Array, view_deg: Array) -> Array:
        lines = (self.a, self.b, self.c, self.d)
        a, b, c, d = (slope * incidence_deg + start for slope, start in lines)
        return np.asarray(a * np.sin(np.radians(b * view_deg + c)) + d)


THESIS_TILES = Backscatter(
    (0.001418, 0.08151), (0.02676, -3.3133), (1.33, -50.868), (0.0006774, -0.079822), 0.015
)
"""The sandblasted ceramic tiles of the thesis, measured at 10° to 25° of incidence."""


def _model(numbers: Array, rmse: float = float("nan")) -> Backscatter:
    a, b, c, d = ((float(slope), float(start)) for slope, start in numbers.reshape(4, 2))
    return Backscatter(a, b, c, d, rmse)


def fit_backscatter(
    incidence_deg: ArrayLike, view_deg: ArrayLike, signal: ArrayLike
) -> Backscatter:
    """Fits the tiles' back-scatter model to goniometer readings.

    As in the thesis, the Lambertian reference is the best cosine through the readings at normal
    incidence, which are then left out. If there are none, it is the best cosine through all.

    Args:
        incidence_deg: The angle of incidence of each reading.
        view_deg: Its viewing angle.
        signal: The light that the whole lit patch sends that way, in any unit, for the same
            incident power throughout.

    Returns:
        The model.

    Raises:
        InputError: The readings are too few, or cover too few angles.
    """
    given = np.array([incidence_deg, view_deg, signal], float)
    incidence, view, seen = given[:, np.isfinite(given).all(0)]
    if (np.abs(view) > 85).any() or ((incidence < 0) | (incidence > 85)).any():
        raise InputError("Give incidence from 0 to 85 degrees, and the view from -85 to 85.")
    cosine, oblique = np.cos(np.radians(view)), incidence > 0
    angles = np.unique(incidence[oblique].round())
    if len(angles) < 2 or len(np.unique(np.c_[incidence, view][oblique], axis=0)) < 12:
        raise InputError("The fit needs 12 readings, at two or more angles of incidence above 0.")
    reference = ~oblique if (~oblique).sum() > 2 else oblique
    level = seen[reference] @ cosine[reference] / (cosine[reference] @ cosine[reference])
    if not level > 0:
        raise InputError("The goniometer's signal must be above zero.")
    errors = (1 - seen / (level * cosine))[oblique]
    usual = np.ravel([THESIS_TILES.a, THESIS_TILES.b, THESIS_TILES.c, THESIS_TILES.d])
    sizes = np.array([0.01, 0.2, 0.1, 3, 3, 60, 0.01, 0.2])

    def misses(numbers: Array) -> Array:
        # The slight pull settles B and C for tiles that hardly scatter back at all.
        model = _model(numbers).error(incidence[oblique], view[oblique])
        return np.append(model - errors, 1e-3 * (numbers - usual) / sizes)

    starts = [usual + np.eye(8)[5] * phase for phase in (0, 90, 180, -90)]
    best = min(
        (scipy.optimize.least_squares(misses, start, x_scale=sizes) for start in starts),
        key=lambda fit: fit.cost,
    )
    return _model(best.x, float(np.sqrt(np.mean(best.fun[: len(errors)] ** 2))))
