"""What the regression says of the campaign: its changes in time, its geometry, and other gains."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..means import BRIGHT_W_M2, DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..preparation.ground import sky_view
from ..result import Change, Geometry, Mounting
from ..settings import FitSettings
from ..stats import selection
from ..stats.selection import Option
from . import geometry
from .regression import Regression
from .stability import TREND, SizedChange, sunny_days
from .terms import HOURLY_TERMS

# All are empirical.
_HOURLY_MIN_GAIN = 0.1  # of the held-out squared error
_MIN_HOURLY_VARIATION = 0.015
_SUNNY_SHARE, _TOP_QUANTILE = 1 / 3, 0.99  # a mean is sunny above that share of the top flux
_MIN_REJECTED_ERROR = 0.04
_MIN_REJECTED_SHARE = 0.06  # of the bright means
_ALIKE_SHARE = 1 / 3  # of their median error, within which rejected means agree
_MIN_DAYS_AFTER_STEP = 2


@dataclass(frozen=True)
class Effects:
    """Fractions are of the gain, and are zero where nothing was found."""

    changes: tuple[Change, ...]
    geometry: Geometry | None
    mounting: Mounting | None
    hourly_variation: float  # of the gain through the day
    rejected_gain: float  # by which many means that screening left out differ, all alike
    step_is_unconfirmed: bool  # whether under two sunny days follow the last step in the gain

    def of_kind(self, kind: str) -> list[Change]:
        return [change for change in self.changes if change.kind == kind]


def gain_changes(regression: Regression) -> list[SizedChange]:
    """Returns the steps and the trend in the gauge's gain against the reference."""
    stability, sizes = regression.terms.stability, regression.coefficients
    changes, gain_after = [], 1.0
    for time in reversed(stability.gain_steps):
        gain_before = gain_after - sizes[f"gain {time}"]
        changes.append(("step", time, gain_after / gain_before - 1))
        gain_after = gain_before
    if stability.trend_from is not None:
        changes.append(("trend", stability.trend_from, -sizes[TREND]))
    return changes


def _offset_and_clock_changes(campaign: Campaign, regression: Regression) -> list[SizedChange]:
    """Returns the steps in the offset [W/m²], in the campaign's mean wind, and in the clock [s]."""
    stability, sizes, changes = regression.terms.stability, regression.coefficients, []
    by_wind = sizes.get("earlier wind", 0.0) * campaign.fitted["wind"].mean()
    for time in stability.offset_steps:
        is_last = time == stability.offset_steps[-1]
        changes.append(("offset", time, sizes[f"offset {time}"] + by_wind * is_last))
    clock = campaign.minutes.clock
    jumps = zip(clock.starts[1:], np.diff(clock.offsets), strict=True)
    return changes + [("clock", time, jump_ms / 1000) for time, jump_ms in jumps]


def _changes(campaign: Campaign, regression: Regression, changed: str | None) -> tuple[Change, ...]:
    """Returns the changes in order of time. Each is dated by the first daylight after it."""
    daylight = campaign.evaluated.index[campaign.evaluated["reference"] > DAYLIGHT_W_M2]
    zone, changes = "UTC" if campaign.minutes.series.zoned else None, []
    sized = gain_changes(regression) + regression.terms.stability.reference_changes
    for kind, time, size in sized + _offset_and_clock_changes(campaign, regression):
        first_light = daylight[min(int(daylight.searchsorted(time, "right")), len(daylight) - 1)]
        fields = {
            "kind": kind,
            "date": campaign.minutes.days.date(first_light),
            "time": pd.Timestamp(time, unit="ms", tz=zone).isoformat(),
            "size": round(size, 6),
            "instrument": changed if kind in ("step", "trend") else None,
        }
        changes.append(Change.model_validate(fields))
    return tuple(sorted(changes, key=lambda change: change.time))


def _geometry(regression: Regression) -> Geometry | None:
    """Returns the tilt and the grazing loss, or None if the sun's position was not used."""
    if not (sun := regression.terms.sun):
        return None
    east, north, grazing = (regression.coefficients.get(name, 0.0) for name in geometry.TERMS)
    return Geometry(
        latitude=sun.latitude,
        longitude=sun.longitude,
        tilt_east=round(np.degrees(np.arctan(east)), 2),
        tilt_north=round(np.degrees(np.arctan(north)), 2),
        grazing_loss=round(grazing, 4),
    )


def _mounting(regression: Regression, settings: FitSettings) -> Mounting | None:
    """Returns the gauge's plane and the heat that it got from the ground. It is None if level."""
    if not settings.tilt:
        return None
    return Mounting(
        tilt=settings.tilt,
        azimuth=settings.azimuth,
        sky_view=round(sky_view(settings.tilt), 4),
        ground_w_m2=round(regression.terms.ground_heat.noon_w_m2, 1),
    )


def _hourly_variation(regression: Regression) -> float:
    """Returns how far the gain strays from its mean through the sunny hours, as a fraction."""
    options = {name: Option((name,), _HOURLY_MIN_GAIN, None) for name in HOURLY_TERMS}
    folds, names, observed = regression.folds, regression.names, regression.observed
    if not (hourly := selection.choose(folds, names, options)):
        return 0.0
    sizes = folds.fit([*names, *hourly])[len(names) :]
    is_sunny = observed > _SUNNY_SHARE * np.quantile(observed, _TOP_QUANTILE)
    gains = regression.columns[hourly].to_numpy()[is_sunny] @ sizes / observed[is_sunny]
    variation = np.abs(gains - np.average(gains, weights=observed[is_sunny] ** 2)).max()
    return float(variation) if variation > _MIN_HOURLY_VARIATION else 0.0


def _rejected_gain(campaign: Campaign, regression: Regression) -> float:
    """Returns the relative error that many bright means share which were kept out of the fit.

    Such means may have had the true gain, and have lost only because they were the fewer.
    """
    bright = campaign.evaluated[campaign.evaluated["reference"] > BRIGHT_W_M2]
    predicted = regression.terms.columns(bright)[regression.names] @ regression.coefficients
    errors = ((predicted - campaign.ground_heat.flux(bright)) / bright["reference"] - 1).to_numpy()
    is_rejected = ~bright.index.isin(campaign.fitted.index)
    errors = errors[is_rejected & (np.abs(errors) > _MIN_REJECTED_ERROR)]
    if not len(errors):
        return 0.0
    median = float(np.median(errors))
    are_alike = np.abs(errors - median) < _ALIKE_SHARE * abs(median)
    return abs(median) if are_alike.sum() > _MIN_REJECTED_SHARE * len(bright) else 0.0


def _step_is_unconfirmed(regression: Regression) -> bool:
    if not (steps := regression.terms.stability.gain_steps):
        return False
    times = regression.columns.index
    bright_after = times[(times > steps[-1]) & (regression.observed > BRIGHT_W_M2)]
    return sunny_days(regression.terms.days.of(bright_after)) < _MIN_DAYS_AFTER_STEP


def measure_effects(campaign: Campaign, regression: Regression, settings: FitSettings) -> Effects:
    """Returns the sizes of what the campaign terms found, and of what they may have missed."""
    checks_hours = (
        settings.is_screened and campaign.screening.has_high_sun and not regression.terms.sun
    )
    return Effects(
        changes=_changes(campaign, regression, settings.changed),
        mounting=_mounting(regression, settings),
        geometry=_geometry(regression),
        hourly_variation=_hourly_variation(regression) if checks_hours else 0.0,
        rejected_gain=_rejected_gain(campaign, regression),
        step_is_unconfirmed=_step_is_unconfirmed(regression),
    )
