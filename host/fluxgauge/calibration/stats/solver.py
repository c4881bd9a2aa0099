"""Linear least squares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Columns that are this nearly dependent, after scaling, carry no information in doubles.
_SINGULAR = 1e-13


class SingularError(ValueError):
    """The columns are linearly dependent, so no one solution is best."""


def least_squares(
    design: Floats, observed: Floats, weights: Floats | None = None, unique: bool = True
) -> Floats:
    """The coefficients that minimise the weighted sum of squared residuals.

    Eq. 9's last regressor is 10⁹ times the others, so the columns are scaled to unit length and
    the problem is solved by singular values, never by the normal equations. Dependent columns raise
    SingularError, unless the solution need not be `unique`.
    """
    if weights is not None:
        root = np.sqrt(weights)
        design, observed = design * root[:, None], observed * root
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1
    solution, _, rank, _ = np.linalg.lstsq(design / scale, observed, rcond=_SINGULAR)
    if unique and rank < design.shape[1]:
        raise SingularError
    return np.asarray(solution / scale, float)
