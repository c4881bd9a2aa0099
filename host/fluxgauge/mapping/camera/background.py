"""The light on a target that is not the beam's, told from the image itself."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..base import grid
from ..base.grid import Array, Mask

_BLOCKS = 64
_TAIL_SCALES = np.geomspace(0.15, 4, 15)


@dataclass(frozen=True)
class Background:
    plane: tuple[float, float, float]  # the level at the centre, and its rise to the right and up
    level_u: float
    roughness: float  # how far the dim parts stray from the plane

    def field(self, shape: grid.Shape) -> Array:
        x, y = grid.axes((1, 1), shape)
        level, right, up = self.plane
        return (level + right * (x - 0.5) + up * (y[:, None] - 0.5)).astype(np.float32)


def robust_fit(design: Array, values: Array) -> tuple[Array, float]:
    """Biweight least squares, which passes over markers and joints. Gives its scatter too."""
    weights = np.ones(len(values))
    for _ in range(8):
        fit = np.linalg.lstsq(design * weights[:, None], values * weights)[0]
        misses = values - design @ fit
        scatter = 1.4826 * float(np.median(np.abs(misses))) + 1e-9 * float(np.abs(values).max())
        weights = np.maximum(1 - np.square(misses / (5 * scatter + 1e-300)), 0)
    return fit, scatter


def estimate(image: Array) -> Background:
    """A plane under the dim parts of the image.

    The beam's own tail is fitted with it, so that a wide spot is not taken for background.
    """
    blocks = grid.block_means(image, _BLOCKS)
    x, y = (a.ravel() - 0.5 for a in np.meshgrid(*grid.axes((1, 1), blocks.shape)))
    values, plane = blocks.ravel(), np.c_[np.ones(x.size), x, y]
    dim = values <= np.median(values)
    above = values - plane @ robust_fit(plane[dim], values[dim])[0]
    weights = np.maximum(above - 0.1 * above.max(), 0) + 1e-300
    away = plane[:, 1:] - np.average(plane[:, 1:], 0, weights)
    spot = np.cov(away.T, aweights=weights / weights.max(), ddof=0) + np.eye(2) / _BLOCKS**2
    distance = np.einsum("pi,ij,pj->p", away, np.linalg.inv(spot), away) / 2
    planes = []
    for share in (0.35, 0.6):
        outer = (above <= np.quantile(above, share + 0.2)) & (
            distance >= np.quantile(distance, 1 - share)
        )
        outer = outer if outer.sum() > 12 else dim
        fits = [robust_fit(plane[outer], values[outer])]
        for scale in _TAIL_SCALES:
            tail = np.exp(-scale * (distance[outer] - distance[outer].min()))
            fit, scatter = robust_fit(np.c_[plane[outer], tail], values[outer])
            if fit[3] > 0 and scatter < 0.9 * fits[0][1]:
                fits.append((fit[:3], scatter))
        planes.append(min(fits, key=lambda pair: pair[1]))
    (first, scatter), (second, _) = planes
    level_u = float(np.hypot(first[0] - second[0], 3 * scatter / np.sqrt(0.35 * values.size)))
    return Background((float(first[0]), float(first[1]), float(first[2])), level_u, scatter)


def lit_part(rest: Array, roughness: float) -> Mask:
    """Where an image, less its background, holds the beam, with a margin for the beam's tail."""
    blocks = grid.block_means(rest, _BLOCKS)
    labels = scipy.ndimage.label(blocks > 3 * roughness)[0]
    bright = blocks >= min(max(10 * roughness, 0.02 * blocks.max()), blocks.max())
    lit = scipy.ndimage.binary_dilation(np.isin(labels, labels[bright]), iterations=3)
    rows, columns = (np.arange(n) * m // n for n, m in zip(rest.shape, lit.shape, strict=True))
    return np.asarray(lit[np.ix_(rows, columns)])
