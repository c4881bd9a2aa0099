"""A lens's distortion and vignetting. Places are columns and rows, from the image's corner."""

import numpy as np

from ...errors import InputError
from .grid import Array, Shape, block_means
from .target import Lens, Target, TargetError


class Distortion:
    def __init__(self, lens: Lens, image: Shape) -> None:
        self._lens = lens
        # OpenCV puts a pixel's centre, not its corner, at a whole number.
        given = lens.centre_px
        self._centre = (given[0] + 0.5, given[1] + 0.5) if given else (image[1] / 2, image[0] / 2)

    def seen(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """Where the lens puts what a pinhole would put here."""
        lens, (middle_x, middle_y) = self._lens, self._centre
        x, y = (columns - middle_x) / lens.focal_px, (rows - middle_y) / lens.focal_px
        r2 = x * x + y * y
        radial = 1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * lens.k3))
        right = x * radial + 2 * lens.p1 * x * y + lens.p2 * (r2 + 2 * x * x)
        down = y * radial + 2 * lens.p2 * x * y + lens.p1 * (r2 + 2 * y * y)
        return right * lens.focal_px + middle_x, down * lens.focal_px + middle_y

    def ideal(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """The inverse of `seen`."""
        x, y = columns, rows
        with np.errstate(all="ignore"):
            for _ in range(100):
                right, down = self.seen(x, y)
                x, y = x + 0.8 * (columns - right), y + 0.8 * (rows - down)
                if np.hypot(columns - right, rows - down).max() < 1e-3:
                    return x, y
        raise TargetError("[lens] folds the image over. Check focal_px and the signs of k1 to k3.")


def relative_response(flat: Array, image: Shape) -> Array:
    """A flat field, over its value in the middle. Pixels that hardly respond are left at one."""
    flat = np.asarray(flat, np.float32)
    if flat.shape != image:
        raise InputError("The flat field differs in size from the image.")
    middle = float(block_means(np.nan_to_num(flat), 9)[4, 4]) if min(image) > 8 else 0
    if not middle > 0:
        raise InputError("The flat field is dark in the middle. Take it of an even source.")
    return np.where(flat > 0.05 * middle, flat / np.float32(middle), np.float32(1))


def uncorrected(target: Target, flat_given: bool) -> tuple[str, ...]:
    return ("vignetting",) * (not flat_given) + ("distortion",) * (target.lens is None)
