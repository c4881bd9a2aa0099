"""What a regression says of the campaign: changes in time, geometry, and doubts about the gain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..means import DAYLIGHT
from ..result import Change, Geometry
from ..stats import selection
from ..stats.selection import Option
from . import geometry
from .regression import HOURLY, Regression
from .stability import TREND

_SMALLEST_HOURLY_SWING = 0.015
_SMALLEST_RIVAL = 0.04
_RIVAL_SHARE = 0.06  # of the bright means


@dataclass(frozen=True)
class Findings:
    changes: tuple[Change, ...]
    geometry: Geometry | None
    hourly_swing: float  # of the gain through the day, as a fraction; zero if none was found
    rival_gain: float  # the share by which many rows that were screened out differ, all alike
    days_since_step: float  # sunny ones, since the last step in the gain; infinite with no step

    def of_kind(self, kind: str) -> list[Change]:
        return [change for change in self.changes if change.kind == kind]


def _changes(fit: Regression, sizes: "pd.Series[float]", zoned: bool) -> list[Change]:
    prepared, found = fit.layout.prepared, fit.layout.stability
    lit = prepared.judged.index[prepared.judged["reference"] > DAYLIGHT]

    def change(kind: str, time: int, size: float) -> Change:
        first_lit = lit[min(int(lit.searchsorted(time, "right")), len(lit) - 1)]
        stamp = pd.Timestamp(time, unit="ms", tz="UTC" if zoned else None).isoformat()
        return Change.model_validate(
            {
                "kind": kind,
                "date": prepared.days.date(first_lit),
                "time": stamp,
                "size": round(size, 6),
            }
        )

    changes, after = [], 1.0
    for time in reversed(found.gain_steps):
        before = after - sizes[f"gain {time}"]
        changes.append(change("step", time, after / before - 1))
        after = before
    wind = sizes.get("earlier wind", 0.0) * prepared.means["wind"].mean()
    for time in found.offset_steps:
        size = sizes[f"offset {time}"] + wind * (time == found.offset_steps[-1])
        changes.append(change("offset", time, size))
    if found.trend_from is not None:
        changes.append(change("trend", found.trend_from, -sizes[TREND]))
    jumps = zip(prepared.clock.starts[1:], np.diff(prepared.clock.offsets), strict=True)
    changes += [change("clock", time, size / 1000) for time, size in jumps]
    return sorted(changes, key=lambda change: change.time)


def _hourly_swing(fit: Regression) -> float:
    """How far the gain strays from its mean through the sunny hours."""
    options = {name: Option((name,), 0.1, None) for name in HOURLY}
    if fit.layout.sun or not (taken := selection.choose(fit.folds, fit.names, options)):
        return 0.0
    sizes = fit.folds.fit([*fit.names, *taken])[len(fit.names) :]
    sunny = fit.observed > np.quantile(fit.observed, 0.99) / 3
    gains = fit.columns[taken].to_numpy()[sunny] @ sizes / fit.observed[sunny]
    swing = np.abs(gains - np.average(gains, weights=fit.observed[sunny] ** 2)).max()
    return float(swing) if swing > _SMALLEST_HOURLY_SWING else 0.0


def _rival_gain(fit: Regression, sizes: "pd.Series[float]") -> float:
    judged = fit.layout.prepared.judged
    bright = judged[judged["reference"] > 2 * DAYLIGHT]
    reference = bright["reference"].to_numpy()
    shares = fit.layout.terms(bright)[fit.names].to_numpy() @ sizes.to_numpy() / reference - 1
    left_out = shares[~bright.index.isin(fit.columns.index) & (np.abs(shares) > _SMALLEST_RIVAL)]
    if len(left_out) <= _RIVAL_SHARE * len(bright):
        return 0.0
    usual = float(np.median(left_out))
    alike = np.abs(left_out - usual) < abs(usual) / 3
    return abs(usual) if alike.sum() > _RIVAL_SHARE * len(bright) else 0.0


def collect(fit: Regression, zoned: bool, screened: bool) -> Findings:
    """`zoned` says whether the times are in UTC."""
    sizes, sun, found = fit.coefficients(), fit.layout.sun, None
    if sun:
        east, north, grazing = (sizes.get(name, 0.0) for name in geometry.TERMS)
        found = Geometry(
            latitude=sun.latitude,
            longitude=sun.longitude,
            tilt_east=round(np.degrees(np.arctan(east)), 2),
            tilt_north=round(np.degrees(np.arctan(north)), 2),
            grazing_loss=round(grazing, 4),
        )
    since, steps = np.inf, fit.layout.stability.gain_steps
    if steps:
        bright = fit.columns.index[(fit.columns.index > steps[-1]) & (fit.observed > 2 * DAYLIGHT)]
        since = int((np.bincount(fit.layout.prepared.days.of(bright)) >= 12).sum())
    swing = _hourly_swing(fit) if screened and fit.layout.prepared.whole_days else 0.0
    return Findings(
        tuple(_changes(fit, sizes, zoned)), found, swing, _rival_gain(fit, sizes), since
    )
