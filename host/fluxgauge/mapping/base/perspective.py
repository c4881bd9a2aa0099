"""From a camera's view of the target to its metric grid."""

import numpy as np
import scipy

from ...errors import InputError
from .grid import Array, Mask, Shape, axes, nearest_filled
from .target import Target

_UNIT_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def _homography(corners: Array) -> Array:
    """Takes (right, down, 1) on the unit square to (column, row, 1) in the image."""
    equations = []
    for (u, v), (column, row) in zip(_UNIT_SQUARE, corners, strict=True):
        equations.append([u, v, 1, 0, 0, 0, -u * column, -v * column])
        equations.append([0, 0, 0, u, v, 1, -u * row, -v * row])
    return np.append(np.linalg.solve(equations, corners.ravel()), 1).reshape(3, 3)


def _project(matrix: Array, across: Array, down: Array) -> tuple[Array, Array]:
    first, second, scale = (a * across + b * down[:, None] + c for a, b, c in matrix)
    with np.errstate(divide="ignore", invalid="ignore"):
        return first / scale, second / scale


class View:
    """Where the target is in images of one shape. With no corners, it fills them."""

    def __init__(self, target: Target, image: Shape) -> None:
        if len(image) != 2 or min(image) < 8:
            shape = " × ".join(map(str, image))
            raise InputError(f"An image of {shape} values is too small. It needs 8 × 8 pixels.")
        self.shape: Shape = image
        self.box = (slice(0, image[0]), slice(0, image[1]))
        self.inside: Mask = np.ones(image, bool)  # the pixels of the box that see only the target
        self.warnings: list[str] = []
        self._places: list[Array] | None = None
        if target.corners_px:
            self._look_through(np.array(target.corners_px, float), target, image)
        elif abs(np.log(image[1] / image[0] * target.height_m / target.width_m)) > 0.2:
            self.warnings.append(
                f"The image is {image[1]} × {image[0]} pixels, but the target is "
                f"{target.width_m:g} × {target.height_m:g} m. If it does not fill the image, "
                "give its --corners."
            )

    def _look_through(self, corners: Array, target: Target, image: Shape) -> None:
        sides = np.roll(corners, -1, 0) - corners
        turns = sides[:, 0] * np.roll(sides[:, 1], -1) - sides[:, 1] * np.roll(sides[:, 0], -1)
        if not ((turns > 64).all() or (turns < -64).all()):
            raise InputError(
                "The corners do not go round an area of at least 8 × 8 pixels. Give them in the "
                "order top left, top right, bottom right, bottom left."
            )
        if (corners < -1).any() or (corners > np.array(image[::-1]) + 1).any():
            raise InputError(
                f"A corner lies outside the image of {image[1]} × {image[0]} pixels. "
                "Give each as column, row."
            )
        if turns[0] < 0:
            self.warnings.append(
                "The corners go anticlockwise, so the map is the image's mirror image. "
                "That is right only for a camera behind the target."
            )
        low = np.maximum(np.floor(corners.min(0)), 0).astype(int)
        high = np.minimum(np.ceil(corners.max(0)), image[::-1]).astype(int)
        self.box = (slice(low[1], high[1]), slice(low[0], high[0]))
        matrix = _homography(corners - low)
        lengths = np.hypot(*sides.T)
        self.shape = (round(lengths[1::2].max()), round(lengths[::2].max()))
        across, up = axes((1, 1), self.shape)
        columns, rows = _project(matrix, across, 1 - up)
        self._places = [rows - 0.5, columns - 0.5]
        centres = (np.arange(length) + 0.5 for length in high - low)
        u, v = _project(np.linalg.inv(matrix), *centres)
        # A pixel on the outline also sees what is behind the target.
        margin_u, margin_v = 0.49 / lengths[::2].min(), 0.49 / lengths[1::2].min()
        self.inside = (np.abs(u - 0.5) < 0.5 - margin_u) & (np.abs(v - 0.5) < 0.5 - margin_v)

    def rectified(self, fields: Array, order: int = 3) -> Array:
        """Fields [..., row, column] of the box, on the target's grid, by splines of this order."""
        if self._places is None:
            return fields
        fields = nearest_filled(fields, ~self.inside)
        planes = [
            scipy.ndimage.map_coordinates(plane, self._places, order=order, mode="nearest")
            for plane in fields.reshape(-1, *self.inside.shape)
        ]
        return np.reshape(planes, (*fields.shape[:-2], *self.shape))
