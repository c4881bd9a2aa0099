"""From a stretch of one gauge's records to their results: inputs, checks and correction."""

from collections.abc import Sequence

import numpy as np

from fluxgauge_protocol import correction, flags

from ..calibration import apply
from ..calibration.alignment import periods
from ..calibration.health import checks
from ..calibration.health.limits import Limits
from ..calibration.series import INPUTS
from ..store import schema
from ..store.base import Columns
from .columns import taken, whole
from .treatments import Treatment
from .weather import StoredWeather

RECORDED = "recorded_"  # before the name of a field as it was stored
_FLUX = ("flux", "flux_u")
_SPOILS_CORRECTION = checks.LOW_FLOW | sum(
    bits for name, bits in checks.SPOILS.items() if name != "reference"
)
_SAME_RATE_K_S = 1e-9


def _from_logger(stored: Columns) -> np.ndarray:
    """Which rows came from a logger's file. A node counts its boots from one."""
    return np.asarray(stored["boot"] == 0)


def _given_rate(stored: Columns) -> np.ndarray:
    """The water's rate where a node or a file gave it [K/s], and NaN elsewhere.

    One that was worked out from those of a logger's rows that had come by then does not count.
    """
    own = ~_from_logger(stored) | (stored["source"] & schema.RATE_GIVEN > 0)
    # Before rows had a source, only those without a calibration kept the file's rate.
    own |= (stored["source"] == 0) & (stored["rev"] == 0)
    return np.where(own, stored["water_rate"], np.nan)


def with_weather(stored: Columns, weather: StoredWeather) -> Columns:
    """Returns the records' inputs, with the site's weather where they have none of their own.

    `source` says where the site's was taken, and `timed` whether a row's time is known.
    """
    times, bits, source = stored["t"], whole(stored["flags"]), stored["source"]
    timed, period = bits & flags.CLOCK_UNSET == 0, whole(stored["period_ms"]).clip(1)
    if (from_logger := _from_logger(stored)).any():
        period = np.where(from_logger, periods(times, period), period)
    wind = np.where(source & schema.SITE_WIND, np.nan, stored["wind"])
    t_sky = np.where(source & schema.SITE_SKY, np.nan, stored["t_sky"])
    estimated = bits & flags.SKY_ESTIMATED > 0
    wanted = ["reference"] + ["wind"] * bool(np.isnan(wind).any())
    wanted += ["t_sky"] * bool((np.isnan(t_sky) | estimated).any())
    site = {name: np.full(len(times), np.nan) for name in ("reference", "wind", "t_sky")}
    site["sky_estimated"] = np.zeros(len(times), bool)
    for name, values in weather.at(times[timed], period[timed], tuple(wanted)).items():
        site[name][timed] = values
    site_wind = np.isnan(wind) & ~np.isnan(site["wind"])
    site_sky = (np.isnan(t_sky) | (estimated & ~site["sky_estimated"])) & ~np.isnan(site["t_sky"])
    # Where the site's weather has since been deleted, what the row took from it still counts.
    t_sky = np.where(site_sky, site["t_sky"], stored["t_sky"])
    return {name: stored[name] for name in ("t", "t_water_in", "t_water_out", "t_air")} | {
        "timed": timed,
        "period_ms": period,
        "wind": np.where(site_wind, site["wind"], stored["wind"]),
        "t_sky": t_sky,
        "sky_estimated": np.where(site_sky, site["sky_estimated"], estimated) & ~np.isnan(t_sky),
        "reference": site["reference"],
        "water_rate": _given_rate(stored),
        "source": source | schema.SITE_WIND * site_wind | schema.SITE_SKY * site_sky,
    }


def gauge_flux(stored: Columns, sensitivity: float) -> np.ndarray:
    """Returns the flux by this factory constant [W/m²]. A flux that a file gave stays as it was."""
    given = stored["source"] & schema.FLUX_GIVEN > 0
    return np.asarray(stored["gauge_mv"] * np.where(given, stored["sensitivity"], sensitivity))


def as_checked(stored: Columns, inputs: Columns, how: Treatment) -> tuple[Columns, Limits]:
    """Returns the inputs as the checks take them, and what those may assume."""
    reference = inputs["reference"] if how.sees_reference else np.full(len(inputs["t"]), np.nan)
    rows = inputs | {"gauge_flux": gauge_flux(stored, how.sensitivity), "reference": reference}
    return rows, apply.limits_of(how.calibration, how.sensitivity)


def _needs_new_flux(stored: Columns, sound: Columns, how: Treatment) -> np.ndarray:
    """Which rows' recorded flux is not what the chain gives.

    A node runs the same code. So its flux stands, to the last digit, unless something has changed.
    """
    not_the_nodes = _from_logger(stored) | (not how.as_recorded)
    if how.rev == 0:  # uncalibrated, so the flux rests on the thermopile alone
        return np.asarray(not_the_nodes | (sound["checks"] & checks.SPOILS["gauge_flux"] > 0))
    input_failed = (sound["checks"] & _SPOILS_CORRECTION > 0) | np.isnan(stored["flux"])
    site_weather = sound["source"] & (schema.SITE_WIND | schema.SITE_SKY) > 0
    uses_rate = ~np.isnan(stored["water_rate"]) | (how.model == correction.EXTENDED)
    same_rate = np.abs(sound["water_rate"] - stored["water_rate"]) < _SAME_RATE_K_S
    other_rate = uses_rate & ~same_rate & ~np.isnan(sound["water_rate"])
    return np.asarray(not_the_nodes | input_failed | site_weather | other_rate)


def _corrected(stored: Columns, sound: Columns, how: Treatment) -> Columns:
    """The flux, its uncertainty, the flags and the checks."""
    recorded_flags, found = whole(stored["flags"]), sound["checks"] | how.checks
    new_flux = _needs_new_flux(stored, sound, how)
    new_flags = new_flux | (sound["checks"] > 0) | (sound["source"] != stored["source"])
    if not new_flags.any():
        return {name: stored[name] for name in _FLUX} | {"flags": recorded_flags, "checks": found}
    fresh = apply.corrected(sound, apply.model_of(how.calibration) if how.calibration else None)
    calibration_file_missing = how.rev > 0 and how.calibration is None
    if calibration_file_missing:
        # The recorded flux is the best that there is. With a failed sensor it is only as certain
        # as an uncalibrated one, which is what `fresh` is here.
        failed = found & _SPOILS_CORRECTION > 0
        return {
            "flux": np.where(np.isnan(fresh["flux"]), np.nan, stored["flux"]),
            "flux_u": np.where(failed, fresh["flux_u"], stored["flux_u"]),
            "flags": recorded_flags | failed * (fresh["flags"] & ~flags.UNCALIBRATED),
            "checks": found | checks.REVISION_MISSING * new_flux,
        }
    fresh_flags = fresh["flags"] | recorded_flags & flags.FROM_HARDWARE
    flux = {name: np.where(new_flux, fresh[name], stored[name]) for name in _FLUX}
    return flux | {"flags": np.where(new_flags, fresh_flags, recorded_flags), "checks": found}


def _described(how: Treatment, count: int) -> Columns:
    """The treatment as columns. c1 to c3 are those of Eq. 9, for the loss terms."""
    losses = how.calibration.running.coefficients[1:4] if how.calibration else [np.nan] * 3
    numbers = {"sensitivity": how.sensitivity, "rev": how.rev, "model": how.model}
    numbers |= dict(zip(("c1", "c2", "c3"), losses, strict=True))
    columns = {name: np.full(count, value) for name, value in numbers.items()}
    return columns | {"serial": np.full(count, how.serial, object)}


def results(
    stored: Columns,
    inputs: Columns,
    treatments: Sequence[tuple[Treatment, np.ndarray]],
    wanted: slice,
) -> Columns:
    """Returns the results of the `wanted` rows. The others are there for the checks.

    Args:
        stored: The records, in order of time.
        inputs: From `with_weather`.
        treatments: Each with the mask of its rows.
        wanted: The rows to return.

    Returns:
        `flux`, `flux_u`, `flags` and `checks`; the inputs, with NaN for a failed sensor; the
        `serial`, `sensitivity`, `rev` and `model` that were used; the site's `reference`, and as
        `own_reference` where the gauge sees it; and each stored field after `RECORDED`.
    """
    own, found = taken(stored, wanted), Columns()
    for how, mask in treatments:
        if found and not mask[wanted].any():
            continue
        sound = taken(apply.checked(*as_checked(stored, inputs, how)), wanted)
        made = {name: sound[name] for name in (*INPUTS, "water_rate", "sky_estimated", "source")}
        made |= _corrected(own, sound, how) | _described(how, len(own["t"]))
        made["own_reference"] = sound["reference"]
        found = {n: np.where(mask[wanted], v, found[n]) for n, v in made.items()} if found else made
    found |= {name: inputs[name][wanted] for name in ("t", "timed", "period_ms", "reference")}
    return found | {RECORDED + name: values for name, values in own.items()}


def recorded(rows: Columns) -> Columns:
    """Returns the fields of these results as they were stored."""
    return {n.removeprefix(RECORDED): v for n, v in rows.items() if n.startswith(RECORDED)}
