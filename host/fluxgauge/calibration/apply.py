"""From a gauge's inputs to its flux: the checks of its sensors, and then the nodes' own code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxgauge_protocol import commands, correction, fields, flags

from ..errors import InputError
from . import water_rate
from .alignment import milliseconds
from .health import checks, sensors
from .health.cooling import Cooling
from .health.limits import Limits
from .result import Calibration
from .series import INPUTS, REQUIRED, Series
from .stats.solver import Floats
from .tables import as_series

Columns = dict[str, np.ndarray]  # of equal length, by name

_USUAL_WATER_K = 295.0  # where no temperature at all was measured
_U_USUAL_WATER_K = 15.0


def model_of(calibration: Calibration | Sequence[float]) -> correction.Model:
    """Returns what a node would run, from a calibration or from c0 to c3 alone."""
    if isinstance(calibration, Calibration):
        return correction.Model(calibration.model_message())
    bare = {
        "equation": "eq9",
        "coefficients": [float(value) for value in calibration],
        "covariance": [[0] * 4] * 4,
        "u_fixed": 0,
        "u_relative": 0,
    }
    try:
        model = correction.Model(bare)
    except fields.MessageError as error:
        raise InputError(f"The {error.detail}, such as 1.07,8.6,3.1,5.67e-8.") from None
    model.u_fixed = np.nan  # nothing is known of their uncertainty
    return model


def check_same_gauge(
    calibration: Calibration, serial: str | None, sensitivity: float | None
) -> None:
    """Refuses a calibration that is known to be another gauge's."""
    if serial and calibration.serial and serial != calibration.serial:
        raise InputError(
            f"The calibration is for serial number {calibration.serial}, not {serial}. "
            "Fit this gauge's own data."
        )
    fitted = calibration.sensitivity
    if fitted and sensitivity and not commands.same_sensitivity(fitted, sensitivity):
        raise InputError(
            f"The calibration was fitted with a sensitivity of {fitted:g} W/m² per mV, not "
            f"{sensitivity:g}, and c0 holds only for that. Use the same, or fit again."
        )


def limits_of(calibration: Calibration | None, sensitivity: float | None) -> Limits:
    """Returns what the checks may assume of a gauge that has this calibration, or none."""
    limits = Limits(sensitivity)
    if calibration is None:
        return limits
    cooling = limits.cooling
    if rise := calibration.water_rise:
        cooling = Cooling.fitted(rise.dark_k, rise.k_m2_w, rise.tolerance_k)
    elif calibration.u_one_water:  # before version 3, only half of the rise's RMS was kept
        cooling = Cooling(tolerance_k=min(cooling.tolerance_k, 1 + 6 * calibration.u_one_water))
    return replace(limits, cooling=cooling, uses_wind=calibration.running.coefficients[2] != 0)


def checked(rows: Mapping[str, np.ndarray], limits: Limits) -> Columns:
    """Returns the rows as they can be corrected: with NaN in place of a failed sensor's values.

    Args:
        rows: In order of their time `t` [ms], with the columns of a `Series`.
        limits: What is known of the gauge.

    Returns:
        The rows, with their `checks`, the `excess_rise` of the water [K], and its `water_rate`.
    """
    found, excess = sensors.check(rows["t"], rows, limits)
    sound = sensors.without_faults(rows, found)
    # A sky that is estimated from the air fails with it.
    guessed = rows["sky_estimated"] & (found & checks.AIR_STUCK > 0)
    sound["t_sky"] = np.where(guessed, np.nan, sound["t_sky"])
    water_stuck = found & (checks.WATER_IN_STUCK | checks.WATER_OUT_STUCK) > 0
    given = np.where(water_stuck, np.nan, rows["water_rate"])
    return sound | {
        "checks": found,
        "excess_rise": excess,
        "sky_estimated": rows["sky_estimated"] & ~np.isnan(sound["t_sky"]),
        "water_rate": water_rate.settled(
            rows["t"], given, sound["t_water_in"], sound["t_water_out"]
        ),
    }


def _with_stand_ins(
    rows: Mapping[str, np.ndarray], model: correction.Model
) -> tuple[Columns, Floats]:
    """Fills in a missing water or air temperature from their usual difference in the campaign.

    Also returns the standard uncertainty [K] that this gives the difference.
    """
    low, high = model.ranges[correction.RANGE_NAMES.index("water_above_air")]
    usual, air = (low + high) / 2, rows["t_air"]
    water = correction.mean_water(rows["t_water_in"], rows["t_water_out"], np.where)
    no_water, no_air = np.isnan(water), np.isnan(air)
    water = np.where(no_water, np.where(no_air, _USUAL_WATER_K, air + usual), water)
    filled = {name: np.where(no_water, water, rows[name]) for name in ("t_water_in", "t_water_out")}
    filled["t_air"] = np.where(no_air, water - usual, air)
    # Twice this holds every difference that the campaign saw.
    u_k = np.where(no_water | no_air, (high - low) / 4, 0.0)
    u_k = np.where(no_water & no_air & ~np.isnan(rows["t_sky"]), _U_USUAL_WATER_K, u_k)
    return dict(rows) | filled, u_k


def corrected(rows: Mapping[str, np.ndarray], model: correction.Model | None) -> Columns:
    """Returns the `flux` and its standard uncertainty `flux_u` [W/m²], with the `flags`.

    Args:
        rows: From `checked`.
        model: From `model_of`. With none, the flux is that of the factory constant.
    """
    no_air = np.isnan(rows["t_air"])
    no_water = np.isnan(rows["t_water_in"]) & np.isnan(rows["t_water_out"])
    low_flow = rows["excess_rise"] != 0
    faults = flags.AIR_FAULT * no_air | flags.WATER_FAULT * (no_water | low_flow)
    if model is None or not faults.any():
        flux, flux_u, raised = correction.correct(
            model, dict(rows), rows["sky_estimated"], np.where
        )
        return {"flux": flux, "flux_u": flux_u, "flags": raised | faults}
    inputs, u_k = _with_stand_ins(rows, model)
    flux, flux_u, raised = correction.correct(model, inputs, rows["sky_estimated"], np.where)
    # With little flow, the gauge's body can be as far from the water as the outlet from the inlet.
    u_k = np.hypot(u_k, rows["excess_rise"])
    _, c1, c2, c3 = model.coefficients[:4]
    mean_wind, wind_sd = model.typical_wind  # a missing wind is taken high, to be on the safe side
    wind = np.nan_to_num(np.where(np.isnan(inputs["wind"]), mean_wind + wind_sd, inputs["wind"]))
    water = correction.mean_water(inputs["t_water_in"], inputs["t_water_out"], np.where)
    loss_w_m2_k = c1 + c2 * wind + 4 * c3 * water**3
    return {"flux": flux, "flux_u": np.hypot(flux_u, loss_w_m2_k * u_k), "flags": raised | faults}


def columns_of(series: Series) -> Columns:
    """Returns a series as `checked` takes it, but in the series' own order."""
    rows = {name: series.values(name) for name in (*INPUTS, "reference", "water_rate")}
    return rows | {"t": milliseconds(series.table.index), "sky_estimated": series.sky_estimated()}


def correct(
    series: Series | pd.DataFrame, calibration: Calibration | Sequence[float]
) -> pd.DataFrame:
    """Checks a series' sensors, and applies a calibration with the code that the nodes run.

    A sensor that has failed counts as missing, and a missing input widens the uncertainty.

    Args:
        series: The gauge's measurements. A DataFrame has the columns that `Series` describes.
        calibration: From `fit`, or just c0 to c3. With those, flux_u is NaN, and so is the flux
            wherever the weather is missing.

    Returns:
        A row for each row of the series: `flux` and its standard uncertainty `flux_u` [W/m²],
        `t_sky` [K], `flags`, `water_rate` [K/s], the `model` (1 for Eq. 9, 2 for the extended
        one), and the `checks` that it failed. `flag_names` decodes `flags` and `checks`.

    Raises:
        InputError: A column or a time is missing, a temperature is not in kelvin, or the
            calibration is for another serial number or sensitivity.
    """
    series, model = as_series(series), model_of(calibration)
    if (is_untimed := series.table.index.isna()).any():
        raise InputError(f"Row {is_untimed.argmax()} has no time (NaT). Drop it, or give it one.")
    known = calibration if isinstance(calibration, Calibration) else None
    if known:
        series.require("gauge_flux")
        check_same_gauge(known, series.serial, series.sensitivity)
    else:  # nothing says what could stand in for a missing input
        series.require(*(INPUTS if model.coefficients[2] else REQUIRED))
    rows = columns_of(series)
    in_order = bool((np.diff(rows["t"]) >= 0).all())
    order = slice(None) if in_order else np.argsort(rows["t"], kind="stable")
    limits = limits_of(known, series.sensitivity)
    limits = replace(limits, uses_wind=model.coefficients[2] != 0)
    rows = checked({name: values[order] for name, values in rows.items()}, limits)
    rows |= corrected(rows, model) | {"model": np.full(len(series.table), model.kind)}
    names = ("flux", "flux_u", "t_sky", "flags", "water_rate", "model", "checks")
    back = order if isinstance(order, slice) else np.argsort(order)
    return pd.DataFrame({name: rows[name][back] for name in names}, index=series.table.index)


def flag_names(flag_bits: int, check_bits: int = 0) -> list[str]:
    """Decodes a row's `flags`, and its `checks` if they are given.

    Args:
        flag_bits: The row's `flags`, as `correct` and `gauge_tables` give them.
        check_bits: Its `checks`.

    Returns:
        The names of the bits that are set, such as ["no_wind", "wind_stuck"]. For a whole column,
        use `table["flags"].map(flag_names)`.
    """
    return flags.names(int(flag_bits)) + checks.names(int(check_bits))
