"""Fits a calibration to a gauge's series. `docs/science.md` gives the method and its reasons."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from fluxgauge_protocol import correction

from ..errors import InputError
from .means import ADDED, TERMS
from .model import diagnosis, geometry, regression, uncertainty
from .model import effects as findings
from .model.estimate import Estimate
from .model.validation import evaluate
from .result import Calibration, Pair
from .screening.preparation import Prepared, prepare
from .series import Series
from .stats.solver import SingularError

METHODS = ("screened", "paper")
# The paper's pyranometer: 1% for temperature and 0.5% for linearity.
REFERENCE_UNCERTAINTY = math.hypot(0.01, 0.005)
_RANGE_MARGIN = 0.1


@dataclass(frozen=True)
class Fit:
    """A calibration, and the evidence behind it.

    `means` has the ten-minute means, indexed by time: the reference, gauge_flux, the fitted flux,
    and the flux as predicted when its day was held out, with t_water, t_air, t_sky and wind.
    `daily_gain` has each sunny day's `gain` over today's, its standard uncertainty `u`, and the
    `fitted` course of steps and trend.
    """

    calibration: Calibration
    means: pd.DataFrame
    daily_gain: pd.DataFrame = field(default_factory=pd.DataFrame)


def fit(
    series: Series,
    *,
    method: str = "screened",
    reference_uncertainty: float = REFERENCE_UNCERTAINTY,
    latitude: float | None = None,
    longitude: float | None = None,
) -> Fit:
    """Fits a calibration to a series in which the gauge and a reference see the same sky.

    Args:
        series: The gauge's measurements, with a `reference` column.
        method: "screened" leaves out what spoils the comparison, allows for changes, and tries the
            extended model. "paper" is plain least squares on alternate days.
        reference_uncertainty: The reference's standard uncertainty, as a fraction of its reading.
        latitude: Degrees north. With `longitude`, tilt and grazing loss are looked for, and the
            series' times must have a zone.
        longitude: Degrees east.

    Returns:
        The calibration, whose `verdict` and `warnings` say how far to trust it, and its evidence.

    Raises:
        InputError: An argument is not valid, or the data are too few or too uniform to fit.
    """
    if method not in METHODS:
        raise InputError(f'The method "{method}" is not known. Use {" or ".join(METHODS)}.')
    if not 0 <= reference_uncertainty <= 0.5:
        raise InputError("The reference's uncertainty must be from 0 to 50%.")
    geometry.check_position(latitude, longitude)
    series.require()
    if latitude is not None and not series.zoned:
        raise InputError(
            "The sun's direction needs true times, and these name no zone. "
            "Give the logger's with --utc-offset."
        )
    try:
        prepared = prepare(series, method == "screened")
        position = None if latitude is None or longitude is None else (latitude, longitude)
        return _fit(series, prepared, method, reference_uncertainty, position)
    except SingularError:
        plain = prepare(series, screened=False)
        causes = " ".join(diagnosis.confounded(plain.means, plain.names))
        raise InputError(
            "The data cannot tell the coefficients apart. "
            + (causes or "Check that no sensor is stuck, and log more days of varied weather.")
        ) from None
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(
            f"The fit gives no usable calibration: {cause}. Check the gauge's polarity, the "
            "sensitivity, that no beam was on it, and the roles and units that "
            "`fluxgauge inspect` shows."
        ) from None


def _fit(
    series: Series,
    prepared: Prepared,
    method: str,
    reference_uncertainty: float,
    position: tuple[float, float] | None,
) -> Fit:
    screened, daily_gain = method == "screened", pd.DataFrame()
    position = position if screened and prepared.whole_days else None
    if screened:
        sun = position and geometry.locate(*position, prepared.judged, prepared.clock)
        full, daily_gain = regression.screened(prepared, sun)
    else:
        full = regression.plain(prepared)
    found, tested = findings.collect(full, series.zoned, screened), evaluate(full, screened)

    train = screened | (full.folds.position(full.groups) % 2 == 0)
    estimate = Estimate.of(full, [*TERMS, *ADDED] if full.added else TERMS, train)
    if found.days_since_step < np.inf:  # a few days can agree by chance
        least = estimate.coefficients[0] * full.layout.stability.gain_u
        estimate = estimate.with_gain_variance(least**2)
    budget = uncertainty.Budget(full, found, tested.rmse, reference_uncertainty)
    fields = estimate.fields() | budget.scatter(full)
    if full.added:
        plain = full.without_added_terms()
        alone = Estimate.of(plain, TERMS, train)
        # Eq. 9 alone makes up for an offset partly through c0, which a beam then shows.
        bias = alone.coefficients[0] - estimate.coefficients[0]
        own = alone.with_gain_variance(bias**2 + estimate.covariance[0, 0]).fields()
        fields = (
            own | budget.scatter(plain) | {"extended": fields | {"extends": own["coefficients"]}}
        )

    said = diagnosis.Diagnosis(
        prepared, found, estimate.coefficients, estimate.half_widths, tested.rmse
    )
    warnings = [*said.warnings(), *diagnosis.wrong_position(position, found)]
    calibration = Calibration.model_validate(
        fields
        | budget.shared()
        | _provenance(series, prepared)
        | {
            "typical": _typical(prepared),
            "ranges": _ranges(prepared),
            # One water temperature shows nothing of the rise.
            "water_rise": prepared.water_rise if prepared.sample["water_rise"].any() else None,
            "rmse": tested.rmse,
            "verdict": said.verdict(warnings),
            "method": method,
            "reference_uncertainty": reference_uncertainty,
            "changes": found.changes,
            "geometry": found.geometry,
            "levels": tested.levels,
            "alternatives": tested.alternatives,
            "warnings": warnings,
            "notes": list(said.notes(checked=position is not None)),
        }
    )
    shown = prepared.judged[["reference", "gauge_flux", "t_water", "t_air", "t_sky", "wind"]]
    shown = shown.assign(flux=tested.fitted, held_out=tested.held_out)
    return Fit(calibration, _dated(shown, series.zoned), _dated(daily_gain, series.zoned))


def _dated(table: pd.DataFrame, zoned: bool) -> pd.DataFrame:
    return table.set_axis(pd.to_datetime(table.index, unit="ms", utc=zoned).rename("time"))


def _provenance(series: Series, prepared: Prepared) -> dict[str, Any]:
    return {
        "name": series.name,
        "serial": series.serial,
        "sensitivity": series.sensitivity,
        "sky_estimated": prepared.sky_estimated,
        "period": (series.table.index.min().isoformat(), series.table.index.max().isoformat()),
        "days": len(prepared.days),
        "rows": int(prepared.means["rows"].sum()),
        "clock_offset_s": prepared.clock.offsets[-1] / 1000,
        "excluded": {**series.dropped, **prepared.excluded},
        "sources": series.sources,
    }


def _typical(prepared: Prepared) -> dict[str, Pair]:
    """The mean and standard deviation of what stands in for missing weather."""
    rows = prepared.sample
    values = {"sky_below_air": rows["t_air"] - rows["t_sky"]}
    if "wind_term" in prepared.names:
        values["wind"] = rows["wind"]
    return {name: (round(v.mean(), 3), round(v.std(), 3)) for name, v in values.items()}


def _ranges(prepared: Prepared) -> dict[str, Pair]:
    """What the fit saw, widened a little so that noise at the edge raises no flag."""
    rows = prepared.sample
    seen = correction.conditions(
        *(rows[n] for n in ("gauge_flux", "t_water", "t_air", "wind", "t_sky"))
    )
    ranges = {}
    for name, values in zip(correction.RANGE_NAMES, seen, strict=True):
        margin = _RANGE_MARGIN * (values.max() - values.min())
        low = max(values.min() - margin, 0 if name == "wind" else -np.inf)
        ranges[name] = (round(low, 2), round(values.max() + margin, 2))
    if "wind_term" not in prepared.names:
        del ranges["wind"]
    return ranges
