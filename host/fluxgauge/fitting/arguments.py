"""Checks the arguments of `fit`. Each error names the option, for users of the command line."""

from ..calibration.series import Series
from ..calibration.settings import METHODS, FitSettings
from ..errors import InputError

_MAX_REFERENCE_U = 0.5


def _position(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    if latitude is None and longitude is None:
        return None
    if latitude is None or longitude is None:
        raise InputError("Give both --latitude and --longitude, or neither.")
    if not -90 <= latitude <= 90:
        raise InputError("--latitude must be from -90 to 90 degrees, with north positive.")
    if not -180 <= longitude <= 180:
        raise InputError("--longitude must be from -180 to 180 degrees, with east positive.")
    return latitude, longitude


def fit_settings(
    series: Series,
    method: str,
    reference_u: float,
    latitude: float | None,
    longitude: float | None,
) -> FitSettings:
    """Returns the arguments of `fit` as its stages take them. Raises InputError for a bad one."""
    if method not in METHODS:
        raise InputError(f'The method "{method}" is not known. Use {" or ".join(METHODS)}.')
    if not 0 <= reference_u <= _MAX_REFERENCE_U:
        raise InputError("The reference's uncertainty must be from 0 to 50%.")
    position = _position(latitude, longitude)
    if position and not series.zoned:
        raise InputError(
            "The sun's direction needs true times, and these name no zone. "
            "Give the logger's with --utc-offset."
        )
    return FitSettings(method=method, reference_u=reference_u, position=position)
