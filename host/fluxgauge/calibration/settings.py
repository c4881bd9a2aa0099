"""What a user can tell a fit, beside the data."""

import math
from dataclasses import dataclass, field

from .screening.limits import ScreeningLimits

METHODS = ("screened", "paper")
# The paper's pyranometer: 1% for temperature and 0.5% for linearity.
REFERENCE_U = math.hypot(0.01, 0.005)


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The values are valid: `fluxgauge.fit` checks them, and describes each."""

    method: str = "screened"
    reference_u: float = REFERENCE_U  # a fraction of its reading
    position: tuple[float, float] | None = None  # degrees north and east
    limits: ScreeningLimits = field(default_factory=ScreeningLimits)
    skipped: frozenset[str] = frozenset()  # screening rules

    @property
    def is_screened(self) -> bool:
        """False for the paper's method, in which the stages that look for faults do nothing."""
        return self.method == "screened"
