"""Takes a user's own table as a series, and refuses one that cannot be in the right units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fluxgauge_protocol import equations
from fluxgauge_protocol.equations import ZERO_CELSIUS
from fluxgauge_protocol.quantities import LIMITS, possible

from ..errors import InputError
from .series import INPUTS, Series
from .stats.solver import Floats

_TEMPERATURES = ("t_water_in", "t_water_out", "t_air", "t_sky")
# A good anemometer's offset can put a calm just below zero.
_LIMITS = {name: LIMITS[name] for name in (*INPUTS, "reference", "water_rate", "humidity")} | {
    "wind": (-1.0, LIMITS["wind"][1])
}
_ALSO_READ = ("t_water", "longwave", "gauge_mv", "sensitivity")
_CELSIUS_RANGE = (-100.0, 130.0)  # a median in this, and below the limits in kelvin, is °C or °F


def _indexed_by_time(table: pd.DataFrame) -> pd.DataFrame:
    """Returns the table with its times as the index, if they are in a column `time`."""
    if not isinstance(table.index, pd.DatetimeIndex) and "time" in table:
        try:
            times = table["time"]
            if pd.api.types.is_numeric_dtype(times):
                raise ValueError("they are bare numbers")
            return table.drop(columns="time").set_axis(pd.DatetimeIndex(pd.to_datetime(times)))
        except (ValueError, TypeError) as error:
            raise InputError(f"The column time cannot be read as times: {error}") from None
    return table


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    if table[[name]].shape[1] > 1:
        raise InputError(f"The table has more than one column {name}. Keep one.")
    try:
        return table[name].to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError):
        raise InputError(
            f"The column {name} holds values that are not numbers. Convert it with "
            'pandas.to_numeric(..., errors="coerce").'
        ) from None


def _from_other_forms(columns: dict[str, Floats], sensitivity: float | None) -> dict[str, Floats]:
    """Returns the inputs that are missing, where another column gives them."""
    made = {}
    if "t_water" in columns and not {"t_water_in", "t_water_out"} & columns.keys():
        made["t_water_in"] = made["t_water_out"] = columns["t_water"]
    if "longwave" in columns and "t_sky" not in columns:
        made["t_sky"] = equations.radiant_temperature(columns["longwave"])
    constant = columns.get("sensitivity", sensitivity)
    if "gauge_mv" in columns and "gauge_flux" not in columns and constant is not None:
        made["gauge_flux"] = columns["gauge_mv"] * constant
    return made


def _refuse_celsius(name: str, values: Floats) -> None:
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if len(finite) else np.nan
    if name in _TEMPERATURES and _CELSIUS_RANGE[0] < median < _CELSIUS_RANGE[1]:
        raise InputError(
            f"The column {name} has a median of {median:.1f}, which cannot be kelvin. If it is in "
            f"°C, add {ZERO_CELSIUS}."
        )


def _without_impossible(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Returns the columns that hold values which no working sensor gives, with NaN for those.

    Raises:
        InputError: A temperature is in °C.
    """
    blanked = {}
    for name in (name for name in _LIMITS if name in columns):
        (low, high), values = _LIMITS[name], columns[name]
        if (is_impossible := (values < low) | (values > high)).any():
            _refuse_celsius(name, values)
            blanked[name] = np.where(is_impossible, np.nan, values)
    return blanked


def sky_temperature(net_ir: Any, t_case: Any, t_dome: Any = None, dome_factor: float = 4.0) -> Any:
    """Gives the sky's effective temperature from a pyrgeometer, by Eq. 8 of Mokhtar et al. (2012).

    Args:
        net_ir: Its net signal [W/m²]. Each argument may be a number, an array or a pandas column.
        t_case: The temperature of its case [K].
        t_dome: That of its dome [K], if it has a thermometer there.
        dome_factor: The k of Eq. 8, which says how much a dome that is warmer than the case adds to
            the signal. It is about 4 for an Eppley PIR. Without `t_dome` it has no effect.

    Returns:
        `t_sky` [K], in the form of the arguments.
    """
    t_dome = t_case if t_dome is None else t_dome
    return equations.sky_temperature(net_ir, t_case, t_dome, dome_factor)


def estimated_sky(t_sky: Floats, t_air: Floats, humidity: Floats) -> dict[str, np.ndarray]:
    """Returns `t_sky` [K] with a clear sky's where it is NaN, and `sky_estimated` for those."""
    t_sky, is_missing = t_sky.copy(), np.isnan(t_sky)
    estimate = equations.clear_sky_temperature(t_air[is_missing], humidity[is_missing])
    t_sky[is_missing] = np.where(possible("t_sky", estimate), estimate, np.nan)
    return {"t_sky": t_sky, "sky_estimated": is_missing & ~np.isnan(t_sky)}


def as_series(given: Series | pd.DataFrame) -> Series:
    """Returns the measurements with the inputs of Eq. 9, and NaN for each impossible value.

    The table that was given is not changed.

    Raises:
        InputError: It is not a table of numbers against time, or a temperature is not in kelvin.
    """
    series = Series(given) if isinstance(given, pd.DataFrame) else given
    if not isinstance(series, Series) or not isinstance(series.table, pd.DataFrame):
        raise InputError(
            f"The measurements are a {type(given).__name__}. Give a pandas DataFrame, or what "
            "`read_series` returns."
        )
    table = _indexed_by_time(series.table)
    replace(series, table=table).require()
    columns = {name: _numbers(table, name) for name in (*_LIMITS, *_ALSO_READ) if name in table}
    new = {name: values for name, values in columns.items() if table[name].dtype != float}
    new |= _from_other_forms(columns, series.sensitivity)
    new |= _without_impossible(columns | new)
    columns |= new
    if {"humidity", "t_air"} <= columns.keys() and "t_sky" not in columns:
        new |= estimated_sky(np.full(len(table), np.nan), columns["t_air"], columns["humidity"])
    return replace(series, table=table.assign(**new) if new else table)
