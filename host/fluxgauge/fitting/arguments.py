"""Checks the arguments of `fit`. Each error names the option, for users of the command line."""

from collections.abc import Collection, Mapping
from numbers import Real

from ..calibration.screening.flags import RULES
from ..calibration.screening.limits import LIMIT_NAMES, ScreeningLimits
from ..calibration.series import Series
from ..calibration.settings import INSTRUMENTS, METHODS, FitSettings
from ..errors import InputError

_MAX_REFERENCE_U = 0.5
_MAX_LIMIT = 1e9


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


def _check_plane(tilt: float | None, azimuth: float | None) -> None:
    if tilt is not None and not 0 <= tilt <= 180:
        raise InputError(
            f"--tilt is {tilt:g}, and must be from 0 to 180 degrees. A level gauge has 0, an "
            "upright one 90, and one that leans down has more."
        )
    if azimuth is not None and not 0 <= azimuth <= 360:
        raise InputError(
            f"--azimuth is {azimuth:g}, and must be from 0 to 360 degrees. A gauge that faces east "
            "has 90, and one that faces south 180."
        )
    if azimuth is not None and tilt is None:
        raise InputError("--azimuth says nothing of a level gauge. Give --tilt too.")


def _check_known(name: object, known: Collection[str], what: str) -> None:
    if name not in known:
        raise InputError(f'The {what} "{name}" is not known. Use one of: {", ".join(known)}.')


def _limits(given: Mapping[str, float]) -> ScreeningLimits:
    for name, value in given.items():
        _check_known(name, LIMIT_NAMES, "limit")
        if not (isinstance(value, Real) and 0 < value <= _MAX_LIMIT):
            raise InputError(
                f"The limit {name} is {value!r}. Give a number above 0, and up to {_MAX_LIMIT:g}."
            )
    return ScreeningLimits(**{name: float(value) for name, value in given.items()})


def fit_settings(
    series: Series,
    *,
    method: str,
    reference_u: float,
    latitude: float | None,
    longitude: float | None,
    tilt: float | None,
    azimuth: float | None,
    changed: str | None,
    limits: Mapping[str, float] | None,
    skip: Collection[str],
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
    _check_plane(tilt, azimuth)
    if changed is not None:
        _check_known(changed, INSTRUMENTS, "instrument")
    skipped = frozenset([skip] if isinstance(skip, str) else skip)
    for rule in skipped:
        _check_known(rule, RULES, "rule")
    return FitSettings(
        method=method,
        reference_u=reference_u,
        position=position,
        tilt=tilt or 0.0,
        azimuth=azimuth,
        changed=changed,
        limits=_limits(limits or {}),
        skipped=skipped,
    )
