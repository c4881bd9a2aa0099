"""From a camera's view of the target to its metric grid."""

import numpy as np
import scipy

from ...errors import InputError
from .grid import Array, Mask, Shape, axes, nearest_filled
from .lens import Distortion
from .target import Target

_NODES = 33  # a side, at which a lens is undone. Splines do the rest.
_UNIT_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def _homography(corners: Array) -> Array:
    """Takes (right, down, 1) on the unit square to (column, row, 1) in the image."""
    equations = []
    for (u, v), (column, row) in zip(_UNIT_SQUARE, corners, strict=True):
        equations.append([u, v, 1, 0, 0, 0, -u * column, -v * column])
        equations.append([0, 0, 0, u, v, 1, -u * row, -v * row])
    return np.append(np.linalg.solve(equations, corners.ravel()), 1).reshape(3, 3)


def _project(matrix: Array, across: Array, down: Array) -> tuple[Array, Array]:
    first, second, scale = (a * across + b * down + c for a, b, c in matrix)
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
        self._lens = Distortion(target.lens, image) if target.lens else None
        self._matrix = np.diag([*image[::-1], 1.0])
        if target.corners_px or self._lens:
            corners = target.corners_px or np.multiply(_UNIT_SQUARE, image[::-1])
            self._look_through(np.array(corners, float), image)
        if (
            not target.corners_px
            and abs(np.log(image[1] / image[0] * target.height_m / target.width_m)) > 0.2
        ):
            self.warnings.append(
                f"The image is {image[1]} × {image[0]} pixels, but the target is "
                f"{target.width_m:g} × {target.height_m:g} m. If it does not fill the image, "
                "give its --corners."
            )

    def _look_through(self, corners: Array, image: Shape) -> None:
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
        ideal = np.transpose(self._lens.ideal(*corners.T)) if self._lens else corners
        self._matrix, lengths = _homography(ideal), np.hypot(*sides.T)
        outline = np.reshape(self.in_image(*np.mgrid[0:1:17j, 0:1:17j]), (2, -1))
        low = np.maximum(np.floor(outline.min(1) + 1e-6), 0).astype(int)
        high = np.minimum(np.ceil(outline.max(1) - 1e-6), image[::-1]).astype(int)
        self.box = (slice(low[1], high[1]), slice(low[0], high[0]))
        self.shape = (round(lengths[1::2].max()), round(lengths[::2].max()))
        across, up = axes((1, 1), self.shape)
        columns, rows = self.in_image(across, 1 - up[:, None])
        self._places = [rows - low[1] - 0.5, columns - low[0] - 0.5]
        u, v = self._on_target()
        # A pixel on the outline also sees what is behind the target.
        margin_u, margin_v = 0.49 / lengths[::2].min(), 0.49 / lengths[1::2].min()
        self.inside = (np.abs(u - 0.5) < 0.5 - margin_u) & (np.abs(v - 0.5) < 0.5 - margin_v)

    def in_image(self, right: Array, down: Array) -> tuple[Array, Array]:
        """The column and the row of places that are given as shares of the target's sides."""
        columns, rows = _project(self._matrix, right, down)
        return self._lens.seen(columns, rows) if self._lens else (columns, rows)

    def _on_target(self) -> tuple[Array, Array]:
        """The inverse of that, for the centre of each pixel of the box."""
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in self.box)
        ideal = columns, rows[:, None]
        if self._lens:
            nodes = [np.linspace(each[0], each[-1], _NODES) for each in (rows, columns)]
            undone = self._lens.ideal(*np.meshgrid(*nodes[::-1]))
            right, down = (scipy.interpolate.RectBivariateSpline(*nodes, each) for each in undone)
            ideal = right(rows, columns), down(rows, columns)
        return _project(np.linalg.inv(self._matrix), *ideal)

    def moments(self, used: Mask) -> Array:
        """[row, column, 3]: weights of these pixels of the box that give the mean over the target,
        and the first moments to the right and up, about its middle and in shares of its sides."""
        u, v = self._on_target()
        (u_down, u_right), (v_down, v_right) = np.gradient(u), np.gradient(v)
        areas = np.where(used, np.abs(u_right * v_down - u_down * v_right), 0)
        parts = [areas, np.where(used, areas * (u - 0.5), 0), np.where(used, areas * (0.5 - v), 0)]
        return np.asarray(np.stack(parts, -1) / (areas.sum() + 1e-30), np.float32)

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
