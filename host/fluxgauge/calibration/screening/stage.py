"""The third stage of a fit: applies the screening rules to the minutes, in their order."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fluxgauge_protocol.correction import followed_rate

from ...instants import MINUTE_MS
from ..daily import DailyResponse, fit_daily_response
from ..means import MEAN_MS, Mask, period_ends, ten_minute_means
from ..preparation.resampling import Minutes
from ..result import WaterRise
from ..settings import FitSettings
from ..stats.solver import Floats
from . import light, residuals, sensors
from .flags import Flags
from .limits import ScreeningLimits
from .stretches import widened
from .two_gains import TwoGains, find_two_gains

# Of the squared reference. With less left, the data cannot show how the gain follows the sun.
_MIN_HIGH_SUN_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Screening:
    """The flags, and what the rules learnt of the campaign."""

    table: pd.DataFrame  # the minutes, with `water_rate` as the extended model takes it
    flags: Flags
    max_water_rate: float = np.inf  # K/s. A faster change is a transient.
    water_rise: WaterRise | None = None
    two_gains: TwoGains | None = None
    dew_days: tuple[int, ...] = ()  # by their numbers
    has_high_sun: bool = True


def _long_mismatches(minutes: Minutes, flags: Flags, limits: ScreeningLimits) -> dict[str, Mask]:
    """Returns the masks of beams, stray light and long shadows."""
    table, times = minutes.table, flags.times
    flux = light.provisional_flux(table, ten_minute_means(table, flags.to_fit), minutes.loss_terms)
    reference, day = table["reference"].to_numpy(), minutes.days.of(times)
    too_bright, too_dark = light.light_mismatch(flux, reference, day, limits)
    return {
        "beam": light.flag_beam(times, too_bright, flux, limits),
        "stray_light": light.flag_stray_light(times, too_bright, limits),
        "gauge_shadow": light.flag_long_shadow(times, too_dark, limits),
    }


def _imbalances(minutes: Minutes, rise: WaterRise, limits: ScreeningLimits) -> dict[str, Mask]:
    """Returns the masks of low flow and of cloud edges."""
    table = minutes.table
    masks = {"low_flow": sensors.flag_low_flow(table, rise)}
    if not minutes.lag_ms:  # a slow gauge's errors cancel in a mean only if the whole edge is in it
        fluxes = table["gauge_flux"].to_numpy(), table["reference"].to_numpy()
        masks["cloud_edge"] = sensors.flag_cloud_edge(table.index.to_numpy(), *fluxes, limits)
    return masks


def _without_second_gain(
    minutes: Minutes, flags: Flags
) -> tuple[Flags, TwoGains | None, DailyResponse]:
    """Returns the flags with any second gain left out, that gain, and a fit to what remains.

    A reflection or a thin shadow that comes at the same hours each day gives the gauge a second
    gain. It can be a few percent, which is far too little for the rules on long mismatches.
    """
    means = ten_minute_means(minutes.table, flags.to_fit)
    response = fit_daily_response(means, minutes.loss_terms, minutes.days)
    two_gains = find_two_gains(means, response)
    rule = "stray_light" if two_gains and two_gains.lower_is_true else "gauge_shadow"
    if not two_gains or rule in flags.skipped:
        return flags, None, response
    is_wrong = np.isin(period_ends(flags.times, MEAN_MS), two_gains.wrong_means)
    flags = flags.applied({rule: widened(is_wrong, flags.times, MEAN_MS, MEAN_MS)})
    means = ten_minute_means(minutes.table, flags.to_fit)
    return flags, two_gains, fit_daily_response(means, minutes.loss_terms, minutes.days)


def _dew(
    table: pd.DataFrame, flux: Floats, scatter_w_m2: float, flags: Flags, limits: ScreeningLimits
) -> Mask:
    """Returns the mask of dew, which is empty if that rule is switched off."""
    if "dew" in flags.skipped:
        return np.zeros(len(table), bool)
    reference, above_air = table["reference"].to_numpy(), table["water_above_air"].to_numpy()
    return residuals.flag_dew(flags.times, flux, reference, above_air, scatter_w_m2, limits)


def _without_differences(
    minutes: Minutes,
    flags: Flags,
    flux: Floats,
    transient: Mask,
    dew: Mask,
    limits: ScreeningLimits,
) -> Flags:
    """Returns the flags with each minute left out in which `flux` is far from the reference.

    It counts for its likeliest cause: a beam, a shadow, the wake of a transient, or none known.
    """
    times, reference = flags.times, minutes.table["reference"].to_numpy()
    differing = residuals.differs(flux, reference, flags.to_evaluate, limits)
    settling = widened(transient, times, 0, limits.water_transient_settling_minutes * MINUTE_MS)
    is_settled = ~settling & ~dew & ~sensors.is_catching_up(times, reference, minutes.lag_ms)
    dips = residuals.could_be_shadow(differing, reference, is_settled)
    disagreement = residuals.flag_disagreement(times, differing)
    masks = {
        "beam": residuals.flag_short_beam(times, flux, reference, differing, limits),
        "gauge_shadow": residuals.flag_shadow(
            times, flux, reference, dips, limits.gauge_shadow_depth
        ),
        "reference_shadow": residuals.flag_shadow(
            times, reference, flux, dips, limits.reference_shadow_depth
        ),
        "water_transient": disagreement & settling,
        "disagreement": disagreement,
    }
    return flags.applied(masks)


def screen(minutes: Minutes, settings: FitSettings) -> Screening:
    """Returns the flags of every rule that works on minutes, but for those that are switched off.

    The order matters: each rule sees only what the earlier ones kept.

    Raises:
        SingularError: The gauge does not follow the reference at all.
    """
    if not settings.is_screened:
        return Screening(minutes.table, Flags.none_yet(minutes.table, settings.skipped))
    limits, rate = settings.limits, minutes.table["water_rate"].to_numpy()
    max_rate = sensors.max_water_rate(rate, limits)
    transient = sensors.flag_water_transient(rate, max_rate)
    table = minutes.table.assign(water_rate=followed_rate(rate, max_rate, np.where))
    minutes = replace(minutes, table=table)

    flags = Flags.none_yet(table, settings.skipped)
    flags = flags.applied(sensors.flag_stuck_sensors(table, minutes.has_wind))
    sensors_work = flags.to_fit
    flags = flags.applied(_long_mismatches(minutes, flags, limits))
    rise = sensors.usual_water_rise(table, flags.to_fit, limits)
    flags = flags.applied(_imbalances(minutes, rise, limits) | {"water_transient": transient})
    flags, two_gains, response = _without_second_gain(minutes, flags)

    flux = response.flux(table)
    dew = _dew(table, flux, response.scatter_w_m2, flags, limits)
    flags = flags.applied({"dew": dew})
    # Where dew passed for a long shadow, the error was the gauge's own, and counts against it.
    flags = replace(flags, to_evaluate=flags.to_evaluate | (dew & sensors_work))
    flags = _without_differences(minutes, flags, flux, transient, dew, limits)

    dew_days = tuple(np.unique(minutes.days.of(flags.times[dew])).tolist())
    sunlight = table["reference"].to_numpy() ** 2
    has_high_sun = bool(sunlight[flags.to_evaluate].sum() > _MIN_HIGH_SUN_SHARE * sunlight.sum())
    return Screening(table, flags, max_rate, rise, two_gains, dew_days, has_high_sun)
