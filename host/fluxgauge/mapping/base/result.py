"""The map that every method gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from . import beam, grid
from .description import described
from .grid import Array
from .target import Aperture, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NORMAL_95 = 1.96
THERMAL_SCALES = ("absorptivity", "heat_capacity", "temperature")
_SPILLING = 0.05  # of the peak, at the edge


@dataclass(frozen=True, eq=False)
class FluxMap:
    """Incident flux [W/m²] in equal cells that cover the target, with row 0 at the top."""

    method: str
    target: Target
    flux: Array
    # The method's own standard uncertainties of the power, as shares of it, by cause.
    scatter: Mapping[str, float] = field(default_factory=dict)
    scales: tuple[str, ...] = ()  # the keys of the target's [uncertainty] that bear on it
    coverage: float = NORMAL_95  # turns `scatter` into a 95% interval
    relative: bool = False  # nothing gave it a scale, so its peak is 1
    # The least and the most power, over this map's, of other beams that the data do not rule out.
    admits: tuple[float, float] = (1.0, 1.0)
    uncorrected: tuple[str, ...] = ()  # faults of the optics that nothing was given for

    def __post_init__(self) -> None:
        if not self.flux.sum(dtype=float) > 0:
            raise InputError("No spot was found: the flux does not add up to more than zero.")

    def __repr__(self) -> str:
        figures = dict(described(self))
        return (
            f"<FluxMap by {self.method}: power {figures['Power']}, centroid {figures['Centroid']}>"
        )

    def plot(self) -> "Figure":
        """Returns a Matplotlib figure: the map with its contours, profiles and figures."""
        from .drawing import draw_map

        return draw_map(self, self.warnings(), (), shown=True)

    @property
    def x_m(self) -> Array:
        return grid.axes(self.target.size, self.flux.shape)[0]

    @property
    def y_m(self) -> Array:
        return grid.axes(self.target.size, self.flux.shape)[1]

    @cached_property
    def beam(self) -> beam.Beam:
        return beam.describe(self.flux, self.target.size)

    @cached_property
    def power_w(self) -> float:
        """On the target. NaN for a relative map."""
        area = grid.cell_area(self.target.size, self.flux.shape)
        return math.nan if self.relative else float(self.flux.sum(dtype=float)) * area

    @property
    def _stated(self) -> dict[str, float]:
        given = {name: getattr(self.target.uncertainty, f"{name}_percent") for name in self.scales}
        return {name: value / 100 for name, value in given.items() if value is not None}

    @property
    def budget_w(self) -> dict[str, float]:
        """The standard uncertainty of the power, by cause."""
        return {name: u * self.power_w for name, u in {**self.scatter, **self._stated}.items()}

    @property
    def not_included(self) -> tuple[str, ...]:
        """The causes that the interval leaves out, since no figure was given for them."""
        return (*(name for name in self.scales if name not in self._stated), *self.uncorrected)

    @property
    def power_u_w(self) -> float:
        return math.nan if self.relative else math.hypot(*self.budget_w.values())

    @property
    def power_interval_w(self) -> tuple[float, float]:
        """95%. It is even in the logarithm, so that a wide one stays above zero.

        It is then stretched to hold each beam that the map `admits`.
        """
        half = math.hypot(
            self.coverage * math.hypot(*self.scatter.values()),
            NORMAL_95 * math.hypot(*self._stated.values()),
        )
        factor = float(np.exp(min(half, 20)))
        least, most = self.admits
        return self.power_w * min(1 / factor, least), self.power_w * max(factor, most)

    def share_inside(self, aperture: Aperture) -> float:
        """The share of the power on the target that falls in the aperture."""
        return beam.share_inside(self.flux, self.target.size, aperture)

    def warnings(self) -> list[str]:
        """What the map itself shows to be wrong."""
        found = []
        if self.beam.edge_share > _SPILLING:
            found.append(
                f"The spot runs off the target: flux at the edge is {self.beam.edge_share:.0%} of "
                "the peak. The power and the widths are those of the part on the target."
            )
        if (share := math.hypot(*self.scatter.values())) > 0.25:
            found.append(f"The data hardly settle the power: its uncertainty is {share:.0%}.")
        return found


class MapResult:
    """What the result of every method has, beside its fields `map` and `warnings`."""

    def __repr__(self: Any) -> str:
        return f"<{type(self).__name__}: {self.map or 'no map'}, {len(self.warnings)} warnings>"

    def plot(self: Any) -> "Figure":
        """Returns a Matplotlib figure: the map with its contours, profiles, figures and warnings.

        Raises:
            InputError: There is no map, as with under four thermocouples.
        """
        from .drawing import draw_map

        if self.map is None:
            raise InputError("There is no map to plot. `points` and `courses` hold the flux.")
        return draw_map(self.map, self.warnings, getattr(self, "left_out", ()), shown=True)
