"""A photograph of the target, made ready: linear, without its background, and on the grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..base import grid
from ..base.grid import Array, Mask
from ..base.perspective import View
from ..base.target import Target
from . import background as backgrounds

_PATCH = 1  # cells on each side of a patch's centre
_FAR = 2.5  # times as far from the head as the nearest patches
_CEILINGS = (255, 1023, 4095, 16383, 65520, 65535)


@dataclass(frozen=True, eq=False)
class Photograph:
    target: Target
    luminance: Array
    saturated: Mask
    noise: float
    warnings: tuple[str, ...]

    def _cell(self, x: float, y: float) -> tuple[float, float]:
        rows, columns = self.luminance.shape
        return (1 - y / self.target.height_m) * rows - 0.5, x / self.target.width_m * columns - 0.5

    @property
    def _head(self) -> tuple[float, float]:
        """The radius of a gauge's head in rows and columns, with a margin for blur and aim."""
        radius = self.target.gauge_diameter_m / 2
        rows, columns = self.luminance.shape / np.array(self.target.size[::-1]) * radius * 1.2 + 1.5
        return rows, columns

    def beside(self, field: Array | Mask, x: float, y: float, away: float = 1) -> Array:
        """The means of the four 3 × 3 patches around a head, without a pair that leaves the map."""
        (row, column), (tall, wide) = self._cell(x, y), self._head
        means = []
        for down, right in ((tall + _PATCH + 0.5, 0), (0, wide + _PATCH + 0.5)):
            pair = [_patch(field, row + s * down, column + s * right) for s in (-away, away)]
            means += pair if np.isfinite(pair).all() else []
        return np.array(means)

    def at_head(self, x: float, y: float) -> tuple[float, float]:
        """The luminance that a head hides, and its standard uncertainty. NaN at the very edge."""
        near, far = (self.beside(self.luminance, x, y, away) for away in (1, _FAR))
        if not near.size:
            return math.nan, math.nan
        if near.size != far.size or min(near.min(), far.min()) <= 3 * self.noise:
            # Where the patches are this dim, their difference shows how steep the spot is.
            level = float(near.mean())
            return level, math.hypot(self.noise / 6, near.var() / (abs(level) + 1e-30))
        # A plain mean is too high on a spot's flank and too low at its top. In logarithms the
        # flank is nearly straight, and patches further out show the curve that is left.
        inner, outer = np.log(near).mean(), np.log(far).mean()
        curve = (outer - inner) / (_FAR**2 - 1)
        level = math.exp(inner - curve)
        return level, math.hypot(self.noise / 5, 0.2 * curve * level)

    def without_heads(self, field: Array) -> Array:
        """With the black heads of the target's gauges bridged."""
        field, (tall, wide) = field.copy(), self._head
        for x, y in self.target.places.values():
            row, column = self._cell(x, y)
            rows = np.arange(max(int(row - tall) - 3, 0), min(int(row + tall) + 5, len(field)))
            columns = np.arange(
                max(int(column - wide) - 3, 0), min(int(column + wide) + 5, len(field.T))
            )
            distance = np.hypot((rows[:, None] - row) / tall, (columns - column) / wide)
            near, head = field[np.ix_(rows, columns)], distance < 1
            if head.any() and (~head).sum() > 12:
                # A fitted surface, since one through the noisy rim would overshoot.
                down, right = (
                    a / tall for a in np.meshgrid(rows - row, columns - column, indexing="ij")
                )
                terms = np.stack([down**0, down, right, down * right, down**2, right**2], -1)
                near[head] = terms[head] @ np.linalg.lstsq(terms[~head], near[~head])[0]
                field[np.ix_(rows, columns)] = near
        return field


def _patch(field: Array | Mask, row: float, column: float) -> float:
    """The mean over a square whose centre may lie between cells."""
    parts = []
    for centre, length in zip((row, column), field.shape, strict=True):
        cells = np.arange(int(np.floor(centre)) - _PATCH, int(np.ceil(centre)) + _PATCH + 1)
        if cells[0] < 0 or cells[-1] >= length:
            return float("nan")
        parts.append((cells, np.clip(_PATCH + 1 - np.abs(cells - centre), 0, 1) / (2 * _PATCH + 1)))
    (rows, down), (columns, across) = parts
    return float(down @ field[np.ix_(rows, columns)] @ across)


def _clipped(image: Array, inside: Mask, ceiling: float | None) -> Mask:
    if ceiling is not None:
        return inside & (image >= ceiling)
    values = image[inside]
    top = values.max()
    at_top = np.count_nonzero(values == top)
    # A spot's brightest level is its rarest, unless all that is brighter has been piled onto it.
    below = values[values < top].max(initial=-np.inf)
    piled = at_top >= 8 and at_top > 4 * np.count_nonzero(values == below) and np.isfinite(below)
    return np.asarray(inside & (image == top) & bool(top in _CEILINGS or piled))


def prepare(
    image: Array,
    target: Target,
    *,
    dark: Array | float = 0.0,
    flat: Array | None = None,
    saturated: Mask | None = None,
    saturation: float | None = None,
) -> Photograph:
    """`dark` is subtracted. `flat` is the target under even light, and is divided out."""
    image = np.asarray(image, np.float32)
    view = View(target, image.shape)
    for name, other in (("background", dark), ("reflectivity", flat), ("saturation", saturated)):
        if other is not None and np.shape(other) not in ((), image.shape):
            raise InputError(f"The {name} image differs in size from the image.")
    level = (image - np.asarray(dark, np.float32))[view.box]
    holes = ~np.isfinite(level)
    if flat is not None:
        even = np.asarray(flat, np.float32)[view.box]
        usual = np.median(even[view.inside & np.isfinite(even)]) if np.isfinite(even).any() else 0
        if not usual > 0:
            raise InputError("The reflectivity image is dark. Take it under even light.")
        holes |= ~(even > 0.3 * usual)  # a marker or a head reflects too little to be divided out
        level = level * usual / np.where(holes, usual, even)
    lost = int(np.count_nonzero(holes & view.inside))
    if lost > 0.3 * view.inside.sum():
        raise InputError("Over 30% of the target's pixels have no value.")
    clipped = _clipped(image[view.box], view.inside & ~holes, saturation)
    clipped = clipped if saturated is None else clipped | (saturated[view.box] & view.inside)
    warnings = list(view.warnings)
    if holes.any():
        level = grid.nearest_filled(level, holes)
    if lost and flat is None:
        warnings.append(f"{lost} pixels have no value, and are filled from their neighbours.")
    noise = grid.spread(np.diff(level[:: 1 + len(level) // 200], 2, axis=1)) / np.sqrt(6)
    on_grid = view.rectified(clipped.astype(np.float32), 1) > 0.25
    return Photograph(target, view.rectified(level, 1), on_grid, noise, tuple(warnings))


def without_background(photograph: Photograph) -> tuple[Photograph, backgrounds.Background]:
    """Less the plane that the image's own dim parts show. Markers and unlit parts become zero."""
    found = backgrounds.estimate(photograph.luminance)
    plane = found.field(photograph.luminance.shape)
    rest = photograph.luminance - plane
    marker = rest < -(6 * photograph.noise + 0.05 * np.abs(plane) + 3 * found.level_u)
    # A real background is no plane, and over a whole target its remains would outweigh a spot.
    beam = backgrounds.lit_part(rest, found.roughness) & ~marker
    return replace(photograph, luminance=np.where(beam, rest, np.float32(0))), found
