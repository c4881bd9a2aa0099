"""The target as the page draws it: in a picture 400 units wide, with y downwards."""

import math
from dataclasses import dataclass

from ..mapping.base.target import Point
from .present import Present

_SIZE = 400
# The chart's colours, which readers with any common colour blindness can mostly tell apart.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fbf", "#6b6b6b"),
    *("#003f66", "#8a3d00", "#005a41", "#8c3d6a", "#8f6a00", "#2b7fa8", "#452a73", "#222222"),
)


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    left: float  # in metres
    top: float
    scale: float

    def at(self, place: Point) -> Point:
        x, y = place
        return round((x - self.left) * self.scale, 1), round((self.top - y) * self.scale, 1)

    def path(self, places: tuple[Point, ...]) -> str:
        return " ".join("{},{}".format(*self.at(place)) for place in places)


def drawing(present: Present) -> Drawing | None:
    """Without a target file, it is the gauges' own surroundings."""
    places = [one.place for one in present.readings if one.place]
    if present.target:
        left, bottom, (right, top) = 0.0, 0.0, present.target.size
    elif places:
        xs, ys = zip(*places, strict=True)
        margin = 0.25 * max(max(xs) - min(xs), max(ys) - min(ys)) or 0.5
        left, right, bottom, top = (
            min(xs) - margin,
            max(xs) + margin,
            min(ys) - margin,
            max(ys) + margin,
        )
    else:
        return None
    scale = _SIZE / max(right - left, top - bottom)
    return Drawing((right - left) * scale, (top - bottom) * scale, left, top, scale)


def flux_text(value: float | None, u: float | None) -> tuple[str, str]:
    """Whole W/m², with a decimal where the uncertainty is under 10."""
    if value is None:
        return "no value", ""
    known = u is not None and math.isfinite(u)
    digits = int(u < 10) if u is not None and known else 0
    return f"{value:.{digits}f}", f"± {u:.{digits}f}" if known else ""
