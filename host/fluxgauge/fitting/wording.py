"""Puts each finding of a fit into words: what was found, with its value, and what to do."""

import math
from collections.abc import Callable

from ..calibration.findings import Finding
from ..calibration.model.uncertainty import DAYS_OF_USE
from ..calibration.screening.flags import RULES

_VARY_WATER = "Run the cooling water several kelvin warmer or cooler on some days"
_VARY_WIND = "Log both calm and windy days, with the water several kelvin from the air"
_REMEDY_BY_COEFFICIENT = (
    "Log more clear days, so that the flux spans 0 to 800 W/m² or more",
    _VARY_WATER,
    _VARY_WIND,
    "Log both clear and overcast nights, and change the water's temperature between days",
)
_UNEXPLAINED = (
    "Likely causes are dew or rain on an instrument, stray light, a tilt, and a wrong clock"
)
_CAUSE_BY_RULE = {
    "beam": "A mirror was aimed at the gauge. Log some sunny days with no beam",
    "stray_light": "Something reflects light onto the gauge alone. Find it and screen it",
    "gauge_shadow": "Something shades the gauge. Move it, or move the reference beside it",
    "reference_shadow": "Something shades the reference, or lights the gauge alone",
    "low_flow": "Check the pump, and the water's thermocouples",
    "water_transient": "The water's temperature moves too fast. Add a buffer tank",
    **dict.fromkeys(("disagreement", "dew", "outlier", "odd_day"), _UNEXPLAINED),
}
_WHY_UNCHECKED = {
    "position": "To check them, give --latitude and --longitude, or put them in the site file.",
    "azimuth": "To check them, give --azimuth as well as --tilt.",
    "high_sun": "Too little of the high sun is left to check them.",
    "direct_sun": "The reference shows too little direct sun to check them. If the gauge is not "
    "level, give --tilt and --azimuth.",
    "method": "The paper's method does not use the position.",
}
_SENSORS = {
    "gauge_flux": "The gauge's signal",
    "t_air": "The air thermometer",
    "wind": "The anemometer (the wind speed)",
    "t_sky": "The pyrgeometer (the sky's temperature)",
    "reference": "The reference pyranometer",
    "t_water": "A water thermometer",
}
_SAY_WHICH = "If you know which it was, give --changed gauge or --changed reference."
_LAG_RESOLUTION_S = 30


def _duration(seconds: float) -> str:
    return f"{abs(seconds):g} s" if abs(seconds) < 120 else f"{abs(seconds) / 60:.4g} min"


def _wide_interval(number: int, half_width: float) -> str:
    return (
        f"The data hardly tell c{number} apart from the other coefficients: its 95% interval is "
        f"±{half_width:.2g}. {_REMEDY_BY_COEFFICIENT[number]}."
    )


def _impossible_gain(c0: float, c3_over_sigma: float) -> str:
    cause = "light that the reference did not get" if c0 < 1 else "less light than the reference"
    return (
        f"No gauge has c0 = {c0:.3g} with c3 = {c3_over_sigma:.2g} times the Stefan-Boltzmann "
        f"constant. It was probably under {cause}, or the reference's unit is wrong."
    )


def _unphysical_c3(c3_over_sigma: float, may_be_tilted: bool) -> str:
    return (
        f"c3 is {c3_over_sigma:.2f} times the Stefan-Boltzmann constant, which is unphysical: it "
        "should be near it. Check the sky temperature, and that the gauge sees the same sky."
        + " A gauge that is not level also sees the ground: give its --tilt, or mount the "
        "pyrgeometer in its plane." * may_be_tilted
    )


def _sensor_failed(sensor: str, share: float, first: str, last: str) -> str:
    return (
        f"{_SENSORS[sensor]} repeated one value in {share:.0%} of the rows, "
        f"{f'on {first}' if first == last else f'between {first} and {last}'}. Those rows were "
        "left out. Check whether that sensor is stuck, or beyond its logger's range."
    )


def _gain_step(size: float, date: str, instrument: str | None) -> str:
    if instrument == "reference":
        return (
            f"The reference stepped by {size:+.1%} on {date}. The calibration follows it as it was "
            "when it read highest, since dirt makes it read low. Keep its dome clean."
        )
    if instrument == "gauge":
        return (
            f"The gauge's gain stepped by {size:+.1%} on {date}. The calibration is for the gauge "
            "as it is now, and not for earlier days."
        )
    if size > 0:
        causes = "the gauge was cleaned or recoated, or the reference got dirty"
        cost = f" If it was the reference, every flux is {1 - 1 / (1 + size):.1%} low."
    else:
        causes, cost = "the gauge got dirty or damaged, or the reference was cleaned", ""
    return (
        f"The gain stepped by {size:+.1%} on {date}. Either {causes}, and the data cannot tell "
        "which. The calibration takes it to be the gauge, and is for the days since then."
        f"{cost} {_SAY_WHICH}"
    )


def _gain_trend(per_day: float, date: str, instrument: str | None) -> str:
    if instrument == "reference":
        return (
            f"The reference has a trend of {per_day:+.2%} a day since {date}. The calibration "
            "follows it as it was when it read highest, since dust makes it read low. Keep its "
            "dome clean."
        )
    if instrument == "gauge":
        causes = "You said that it is the gauge."
    elif per_day < 0:
        causes = "Either dust settles on the gauge, or the reference drifts upwards. " + _SAY_WHICH
    else:
        causes = "Either dust settles on the reference, or the gauge drifts upwards. " + _SAY_WHICH
    return (
        f"The gain has a trend of {per_day:+.2%} a day since {date}. {causes} The calibration is "
        f"for the last day. If the trend goes on, it will be {abs(per_day) * DAYS_OF_USE:.1%} off "
        "in a month, and flux_u allows for that. Clean both, and fit again."
    )


def _hourly_gain(variation: float, lacks_position: bool) -> str:
    return (
        f"The gain changes by {variation:.1%} with the hour of the day, as from a tilt, a loss at "
        "grazing incidence or a wrong clock. flux_u allows for that."
        + " Give --latitude and --longitude to keep it out of the gain."
        * lacks_position
    )


def _tilt(east_deg: float, north_deg: float, is_level: bool) -> str:
    ways = ((north_deg, "north", "south"), (east_deg, "east", "west"))
    tilts = [f"{abs(by):.1f}° {way if by > 0 else back}" for by, way, back in ways if by]
    angle = " and ".join(tilts) if is_level else f"{math.hypot(east_deg, north_deg):.1f}°"
    return (
        f"The gauge is tilted {angle} against the reference. That is kept out of the gain, so the "
        f"flux is that on the gauge's own plane. {'Level' if is_level else 'Align'} both."
    )


def _overruled(rule: str) -> str:
    return (
        f'Most of the daylight shows "{RULES[rule].reason}". Those rows were kept, since too '
        "little would be left without them."
    )


def _two_gains(share: float, used_lower: bool) -> str:
    return (
        f"The data hold two gains, {share:.0%} apart, and the fit used the "
        f"{'lower' if used_lower else 'more common'} one. Probably stray light reaches the gauge "
        "alone for part of the time, or a thin shadow does. Remove the cause, and fit again."
    )


def _heavy_screening(in_daylight: bool, share: float, rule: str, rule_share: float) -> str:
    return (
        f"Screening left out {share:.0%} of the {'daylight' if in_daylight else 'rows'}, "
        f'{rule_share:.0%} for "{RULES[rule].reason}". '
        f"{_CAUSE_BY_RULE[rule]}."
    )


def _clock_step(size_s: float, date: str) -> str:
    return (
        f"The reference's clock stepped {_duration(size_s)} {'forward' if size_s > 0 else 'back'} "
        f"against the gauge's on {date}, as at a change to or from summer time. The fit allowed "
        "for it. Keep loggers on UTC."
    )


def _clock_offset(offset_s: float) -> str:
    return (
        f"The reference's clock is {_duration(offset_s)} "
        f"{'ahead of' if offset_s > 0 else 'behind'} the gauge's. The fit allowed for it. "
        "Set the clocks."
    )


def _thermal_lag(lag_s: float) -> str:
    return (
        "The gauge follows the light with a thermal lag of about "
        f"{_duration(round(lag_s / _LAG_RESOLUTION_S) * _LAG_RESOLUTION_S)}, so single rows are "
        "wrong under passing clouds. flux_u allows for that. Means over longer times are better."
    )


def _large_error(rmse_w_m2: float, target_w_m2: float, is_level: bool) -> str:
    return (
        f"The held-out error is {rmse_w_m2:.1f} W/m². Under {target_w_m2:g} is usual. Dew, rain "
        "and a wind that differs from the mast's are common causes."
        + " Check first that the reference is in the gauge's plane."
        * (not is_level)
    )


def _geometry_unchecked(obstacle: str) -> str:
    return (
        "Tilt and loss at grazing incidence were not checked, and flux_u allows for that. "
        + _WHY_UNCHECKED[obstacle]
    )


def _extended(offsets: bool, water_rate: bool, plain_rmse_w_m2: float) -> str:
    parts = ["temperature offsets"] * offsets + ["changes of the water's temperature"] * water_rate
    return (
        f"The calibration also corrects {' and '.join(parts)}. Without that, the held-out error "
        f"is {plain_rmse_w_m2:.1f} W/m²."
    )


# By code: a template, or a function, that takes the finding's values.
TEXTS: dict[str, str | Callable[..., str]] = {
    "impossible_gain": _impossible_gain,
    "impossible_convection": (
        "By this fit, warmer water would gain heat from the air, which cannot be. Check that the "
        "water and air columns are not swapped."
    ),
    "unphysical_c0": (
        "c0 is {c0:.3g}, which is unphysical: it should be near 1. Check the sensitivity, the "
        "units of gauge and reference, and the gauge's coating."
    ),
    "unphysical_c3": _unphysical_c3,
    "planes_differ": (
        "The gauge is tilted by {tilt_deg:g}°, and does not follow the reference through the day. "
        "The reference must be in the gauge's plane, and see what the gauge sees. A level one "
        "cannot calibrate this gauge."
    ),
    "sensor_failed": _sensor_failed,
    "warm_ground": (
        "{ground_view:.0%} of the gauge's view is ground, whose heat adds about {noon_w_m2:.0f} "
        "W/m² at a clear noon. That is kept out of the gain that a beam meets, so daylight reads "
        "high, and flux_u allows for that. A pyrgeometer in the gauge's plane avoids it."
    ),
    "one_water_sensor": (
        "There is one water temperature, so the fit cannot see a low flow, or water that warms on "
        "its way to the gauge. Measure it at the gauge, not in the tank: a hose in the sun makes "
        "a beam read several percent high. flux_u allows for 2 K of that."
    ),
    "negative_convection": (
        "A convection coefficient is negative, which is unphysical. Check that the water and air "
        "columns are not swapped."
    ),
    "water_follows_air": "The water stayed the same distance from the air (within {sd_k:.1f} K), "
    f"so c1 cannot be told from c3. {_VARY_WATER}.",
    "steady_wind": "The wind hardly changed (by {sd_m_s:.1f} m/s), so c2 cannot be told from c1. "
    f"{_VARY_WIND}.",
    "wide_interval": _wide_interval,
    "gain_step": _gain_step,
    "unconfirmed_step": (
        "Only one day shows the last step, so flux_u is wide. Fit again in two days."
    ),
    "offset_step": (
        "The offset moved by {size_w_m2:+.0f} W/m² on {date}. A bad contact does that at once, "
        "and a thermocouple that drifts can show as such steps too. Check both. The calibration "
        "is for the gauge as it is now."
    ),
    "gain_trend": _gain_trend,
    "hourly_gain": _hourly_gain,
    "tilt": _tilt,
    "grazing_loss": (
        "The coating loses light at grazing incidence (b0 = {b0:.3f}). The gain is for a beam "
        "that meets it head on. Under a low sun it reads low, and flux_u allows for that. A matt "
        "coat avoids it."
    ),
    "overruled": _overruled,
    "dew": (
        "Dew wetted the gauge on {days} days. It reads high as the water forms and low as it "
        "dries, and flux_u allows for that. Keep the cooling water above the dew point."
    ),
    "two_gains": _two_gains,
    "rejected_gain": (
        "In many of the bright rows that were left out, gauge and reference are {share:.0%} apart, "
        "and flux_u allows for that. The data do not show why. Look for stray light, a thin "
        "shadow, dew on either instrument, and a thermometer that has come loose."
    ),
    "heavy_screening": _heavy_screening,
    "clock_step": _clock_step,
    "clock_offset": _clock_offset,
    "thermal_lag": _thermal_lag,
    "slow_water": (
        "In full sun the water warms by {rise_k:.1f} K from inlet to outlet, where 0.3 K is "
        "expected. Raise the water flow."
    ),
    "water_sensors_differ": (
        "Outlet and inlet differ by {difference_k:.1f} K with no flux. Check the two "
        "thermocouples against each other."
    ),
    "no_wind": (
        "With no wind speed, c2 is zero and c1 holds for this period's usual wind. The held-out "
        "error includes that cost. Expect 10 to 40 W/m² in all."
    ),
    "sky_estimated": (
        "With no pyrgeometer, the sky was estimated from air temperature and humidity, which "
        "cannot see clouds. The held-out error includes that cost. Expect 10 to 30 W/m² in all."
    ),
    "one_day": (
        "There is only one day, so alternate two-hour blocks were held out instead of days. That "
        "flatters the test error and the intervals. Log at least four days."
    ),
    "few_days": (
        "Only {days} of the days could be used, so the intervals are rough. Log at least four."
    ),
    "large_error": _large_error,
    "ageing": (
        "The last days are predicted to only {rmse_w_m2:.1f} W/m² from those before. The gauge or "
        "the weather is changing, and flux_u allows for that. Log more days."
    ),
    "wrong_position": (
        "The daylight does not fit the sun at {latitude:g}° north, {longitude:g}° east, so tilt "
        "and grazing loss were not checked. Check the position, in which south and west are "
        "negative, and the logger's clock and --utc-offset. If the gauge is not level, give "
        "--tilt and --azimuth."
    ),
    "geometry_unchecked": _geometry_unchecked,
    "extended": _extended,
}


def in_words(finding: Finding) -> str:
    """Returns the finding as a few whole sentences."""
    text = TEXTS[finding.code]
    return text.format(**finding.values) if isinstance(text, str) else text(**finding.values)
