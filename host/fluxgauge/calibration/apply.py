"""Applies a calibration to a series, with the code that the nodes run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxgauge_protocol import commands, correction, fields

from ..errors import InputError
from . import water_rate
from .result import Calibration
from .series import INPUTS, REQUIRED, Series


def _model(calibration: Calibration | Sequence[float]) -> correction.Model:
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


def correct(series: Series, calibration: Calibration | Sequence[float]) -> pd.DataFrame:
    """Applies a calibration to a series, with the code that the nodes run.

    Args:
        series: The gauge's measurements.
        calibration: From `fit`, or just c0 to c3. With those, flux_u is NaN, and so is the flux
            wherever the weather is missing.

    Returns:
        A row for each row of the series: `flux` and its standard uncertainty `flux_u` [W/m²],
        `t_sky` [K], `flags`, `water_rate` [K/s], and the `model` (1 for Eq. 9, 2 for the extended
        one).

    Raises:
        InputError: A column is missing, or the calibration is for another serial number or
            sensitivity.
    """
    model = _model(calibration)
    series.require(*(INPUTS if model.coefficients[2] else REQUIRED))
    if isinstance(calibration, Calibration):
        check_same_gauge(calibration, series.serial, series.sensitivity)
    inputs = {name: series.values(name) for name in INPUTS}
    inputs["water_rate"] = water_rate.of_series(series)
    flux, flux_u, flags = correction.correct(model, inputs, series.sky_estimated(), np.where)
    return pd.DataFrame(
        {"flux": flux, "flux_u": flux_u, "t_sky": inputs["t_sky"], "flags": flags}
        | {"water_rate": inputs["water_rate"], "model": model.kind},
        index=series.table.index,
    )
