"""Finds a bright, four-sided target in a photograph."""

import itertools

import numpy as np
import scipy

from ...errors import InputError
from ..base.grid import Array, Mask
from ..base.target import Point

_SEARCH_PIXELS = 400  # along the longer side
_LEVELS = np.arange(10, 99.5)  # percentiles of brightness, at which an outline is sought
_NECK = 11  # of those pixels
_SMALLEST = 0.01  # of the image
_LEAST_FILL = 0.9
_LEAST_EDGE = 0.06  # the step in brightness, as a share, that half of each side must have
_ALONG = np.linspace(0.08, 0.92, 60)


def _area(points: Array) -> float:
    x, y = points.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _four_corners(region: Mask) -> Array:
    """Of the region's hull, clockwise on the screen from the top left."""
    points = np.argwhere(region & ~scipy.ndimage.binary_erosion(region))[:, ::-1] + 0.5
    hull = points[scipy.spatial.ConvexHull(points, qhull_options="QJ").vertices]
    while len(hull) > 4:
        before, after = np.roll(hull, 1, 0) - hull, np.roll(hull, -1, 0) - hull
        lost = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        hull = np.delete(hull, lost.argmin(), 0)
    return np.asarray(np.roll(hull, -int(hull.sum(1).argmin()), 0))


def _edge(logs: Array, start: Array, end: Array, reach: float) -> tuple[Array, float]:
    """The line near this side where it gets darker outwards, and the step that most of it has."""
    outward = (end - start)[::-1] * (1, -1) / np.linalg.norm(end - start)
    offsets = np.linspace(-reach, reach, 61)
    places = start + _ALONG[:, None, None] * (end - start) + offsets[:, None] * outward
    seen = scipy.ndimage.map_coordinates(logs, places.T[::-1] - 0.5, order=1, mode="nearest").T
    falls = -scipy.ndimage.gaussian_filter1d(seen, 2, order=1, mode="nearest")
    # A marker's or a cloud's strong edge, along part of the side, must not outweigh a faint one.
    marks = np.clip(falls / np.percentile(np.abs(falls), 90), 0, 1) ** 2
    best, ends = -np.inf, [0, 0]
    for tried in itertools.product(range(6, 55, 2), repeat=2):
        line = np.interp(_ALONG, (0, 1), tried).round().astype(int)
        if (score := marks[np.arange(len(_ALONG)), line].mean()) > best:
            best, ends = score, list(tried)
    near = np.abs(np.arange(61) - np.interp(_ALONG, (0, 1), ends)[:, None]) <= 5
    weights = np.square(np.maximum(falls, 0) * near) + 1e-30
    slope, at_start = scipy.stats.siegelslopes(weights @ offsets / weights.sum(1), _ALONG)
    line = np.c_[[start + at_start * outward, end + (at_start + slope) * outward], [1, 1]]
    sudden = np.maximum(falls - np.median(falls, 1, keepdims=True), 0) * near
    return np.cross(*line), float(np.median(sudden.sum(1)))


def _sharpened(logs: Array, corners: Array, reach: float) -> tuple[Array, float]:
    """The corners where the sides' own lines meet, and the weakest side's step."""
    sides = [_edge(logs, corners[n], corners[(n + 1) % 4], reach) for n in range(4)]
    met = np.array([np.cross(sides[n - 1][0], sides[n][0]) for n in range(4)])
    return met[:, :2] / met[:, 2:], min(step for _, step in sides)


def _outlines(small: Array) -> list[Array]:
    """Of the four-sided regions that hold the spot, at any level of brightness."""
    smooth = scipy.ndimage.median_filter(small, 3)
    spot = np.unravel_index(scipy.ndimage.gaussian_filter(smooth, 6).argmax(), small.shape)
    found: list[Array] = []
    for level in np.unique(np.percentile(smooth, _LEVELS)):
        bright = scipy.ndimage.binary_fill_holes(smooth > level)  # markers are holes
        # Opening cuts the struts and gaps by which the target touches other bright things.
        labels = scipy.ndimage.label(scipy.ndimage.grey_opening(bright, _NECK))[0]
        region = (labels == labels[spot]) & (labels > 0)
        in_view = region[1:-1, 1:-1].sum() == region.sum()
        if in_view and region.mean() > _SMALLEST and _area(corners := _four_corners(region)) > 0:
            fill = region.sum() / _area(corners)
            new = all(np.abs(corners - other).max() > 3 for other in found)
            found += [corners] * bool(new and _LEAST_FILL < fill < 1.2)
    return found


def find_corners(image: Array) -> tuple[Point, Point, Point, Point]:
    """Finds the corners of a target that is brighter than what lies around it.

    Args:
        image: Values that are linear in luminance, with row 0 at the top. The spot must be the
            brightest large thing in it, and the whole target must be in view.

    Returns:
        Column and row of the top left, top right, bottom right and bottom left.

    Raises:
        InputError: No four straight edges enclose the spot.
    """
    image = np.nan_to_num(np.asarray(image, np.float32))
    logs = np.log(np.maximum(image, 0) + 0.02 * max(float(image.mean()), 1e-30))
    step = -(-max(image.shape) // _SEARCH_PIXELS)
    rows, columns = (length // step for length in image.shape)
    small = logs[: rows * step, : columns * step].reshape(rows, step, columns, step).mean((1, 3))
    logs = scipy.ndimage.gaussian_filter(logs, max(step / 4, 0.6))
    outlines = _outlines(small) if min(rows, columns) >= 16 else []
    with np.errstate(all="ignore"):
        tried = [_sharpened(logs, step * corners, 10 * step) for corners in outlines]
    corners, edge = max(tried, key=lambda one: one[1], default=(np.zeros((4, 2)), 0.0))
    if not edge > _LEAST_EDGE or not np.isfinite(corners).all():
        raise InputError(
            "The target's corners were not found. It must be brighter than what lies around it, "
            "with four straight edges in view. Give the corners as numbers."
        )
    corners = np.clip(_sharpened(logs, corners, 3 * step)[0], 0, image.shape[::-1])
    a, b, c, d = ((round(column, 1), round(row, 1)) for column, row in corners.tolist())
    return a, b, c, d
