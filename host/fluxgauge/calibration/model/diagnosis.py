"""The findings of a fit, and its verdict. The limits are empirical."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import instants
from ..findings import Finding, note, warning
from ..means import DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..preparation.ground import sees_ground
from ..result import Rmse
from ..screening.flags import STUCK_SENSORS
from ..settings import FitSettings
from . import plausibility
from .effects import Effects
from .estimate import Estimate
from .geometry import Sighting
from .validation import TARGET_RMSE_W_M2, Validation, is_ageing

# A fit is unfit if it leaves over this share of the uncorrected error, or over this much.
_UNFIT_SHARE, _UNFIT_W_M2 = 0.5, 100.0
_MIN_DEW_DAYS = 2
_HEAVY_SCREENING = 0.2  # a share of the daylight, or of all rows
_HEAVY_UNEXPLAINED = 0.1
_UNEXPLAINED_RULES = ("disagreement", "dew", "outlier", "odd_day")
# These say nothing against the experiment, or have a warning of their own.
_UNCOUNTED_RULES = ("cloud_edge", "sparse", *(f"stuck_{sensor}" for sensor in STUCK_SENSORS))
_MIN_STUCK_SHARE = 0.02  # of the rows
# A tilted gauge that is off by more than one of these is probably not in the reference's plane.
_OTHER_PLANE_RMSE_W_M2, _OTHER_PLANE_VARIATION = 20.0, 0.25
_FULL_SUN_W_M2 = 1000.0
_MAX_RISE_K = 0.6  # from inlet to outlet in full sun; the paper's was 0.3
_MAX_PAIR_ERROR_K = 2.6  # between two thermocouples that are within tolerance
_MIN_DAYS = 4


@dataclass(frozen=True)
class Diagnosis:
    verdict: str  # "good", "caution" or "unfit"
    findings: tuple[Finding, ...]


def _of_coefficients(campaign: Campaign, estimate: Estimate, effects: Effects) -> Iterator[Finding]:
    yield from plausibility.unphysical(
        estimate.coefficients.tolist(), effects.mounting, campaign.minutes.sky_estimated
    )
    causes = list(plausibility.confounded(campaign.fitted, campaign.minutes.has_wind))
    yield from causes or plausibility.wide_intervals(estimate.half_widths.tolist())


def _of_changes(effects: Effects) -> Iterator[Finding]:
    for step in effects.of_kind("step"):
        yield warning("gain_step", size=step.size, date=step.date, instrument=step.instrument)
    if effects.step_is_unconfirmed:
        yield warning("unconfirmed_step")
    for step in effects.of_kind("offset"):
        yield warning("offset_step", size_w_m2=step.size, date=step.date)
    for trend in effects.of_kind("trend"):
        yield warning(
            "gain_trend", per_day=trend.size, date=trend.date, instrument=trend.instrument
        )


def _of_geometry(effects: Effects, sighting: Sighting) -> Iterator[Finding]:
    if effects.hourly_variation:
        yield warning(
            "hourly_gain",
            variation=effects.hourly_variation,
            lacks_position=sighting.obstacle == "position",
        )
    if (found := effects.geometry) and (found.tilt_east or found.tilt_north):
        yield warning(
            "tilt",
            east_deg=found.tilt_east,
            north_deg=found.tilt_north,
            is_level=not effects.mounting,
        )
    if found and found.grazing_loss:
        yield warning("grazing_loss", b0=found.grazing_loss)
    if (mounting := effects.mounting) and mounting.ground_w_m2:
        kind = warning if mounting.ground_w_m2 > TARGET_RMSE_W_M2 else note
        yield kind("warm_ground", ground_view=1 - mounting.sky_view, noon_w_m2=mounting.ground_w_m2)


def _failed_sensors(campaign: Campaign) -> Iterator[Finding]:
    """Yields a warning for each sensor that was stuck for more than a short while."""
    flags, days = campaign.flags, campaign.minutes.days
    for sensor in STUCK_SENSORS:
        mask = flags.masks.get(f"stuck_{sensor}")
        if (
            mask is not None
            and (share := flags.rows[mask].sum() / flags.rows.sum()) > _MIN_STUCK_SHARE
        ):
            first, last = (days.date(time) for time in flags.times[mask][[0, -1]])
            yield warning("sensor_failed", sensor=sensor, share=share, first=first, last=last)


def _heavy_screening(campaign: Campaign, in_daylight: bool) -> Finding | None:
    """Returns a warning if the rules left out a large share of the daylight, or of all rows."""
    by_rule = campaign.flags.rows_by_rule(in_daylight=in_daylight)
    counts = {rule: rows for rule, rows in by_rule.items() if rule not in _UNCOUNTED_RULES}
    kept = campaign.fitted
    kept = kept[kept["reference"] > DAYLIGHT_W_M2] if in_daylight else kept
    total = kept["rows"].sum() + sum(counts.values())
    share = sum(counts.values()) / total
    if share <= _HEAVY_SCREENING:
        counts = {rule: rows for rule, rows in counts.items() if rule in _UNEXPLAINED_RULES}
        if sum(counts.values()) / total <= _HEAVY_UNEXPLAINED:
            return None
    rule = max(counts, key=counts.__getitem__)
    figures = {"share": share, "rule": rule, "rule_share": counts[rule] / total}
    return warning("heavy_screening", in_daylight=in_daylight, **figures)


def _dew_days(campaign: Campaign, effects: Effects) -> int:
    """Returns how many days had dew. One beside a step in the offset only seems to have had it."""
    steps = [instants.parse(step.time) for step in effects.of_kind("offset")]
    step_days = campaign.minutes.days.of(np.array(steps, np.int64))
    return sum(not (np.abs(step_days - day) <= 1).any() for day in campaign.screening.dew_days)


def _of_screening(campaign: Campaign, effects: Effects) -> Iterator[Finding]:
    for rule in campaign.flags.overruled:
        yield warning("overruled", rule=rule)
    dew_days, two_gains = _dew_days(campaign, effects), campaign.screening.two_gains
    if has_dew := dew_days >= min(_MIN_DEW_DAYS, len(campaign.minutes.days)):
        yield warning("dew", days=dew_days)
    if two_gains:
        yield warning("two_gains", share=two_gains.share, used_lower=two_gains.lower_is_true)
    elif effects.rejected_gain:
        yield warning("rejected_gain", share=effects.rejected_gain)
    if not (two_gains or has_dew) and (
        heavy := _heavy_screening(campaign, True) or _heavy_screening(campaign, False)
    ):
        yield heavy


def _of_clocks(campaign: Campaign, effects: Effects) -> Iterator[Finding]:
    for step in effects.of_kind("clock"):
        yield warning("clock_step", size_s=step.size, date=step.date)
    offsets_ms = campaign.minutes.clock.offsets
    if offsets_ms[0] and offsets_ms[-1]:
        yield warning("clock_offset", offset_s=offsets_ms[-1] / 1000)
    if campaign.minutes.lag_ms:
        yield warning("thermal_lag", lag_s=campaign.minutes.lag_ms / 1000)


def _of_instruments(campaign: Campaign, c0: float) -> Iterator[Finding]:
    if rise := campaign.screening.water_rise:
        if (rise_k := _FULL_SUN_W_M2 * rise.k_m2_w / c0) > _MAX_RISE_K:
            yield warning("slow_water", rise_k=rise_k)
        elif abs(rise.dark_k) > _MAX_PAIR_ERROR_K:
            yield warning("water_sensors_differ", difference_k=abs(rise.dark_k))
    if not campaign.minutes.has_wind:
        yield warning("no_wind")
    if campaign.minutes.sky_estimated:
        yield warning("sky_estimated")
    if not campaign.has_two_water_sensors:
        yield note("one_water_sensor")


def _of_validation(
    campaign: Campaign, effects: Effects, validation: Validation
) -> Iterator[Finding]:
    """Yields warnings for too few days, a large error, and later days that are predicted badly.

    An error that a grazing loss or the warm ground explains has its own warning, and is not large.
    """
    days, rmse = campaign.minutes.days, validation.rmse
    daylight = campaign.fitted.index[campaign.fitted["reference"] > DAYLIGHT_W_M2]
    if len(days) == 1:
        yield warning("one_day")
    elif (days_left := len(np.unique(days.of(daylight)))) < _MIN_DAYS:
        yield warning("few_days", days=days_left)
    if validation.unexplained_rmse > TARGET_RMSE_W_M2:
        yield warning(
            "large_error",
            rmse_w_m2=rmse.test,
            target_w_m2=TARGET_RMSE_W_M2,
            is_level=not effects.mounting,
        )
    if is_ageing(rmse) and not effects.of_kind("trend"):
        yield warning("ageing", rmse_w_m2=rmse.forward)


def _of_position(sighting: Sighting, settings: FitSettings) -> Iterator[Finding]:
    if sighting.obstacle == "wrong_position" and settings.position:
        latitude, longitude = settings.position
        yield warning("wrong_position", latitude=latitude, longitude=longitude)
    elif sighting.obstacle:
        yield note("geometry_unchecked", obstacle=sighting.obstacle)


def _of_extended_model(estimate: Estimate, rmse: Rmse) -> Iterator[Finding]:
    if rmse.plain is not None:
        c4, _c5, c6 = estimate.coefficients[4:]
        yield note("extended", offsets=bool(c4), water_rate=bool(c6), plain_rmse_w_m2=rmse.plain)


def _is_poor(validation: Validation) -> bool:
    """Returns whether the correction leaves too much of the error that it was to remove."""
    limit = min(_UNFIT_SHARE * validation.rmse.uncorrected, _UNFIT_W_M2)
    return validation.unexplained_rmse > max(TARGET_RMSE_W_M2, limit)


def _reference_may_be_level(effects: Effects, validation: Validation) -> bool:
    """Returns whether a tilted gauge follows its reference as badly as if that were level."""
    return bool(effects.mounting and sees_ground(effects.mounting.tilt)) and (
        validation.unexplained_rmse > _OTHER_PLANE_RMSE_W_M2
        or effects.hourly_variation > _OTHER_PLANE_VARIATION
    )


def diagnose(
    campaign: Campaign,
    sighting: Sighting,
    estimate: Estimate,
    validation: Validation,
    effects: Effects,
    settings: FitSettings,
) -> Diagnosis:
    """Returns the verdict and the findings. `estimate` is of the model that will be applied."""
    coefficients, half_widths = estimate.coefficients.tolist(), estimate.half_widths.tolist()
    if _reference_may_be_level(effects, validation):
        fatal: Finding | None = warning("planes_differ", tilt_deg=settings.tilt)
    else:
        fatal = plausibility.impossible(coefficients, half_widths, effects.mounting)
    if fatal:  # all else that such a fit seems to show would mislead
        return Diagnosis(
            "unfit", (fatal, *_failed_sensors(campaign), *_of_position(sighting, settings))
        )
    findings = (
        *_failed_sensors(campaign),
        *_of_coefficients(campaign, estimate, effects),
        *_of_changes(effects),
        *_of_geometry(effects, sighting),
        *_of_screening(campaign, effects),
        *_of_clocks(campaign, effects),
        *_of_position(sighting, settings),
        *_of_instruments(campaign, coefficients[0]),
        *_of_validation(campaign, effects, validation),
        *_of_extended_model(estimate, validation.rmse),
    )
    if _is_poor(validation):
        return Diagnosis("unfit", findings)
    return Diagnosis("caution" if any(one.is_warning for one in findings) else "good", findings)
