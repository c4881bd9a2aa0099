"""What a plate's flux is taken to be like, before its thermocouples are seen.

The flux is a Gaussian beam plus a Gaussian process, which takes up whatever shape the beam lacks.
The process's size and smoothness, and the thermocouples' disagreement, are those most likely to
have given the data.
"""

import numpy as np
import scipy

from ..base import grid
from ..base.grid import Array, Shape, Size

_DISAGREEMENTS = (0.0003, 0.002, 0.006, 0.015, 0.04)


def _gaussian(size: Size, shape: Shape, p: Array) -> tuple[Array, Array]:
    """A beam, flattened, and its derivatives by its height, centre, and the three of its shape."""
    x, y = grid.axes(size, shape)
    right, up = (a.ravel() / max(size) for a in np.meshgrid(x - p[1], y - p[2]))
    wide, high = np.exp(p[3]), np.exp(p[4])
    u, v = wide * right + p[5] * up, high * up
    unit = np.exp(-(u * u + v * v) / 2)
    by = [
        u * wide / max(size),
        (u * p[5] + v * high) / max(size),
        -u * wide * right,
        -v * v,
        -u * up,
    ]
    return p[0] * unit, np.transpose([unit, *(p[0] * unit * factor for factor in by)])


def _best_beam(size: Size, flux: Array, response: Array, data: Array) -> tuple[Array, Array]:
    """The Gaussian that best gives the data, and how it may vary, sought from this flux."""
    x, y = grid.axes(size, flux.shape)
    sign = np.sign(flux.ravel()[np.abs(flux).argmax()]) or 1.0
    weights = np.maximum(sign * flux - 0.1 * np.abs(flux).max(), 0) + 1e-30
    weights /= weights.sum()
    centre = weights.sum(0) @ x, weights.sum(1) @ y
    widths = np.sqrt([weights.sum(0) @ (x - centre[0]) ** 2, weights.sum(1) @ (y - centre[1]) ** 2])
    sharpest = np.log(max(flux.shape))
    start = np.clip(np.log(max(size) / (widths + 1e-9)), 0, sharpest - 0.1)
    fit = scipy.optimize.least_squares(
        lambda p: response @ _gaussian(size, flux.shape, p)[0] - data,
        [sign * np.abs(flux).max(), *centre, *start, 0],
        lambda p: response @ _gaussian(size, flux.shape, p)[1],
        bounds=(
            [-np.inf, -size[0], -size[1], -2, -2, -60],
            [np.inf, 2 * size[0], 2 * size[1], sharpest, sharpest, 60],
        ),
        x_scale="jac",
        max_nfev=25,
        ftol=1e-4,
    )
    beam, slopes = _gaussian(size, flux.shape, fit.x)
    width = max(size) * np.exp(-fit.x[3:5].mean())
    return beam, slopes * 0.3 * np.array([fit.x[0], width, width, 1, 1, max(size) / width])


def roots(size: Size, shape: Shape, length: float) -> tuple[Array, Array]:
    """Square roots of a Gaussian correlation across and down, without their negligible part."""
    found = []
    for places in grid.axes(size, shape):
        sizes, vectors = np.linalg.eigh(np.exp(-0.5 * ((places - places[:, None]) / length) ** 2))
        kept = sizes > 1e-5 * sizes[-1]
        found.append(vectors[:, kept] * np.sqrt(sizes[kept]))
    return found[0], found[1]


def _most_likely(process: Array, rest: Array, data: Array) -> tuple[float, float]:
    """The evidence, as −2 log, and the scale at which `process` added to `rest` has the best."""
    whiten = scipy.linalg.solve_triangular(np.linalg.cholesky(rest), np.eye(len(rest)), lower=True)
    sizes, vectors = np.linalg.eigh(whiten @ process @ whiten.T)
    scales = np.geomspace(0.005, 3, 25)
    variances = 1 + np.square(scales)[:, None] * np.maximum(sizes, 0)
    costs = (np.log(variances) + np.square(vectors.T @ whiten @ data) / variances).sum(1)
    return float(costs.min() - 2 * np.log(np.diag(whiten)).sum()), float(scales[costs.argmin()])


class Prior:
    """What the flux may be like, and the covariance of the data that follows from that."""

    def __init__(self, size: Size, shape: Shape) -> None:
        self._size, self._shape = size, shape
        self.mean: Array = np.zeros(shape[0] * shape[1])
        self.disagreement = _DISAGREEMENTS[1]
        self.covariance: Array = np.zeros(0)
        self._lengths = np.geomspace(1.5 * max(size) / max(shape), max(size) / 3, 7)
        self._length = 2
        self._beam: Array = np.zeros((len(self.mean), 0))
        self._envelope: Array = np.ones(shape)

    def _through(self, response: Array, length: int) -> Array:
        """The response to each independent part of the process."""
        across, down = roots(self._size, self._shape, self._lengths[length])
        fields = response.reshape(-1, *self._shape) * self._envelope
        return np.asarray(down.T @ fields @ across).reshape(len(response), -1)

    def _settle(self, response: Array, known: Array) -> None:
        self._parts = np.c_[response @ self._beam, self._through(response, self._length)]
        self.covariance = known + self._parts @ self._parts.T

    def start(self, response: Array, seen: Array, known: Array) -> None:
        """A first, smooth picture, which a wrong guess at the losses cannot upset."""
        even = response.sum(1)
        self._envelope = self._envelope * np.abs(seen).max() / np.abs(even).max()
        self._settle(response, known + np.eye(len(seen)) * (0.01 * np.abs(seen).max()) ** 2)

    def learn(self, flux: Array, response: Array, seen: Array, known: Array, own: Array) -> None:
        # A beam's irregularities are large where the beam is strong.
        blurred = scipy.ndimage.gaussian_filter(np.abs(flux), max(self._shape) / 30)
        self._envelope = blurred + 0.003 * blurred.max()
        loose = known + 0.01**2 * own + np.eye(len(seen)) * (0.002 * np.abs(seen).max()) ** 2
        whiten = np.linalg.inv(np.linalg.cholesky(loose))
        beam, slopes = _best_beam(self._size, flux, whiten @ response, whiten @ seen)
        fits = np.linalg.norm(response @ beam - seen) < 0.1 * np.linalg.norm(seen)
        self.mean, self._beam = (beam, slopes) if fits else (0 * beam, slopes[:, :0])
        moved = response @ self._beam
        rest, left = known + moved @ moved.T, seen - response @ self.mean
        processes: dict[int, Array] = {}
        tried: dict[tuple[int, int], tuple[float, float]] = {}
        best = self._length, _DISAGREEMENTS.index(self.disagreement)
        while best not in tried or _beside(best) - tried.keys():
            for length, level in (_beside(best) | {best}) - tried.keys():
                if length not in processes:
                    parts = self._through(response, length)
                    processes[length] = parts @ parts.T
                noise = rest + _DISAGREEMENTS[level] ** 2 * own
                tried[length, level] = _most_likely(processes[length], noise, left)
            best = min(tried, key=tried.__getitem__)
        self._length, self.disagreement = best[0], _DISAGREEMENTS[best[1]]
        self._envelope = self._envelope * tried[best][1]
        self._settle(response, known + self.disagreement**2 * own)

    def spread_to_cells(self, gains: Array) -> Array:
        amounts, count = self._parts.T @ gains, self._beam.shape[1]
        across, down = roots(self._size, self._shape, self._lengths[self._length])
        process = down @ amounts[count:].reshape(down.shape[1], -1) @ across.T
        return np.asarray(self._beam @ amounts[:count] + (self._envelope * process).ravel())

    def sum_u(self, inverse: Array) -> float:
        """The standard uncertainty of the sum over all cells, once the data are known."""
        ones = np.ones((1, len(self.mean)))
        total = np.c_[ones @ self._beam, self._through(ones, self._length)][0]
        seen = self._parts @ total
        return float(np.sqrt(max(total @ total - seen @ inverse @ seen, 0)))


def _beside(at: tuple[int, int]) -> set[tuple[int, int]]:
    steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
    near = {(at[0] + a, at[1] + b) for a, b in steps}
    return {(a, b) for a, b in near if 0 <= a < 7 and 0 <= b < len(_DISAGREEMENTS)}
