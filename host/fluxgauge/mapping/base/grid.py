"""Arrays that cover the target. Cells are equal, values are at their centres, row 0 is the top."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]
Size = tuple[float, float]  # width and height [m]
Shape = tuple[int, ...]  # rows and columns


def axes(size: Size, shape: Shape) -> tuple[Array, Array]:
    """The x of each column and the y of each row."""
    rows, columns = shape
    x = (np.arange(columns) + 0.5) * size[0] / columns
    return x, size[1] - (np.arange(rows) + 0.5) * size[1] / rows


def cell_area(size: Size, shape: Shape) -> float:
    return size[0] * size[1] / (shape[0] * shape[1])


def shape_for(size: Size, longest: int) -> tuple[int, int]:
    """Nearly square cells, `longest` of them along the longer side."""
    columns, rows = (max(8, round(longest * side / max(size))) for side in size)
    return rows, columns


def cosines(count: int, at: Array | None = None) -> Array:
    """The modes of an insulated strip, a column each, at places from 0 to 1.

    At the cells' centres, which are the default, this is the orthonormal cosine transform.
    """
    places = (np.arange(count) + 0.5) / count if at is None else at
    modes = np.cos(np.pi * np.outer(places, np.arange(count))) * np.sqrt(2 / count)
    modes[:, 0] /= np.sqrt(2)
    return np.asarray(modes)


def sampling(size: Size, shape: Shape, positions: Array) -> Array:
    """Weights [point, row, column] that give a smooth field's value at each position."""
    down = cosines(shape[0], 1 - positions[:, 1] / size[1]) @ cosines(shape[0]).T
    across = cosines(shape[1], positions[:, 0] / size[0]) @ cosines(shape[1]).T
    return down[:, :, None] * across[:, None, :]


def refined(field: Array, shape: Shape) -> Array:
    """A smooth field on a finer grid, with the same integral."""
    down, across = (
        cosines(old, (np.arange(new) + 0.5) / new) @ cosines(old).T
        for old, new in zip(field.shape, shape, strict=True)
    )
    return down @ field @ across.T


def block_means(field: Array, most: int) -> Array:
    """At most `most` blocks a side, which cover the field and differ in size by a cell at most."""
    if max(field.shape) <= most:
        return np.array(field, float)
    for axis, length in enumerate(field.shape):
        starts = np.linspace(0, length, min(most, length) + 1).round().astype(int)
        sums = np.add.reduceat(field, starts[:-1], axis, dtype=float)
        field = sums / np.expand_dims(np.diff(starts), 1 - axis)
    return field


def laplacian(field: Array, size: Size) -> Array:
    """By central differences, with no flow across the edges."""
    padded = np.pad(field, 1, mode="edge")
    down = (padded[2:, 1:-1] + padded[:-2, 1:-1] - 2 * field) * (field.shape[0] / size[1]) ** 2
    across = (padded[1:-1, 2:] + padded[1:-1, :-2] - 2 * field) * (field.shape[1] / size[0]) ** 2
    return np.asarray(down + across)


def spread(values: Array) -> float:
    """A standard deviation about zero that outliers do not move, and rounding does not null."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size:
        return 0.0
    kept = sizes[sizes <= 2.5 * np.percentile(sizes, 90)]
    return float(np.sqrt(np.mean(np.square(kept, dtype=float))))


def nearest_filled(fields: Array, holes: Mask) -> Array:
    """Fields [..., row, column] with each hole given the nearest value outside it."""
    rows, columns = scipy.ndimage.distance_transform_edt(
        holes, return_distances=False, return_indices=True
    )
    return np.asarray(fields[..., rows, columns])


def filled(fields: Array, holes: Mask) -> Array:
    """Fields [..., row, column] with the holes bridged by the surface that bends least."""
    if not holes.any():
        return fields
    if holes.sum() > 30_000:  # too many to solve for in a moment
        return nearest_filled(fields, holes)
    rows, columns = np.nonzero(scipy.ndimage.binary_dilation(holes))
    height, width = holes.shape
    stencil = [
        np.clip(rows + down, 0, height - 1) * width + np.clip(columns + right, 0, width - 1)
        for down, right in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    cells, column_of = np.unique(np.concatenate(stencil), return_inverse=True)
    weights = np.repeat([-4.0, 1, 1, 1, 1], len(rows))
    bending = scipy.sparse.csc_array((weights, (np.tile(np.arange(len(rows)), 5), column_of)))
    unknown = holes.ravel()[cells]
    flat = fields.reshape(-1, holes.size).copy()
    free, fixed = bending[:, unknown], bending[:, ~unknown]
    solver = scipy.sparse.linalg.splu((free.T @ free).tocsc())
    flat[:, cells[unknown]] = solver.solve(-(free.T @ (fixed @ flat[:, cells[~unknown]].T))).T
    return flat.reshape(fields.shape)


def spans_an_area(positions: Array) -> bool:
    """Whether there are at least four points, and they do not lie along one line."""
    if len(positions) < 4:
        return False
    extents = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    return bool(extents[1] > 0.05 * extents[0])
