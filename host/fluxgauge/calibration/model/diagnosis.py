"""The findings of a fit, and its verdict. The limits are empirical."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..findings import Finding, note, warning
from ..means import DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..result import Rmse
from ..settings import FitSettings
from . import geometry, plausibility
from .effects import Effects
from .estimate import Estimate
from .validation import TARGET_RMSE_W_M2, is_ageing

# A fit is unfit if it leaves over this share of the uncorrected error, or over this much.
_UNFIT_SHARE, _UNFIT_W_M2 = 0.5, 100.0
_MIN_DEW_DAYS = 2
_HEAVY_SCREENING = 0.2  # a share of the daylight, or of all rows
_HEAVY_UNEXPLAINED = 0.1
_UNEXPLAINED_RULES = ("disagreement", "dew", "outlier", "odd_day")
_HARMLESS_RULES = ("cloud_edge", "sparse")  # which say nothing against the experiment
_FULL_SUN_W_M2 = 1000.0
_MAX_RISE_K = 0.6  # from inlet to outlet in full sun; the paper's was 0.3
_MAX_PAIR_ERROR_K = 2.6  # between two thermocouples that are within tolerance
_MIN_DAYS = 4


@dataclass(frozen=True)
class Diagnosis:
    verdict: str  # "good", "caution" or "unfit"
    findings: tuple[Finding, ...]


def _of_coefficients(campaign: Campaign, estimate: Estimate) -> Iterator[Finding]:
    yield from plausibility.unphysical(estimate.coefficients.tolist())
    causes = list(plausibility.confounded(campaign.fitted, campaign.minutes.has_wind))
    yield from causes or plausibility.wide_intervals(estimate.half_widths.tolist())


def _of_changes(effects: Effects) -> Iterator[Finding]:
    for step in effects.of_kind("step"):
        yield warning("gain_step", size=step.size, date=step.date)
    if effects.step_is_unconfirmed:
        yield warning("unconfirmed_step")
    for step in effects.of_kind("offset"):
        yield warning("offset_step", size_w_m2=step.size, date=step.date)
    for trend in effects.of_kind("trend"):
        yield warning("gain_trend", per_day=trend.size, date=trend.date)


def _of_geometry(effects: Effects) -> Iterator[Finding]:
    if effects.hourly_variation:
        yield warning("hourly_gain", variation=effects.hourly_variation)
    if (found := effects.geometry) and (found.tilt_east or found.tilt_north):
        yield warning("tilt", east_deg=found.tilt_east, north_deg=found.tilt_north)
    if found and found.grazing_loss:
        yield warning("grazing_loss", b0=found.grazing_loss)


def _heavy_screening(campaign: Campaign, in_daylight: bool) -> Finding | None:
    """Returns a warning if the rules left out a large share of the daylight, or of all rows."""
    by_rule = campaign.flags.rows_by_rule(in_daylight=in_daylight)
    counts = {rule: rows for rule, rows in by_rule.items() if rule not in _HARMLESS_RULES}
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


def _of_screening(campaign: Campaign, effects: Effects) -> Iterator[Finding]:
    for rule in campaign.flags.overruled:
        yield warning("overruled", rule=rule)
    dew_days, two_gains = campaign.screening.dew_days, campaign.screening.two_gains
    if has_dew := dew_days >= min(_MIN_DEW_DAYS, len(campaign.minutes.days)):
        yield warning("dew", days=dew_days)
    if two_gains:
        yield warning("two_gains", share=two_gains.share, used_lower=two_gains.lower_is_true)
    elif effects.rejected_gain:
        yield warning("two_gains", share=effects.rejected_gain, used_lower=False)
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


def _of_validation(days: int, effects: Effects, rmse: Rmse) -> Iterator[Finding]:
    if days < _MIN_DAYS:
        yield warning("few_days", days=days) if days > 1 else warning("one_day")
    if rmse.test > TARGET_RMSE_W_M2:
        yield warning("large_error", rmse_w_m2=rmse.test, target_w_m2=TARGET_RMSE_W_M2)
    if is_ageing(rmse) and not effects.of_kind("trend"):
        yield warning("ageing", rmse_w_m2=rmse.forward)


def _of_position(campaign: Campaign, effects: Effects, settings: FitSettings) -> Iterator[Finding]:
    if not (settings.position and geometry.can_check(campaign, settings)):
        if not settings.is_screened:
            why = "method"
        else:
            why = "position" if campaign.screening.has_high_sun else "sun"
        yield note("geometry_unchecked", why=why)
    elif not effects.geometry:
        yield warning(
            "wrong_position", latitude=settings.position[0], longitude=settings.position[1]
        )


def _of_extended_model(estimate: Estimate, rmse: Rmse) -> Iterator[Finding]:
    if rmse.plain is not None:
        c4, _c5, c6 = estimate.coefficients[4:]
        yield note("extended", offsets=bool(c4), water_rate=bool(c6), plain_rmse_w_m2=rmse.plain)


def diagnose(
    campaign: Campaign, estimate: Estimate, effects: Effects, rmse: Rmse, settings: FitSettings
) -> Diagnosis:
    """Returns the verdict and the findings. `estimate` is of the model that will be applied."""
    coefficients = estimate.coefficients.tolist()
    if impossible := plausibility.impossible(coefficients, estimate.half_widths.tolist()):
        # All else that such a fit seems to show would mislead.
        return Diagnosis("unfit", (impossible, *_of_position(campaign, effects, settings)))
    findings = (
        *_of_coefficients(campaign, estimate),
        *_of_changes(effects),
        *_of_geometry(effects),
        *_of_screening(campaign, effects),
        *_of_clocks(campaign, effects),
        *_of_instruments(campaign, coefficients[0]),
        *_of_validation(len(campaign.minutes.days), effects, rmse),
        *_of_position(campaign, effects, settings),
        *_of_extended_model(estimate, rmse),
    )
    if rmse.test > max(TARGET_RMSE_W_M2, min(_UNFIT_SHARE * rmse.uncorrected, _UNFIT_W_M2)):
        return Diagnosis("unfit", findings)
    return Diagnosis("caution" if any(one.is_warning for one in findings) else "good", findings)
