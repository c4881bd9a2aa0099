"""Daylight on a real target, which is no plane of brightness and changes between two exposures.

Smooth surfaces are fitted where the beam is not, and carried on beneath it. Several are tried, each
with several margins around the beam. How far they disagree is the uncertainty.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..base import grid
from ..base.grid import Array, Mask
from .background import robust_fit

_BLOCKS = 64
_MARGINS = (3, 1.5, 5)  # in blocks. The first of these and of the degrees gives the result.
_LEAST_UNLIT = 0.35  # of the target
_PATCH_BLOCKS = 5  # over which a target's stains and shadings go together


@dataclass(frozen=True, eq=False)
class Daylight:
    field: Array  # what is to be taken from the image
    lit: Mask  # where the beam is, with a margin
    power_u: float  # as a share of the power
    roughness: float  # how far the unlit part strays from `field`
    bend: float  # how far `field` strays from a plane, or from the image without the beam


def _terms(shape: grid.Shape, degree: int, empty: Array | None) -> list[Array]:
    x, y = grid.axes((2, 2), shape)
    x, y = (x - 1).astype(np.float32), (y[:, None] - 1).astype(np.float32)
    pairs = itertools.product(range(degree + 1), repeat=2)
    terms = [x**right * y**up for right, up in pairs if right + up <= degree]
    return terms if empty is None else [*terms, empty]


def _fitted(blocks: Array, terms: list[Array], unlit: Mask) -> tuple[Array, Array, float]:
    """The coefficients, what they leave of the image, and its scatter where that is unlit."""
    design = np.stack(terms, -1).astype(float)
    fit, scatter = robust_fit(design[unlit], blocks[unlit])
    # The fit passes over the joints between panels, but they darken the lit part too.
    fit[0] += np.clip((blocks - design @ fit)[unlit], -5 * scatter, 5 * scatter).mean()
    return fit, blocks - design @ fit, scatter


def _core(rest: Array, scatter: float) -> Mask:
    smooth = scipy.ndimage.gaussian_filter(np.maximum(rest, -2 * scatter), 1)
    labels = scipy.ndimage.label(smooth > max(2 * scatter, 0.002 * smooth.max()))[0]
    return np.asarray(np.isin(labels, labels[smooth >= 0.25 * smooth.max()]) & (labels > 0))


def shows_nothing(image: Array, empty: Array | None) -> bool:
    """Whether it is nearly even, and nothing in it stands out from the target's own unevenness."""
    blocks = grid.block_means(image, _BLOCKS // 2).astype(float)
    coarse = None if empty is None else grid.block_means(empty, _BLOCKS // 2)
    low, high = np.percentile(blocks, [10, 99])
    if min(blocks.shape) < 8 or low < 0.6 * high:
        return False
    terms = _terms(blocks.shape, 4 if empty is None else 1, coarse)
    _, rest, scatter = _fitted(blocks, terms, np.ones(blocks.shape, bool))
    gained = 0 if coarse is None else np.median(blocks - coarse)
    # A wide beam raises the scatter itself, so what is left must also be faint.
    faint = scipy.ndimage.median_filter(rest, 3).max() < min(5 * scatter, 0.04 * high)
    return bool(faint and gained < 0.1 * high)


def estimate(
    image: Array, empty: Array | None, gauges: Sequence[tuple[float, float]]
) -> Daylight | None:
    """`gauges` are shares of the width and the height. None if the beam leaves too little unlit."""
    blocks = grid.block_means(image, _BLOCKS).astype(float)
    coarse = None if empty is None else grid.block_means(empty, _BLOCKS)
    degrees = (4, 3, 5) if empty is None else (3, 2, 4)
    rest = blocks if coarse is None else blocks - coarse
    rest = _fitted(rest, _terms(blocks.shape, 1, None), rest <= np.quantile(rest, 0.7))[1]
    core = rest > 0.25 * scipy.ndimage.gaussian_filter(rest, 1).max()
    for turn in range(5):
        away = scipy.ndimage.distance_transform_edt(~core)
        if not core.any() or (away > max(_MARGINS)).mean() < _LEAST_UNLIT:
            return None
        if turn < 4:
            terms = _terms(blocks.shape, min(2 + turn, degrees[0]), coarse)
            core = _core(*_fitted(blocks, terms, away > max(_MARGINS))[1:])

    rows, columns = blocks.shape
    cells = [
        (min(int((1 - y) * rows), rows - 1), min(int(x * columns), columns - 1)) for x, y in gauges
    ]
    fits, powers = [], []
    for margin, degree in itertools.product(_MARGINS, degrees):
        fits.append(_fitted(blocks, _terms(blocks.shape, degree, coarse), away > margin))
        rest = fits[-1][1]
        powers.append(rest[away <= margin].sum() / (sum(rest[cell] for cell in cells) or 1))
    (fit, rest, scatter), lit = fits[0], away <= _MARGINS[0]
    if not powers[0] > 0:
        return None
    stains = scatter * np.sqrt(lit.sum()) * _PATCH_BLOCKS / rest[lit].sum()
    power_u = float(
        np.hypot(np.sqrt(np.mean(np.square(np.divide(powers[1:], powers[0]) - 1))), stains)
    )
    surface = blocks - rest
    plain = (
        _fitted(surface, _terms(blocks.shape, 1, None), ~lit)[1]
        if coarse is None
        else surface - coarse
    )
    field = sum(
        np.float32(c) * term
        for c, term in zip(fit, _terms(image.shape, degrees[0], empty), strict=True)
    )
    down, across = (np.arange(n) * m // n for n, m in zip(image.shape, lit.shape, strict=True))
    bend = float(np.sqrt(np.square(plain).mean()))
    return Daylight(
        np.asarray(field, np.float32), lit[np.ix_(down, across)], power_u, scatter, bend
    )
