"""What a demo came to."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ..calibration.means import DAYLIGHT_W_M2
from ..calibration.result import Calibration
from ..runs.summary import RunSummary

_POWER_KEYS = ("power_w", "power_u_w", "power_interval_w")


@dataclass(frozen=True)
class GaugeStory:
    id: str
    serial: str
    rev: int  # as the node reported it at the end
    calibration: Calibration | None
    problem: str | None
    records: pd.DataFrame  # as stored, with the true flux, and `later` for those after the push


def daylight_errors(gauges: list[GaugeStory], later: bool, column: str = "flux") -> np.ndarray:
    rows = pd.concat(gauge.records for gauge in gauges)
    rows = rows[(rows["later"] == later) & (rows["truth"] > DAYLIGHT_W_M2)]
    return np.asarray((rows[column] - rows["truth"]).dropna())


def rmse(gauges: list[GaugeStory], later: bool, column: str = "flux") -> float:
    """Of the flux that the nodes reported in daylight, against the simulation's truth [W/m²]."""
    errors = daylight_errors(gauges, later, column)
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


@dataclass(frozen=True)
class RunStory:
    found: RunSummary
    true_power_w: float  # the mean on the target
    page: Path

    def summary(self) -> dict[str, object]:
        flux_map = self.found.beam.map if self.found.beam else None
        return {
            "name": self.found.run.name,
            **{key: getattr(flux_map, key, None) for key in _POWER_KEYS},
            "true_power_w": self.true_power_w,
            "report": self.page,
        }

    def verdict(self) -> str:
        if not self.found.beam:
            return f"The test run has no power. {' '.join(self.found.notes)}"
        flux_map = self.found.beam.map
        low, high = flux_map.power_interval_w
        return (
            f"The test run's mean power was {flux_map.power_w / 1e3:.2f} kW (95%: {low / 1e3:.2f} "
            f"to {high / 1e3:.2f}). The truth is {self.true_power_w / 1e3:.2f} kW."
        )


@dataclass(frozen=True)
class Story:
    folder: Path
    runtime: str  # micropython or cpython
    weather: str
    days: tuple[float, float]  # before the push, and after
    record_minutes: float
    made: int
    stored: int
    gauges: list[GaugeStory]
    run: RunStory
    notes: list[str] = field(default_factory=list)

    @property
    def page(self) -> Path:
        return self.folder / "demo.html"

    def summary(self) -> dict[str, object]:
        """The object that `fluxgauge demo --json` prints."""

        def errors(gauges: list[GaugeStory]) -> dict[str, float]:
            return {"uncorrected": rmse(gauges, False), "corrected": rmse(gauges, True)}

        return {
            "simulated": True,
            "runtime": self.runtime,
            "weather": self.weather,
            "days": {"uncorrected": self.days[0], "corrected": self.days[1]},
            "records": {"made": self.made, "stored": self.stored},
            "rmse": errors(self.gauges),
            "gauges": {"total": len(self.gauges), "updated": self.updated},
            "each_gauge": {g.id: {"rev": g.rev, "rmse": errors([g])} for g in self.gauges},
            "run": self.run.summary(),
            "page": self.page,
            "site": self.folder / "site.toml",
        }

    @property
    def updated(self) -> int:
        return sum(gauge.rev > 0 for gauge in self.gauges)
