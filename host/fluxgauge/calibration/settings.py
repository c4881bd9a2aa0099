"""What a user can tell a fit, beside the data."""

import math
from dataclasses import dataclass, field
from typing import Self

from .result import Calibration, ScreeningChoices
from .screening.limits import LIMIT_NAMES, ScreeningLimits

METHODS = ("screened", "paper")
INSTRUMENTS = ("gauge", "reference")
# The paper's pyranometer: 1% for temperature and 0.5% for linearity.
REFERENCE_U = math.hypot(0.01, 0.005)


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The values are valid: `fluxgauge.fit` checks them, and describes each."""

    method: str = "screened"
    reference_u: float = REFERENCE_U  # a fraction of its reading
    position: tuple[float, float] | None = None  # degrees north and east
    tilt: float = 0.0  # of the gauge's plane, in degrees as in pvlib: 90 is upright
    azimuth: float | None = None  # 180 faces south
    changed: str | None = None  # "gauge" or "reference", if the user knows which one changed
    limits: ScreeningLimits = field(default_factory=ScreeningLimits)
    skipped: frozenset[str] = frozenset()  # screening rules

    @classmethod
    def like(cls, calibration: Calibration, method: str = "screened") -> Self:
        """Returns the settings that screen later data as this calibration's were screened."""
        mounting, rules = calibration.mounting, calibration.screening or ScreeningChoices()
        known = {name: value for name, value in rules.limits.items() if name in LIMIT_NAMES}
        return cls(
            method=method,
            tilt=mounting.tilt if mounting else 0.0,
            limits=ScreeningLimits(**known),
            skipped=frozenset(rules.skipped),
        )

    @property
    def is_screened(self) -> bool:
        """False for the paper's method, in which the stages that look for faults do nothing."""
        return self.method == "screened"
