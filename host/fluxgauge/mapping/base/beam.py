"""The figures that describe a spot."""

from dataclasses import dataclass

import numpy as np

from .grid import Array, Size, axes, block_means, spread
from .target import Aperture, Point

_MOST_CELLS = 1200  # a side; finer maps are averaged down first
_FEWEST_CELLS = 400  # a side, for the edges of circles and apertures


@dataclass(frozen=True)
class Beam:
    """All describe the part of the spot that is on the target. NaN means "cannot be said"."""

    peak: float  # in the map's unit, averaged over enough cells to be clear of their noise
    peak_at_m: Point
    centroid_m: Point
    sigma_m: Point  # second-moment widths in x and y
    sigma_principal_m: Point  # along the long and the short axis
    angle_deg: float  # of the long axis, anticlockwise from x
    fwhm_m: Point  # between the outermost half-peak crossings through the peak, in x and y
    d90_m: float  # of the circle about the centroid that holds 90% of the power
    edge_share: float  # flux along the brightest part of the edge, over the peak


def _running_mean(values: Array, reach: int) -> Array:
    for _ in range(2):
        sums = np.cumsum(np.pad(values, ((reach + 1, reach), (0, 0)), mode="edge"), 0, dtype=float)
        values = ((sums[2 * reach + 1 :] - sums[: -2 * reach - 1]) / (2 * reach + 1)).T
    return values


def denoised(flux: Array) -> Array:
    """Averaged until the noise is 0.1% of the peak, but over no more than a tenth of the spot."""
    if min(flux.shape) < 8:
        return flux
    top = float(flux.max())
    lit = flux > top / 2
    most = int(np.sqrt(lit.sum()) / 20)
    # Grain may be several cells across, so it is looked for at the widest spacing too.
    noise = max(
        spread(np.diff(flux[:, ::step], 4, axis=1)[lit[:, ::step][:, 2:-2]]) / np.sqrt(70) * step
        for step in {1, max(most, 1)}
    )
    reach = min(int((noise / (0.001 * top) + 1) / 2), most)
    return _running_mean(flux, reach) if reach else flux


def _full_width(profile: Array, length: float) -> float:
    half = profile.max() / 2
    first, last = np.flatnonzero(profile >= half)[[0, -1]]
    if first == 0 or last == len(profile) - 1:
        return float("nan")
    beyond = sum(
        (profile[inner] - half) / (profile[inner] - profile[outer])
        for inner, outer in ((first, first - 1), (last, last + 1))
    )
    return float((last - first + beyond) * length / len(profile))


def _finer(flux: Array) -> Array:
    down, across = (-(-_FEWEST_CELLS // length) for length in flux.shape)
    return flux.repeat(down, 0).repeat(across, 1)


def enclosed(flux: Array, size: Size, centre: Point) -> tuple[Array, Array]:
    """Diameters of circles about `centre`, and the share of the power inside each."""
    flux = _finer(block_means(flux, _MOST_CELLS))
    x, y = axes(size, flux.shape)
    step = min(x[1] - x[0], y[0] - y[1]) / 2
    rings = np.hypot(x - centre[0], y[:, None] - centre[1]) / step
    held = np.cumsum(np.r_[0, np.bincount(rings.astype(int).ravel(), flux.ravel())]) / flux.sum()
    return 2 * step * np.arange(len(held)), held


def _enclosing_diameter(flux: Array, size: Size, centre: Point, share: float) -> float:
    diameters, held = enclosed(flux, size, centre)
    ring = int(np.argmax(held >= share))
    return float(np.interp(share, held[ring - 1 : ring + 1], diameters[ring - 1 : ring + 1]))


def share_inside(flux: Array, size: Size, aperture: Aperture) -> float:
    """The share of the power on the target that falls in the aperture."""
    flux = _finer(block_means(flux, _MOST_CELLS))
    x, y = axes(size, flux.shape)
    step_x, step_y = x[1] - x[0], y[0] - y[1]
    centre = aperture.centre_m or (size[0] / 2, size[1] / 2)
    right, up = np.abs(x - centre[0]), np.abs(y - centre[1])[:, None]

    def covered(distance: Array, across: float | None, step: float) -> Array:
        return np.clip(((across or 0) / 2 - distance) / step + 0.5, 0, 1)

    if aperture.diameter_m:
        inside = covered(np.hypot(right, up), aperture.diameter_m, max(step_x, step_y))
    else:
        inside = covered(right, aperture.width_m, step_x) * covered(up, aperture.height_m, step_y)
    return float((flux * inside).sum() / flux.sum())


def describe(flux: Array, size: Size) -> Beam:
    """The figures of a map whose total is above zero."""
    flux = block_means(flux, _MOST_CELLS)
    x, y = axes(size, flux.shape)
    weights = flux / flux.sum()
    columns, rows = weights.sum(0), weights.sum(1)
    centroid = float(columns @ x), float(rows @ y)
    right, up = x - centroid[0], y - centroid[1]
    xx, yy, xy = columns @ right**2, rows @ up**2, up @ weights @ right
    half_difference = np.hypot((xx - yy) / 2, xy)
    moments = np.array([xx, yy, (xx + yy) / 2 + half_difference, (xx + yy) / 2 - half_difference])
    sigma = np.sqrt(np.where(moments > 0, moments, np.nan)).tolist()
    smooth = denoised(flux)
    row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    peak = float(smooth[row, column])
    edges = (smooth[:1], smooth[-1:], smooth[:, :1], smooth[:, -1:])
    on_target = 0 <= centroid[0] <= size[0] and 0 <= centroid[1] <= size[1]
    return Beam(
        peak=peak,
        peak_at_m=(float(x[column]), float(y[row])),
        centroid_m=centroid,
        sigma_m=(sigma[0], sigma[1]),
        sigma_principal_m=(sigma[2], sigma[3]),
        angle_deg=float(np.degrees(np.arctan2(2 * xy, xx - yy) / 2)),
        fwhm_m=(_full_width(smooth[row], size[0]), _full_width(smooth[:, column], size[1])),
        d90_m=_enclosing_diameter(flux, size, centroid, 0.9) if on_target else float("nan"),
        edge_share=max(float(block_means(edge, 12).max()) for edge in edges) / peak,
    )
