"""Fits Eq. 9 to a gauge's series. `docs/science.md` gives the method and its reasons."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import ValidationError

from fluxgauge_protocol import correction

from ..errors import InputError
from . import diagnosis, means, validation
from .means import DAYLIGHT, TERMS
from .preparation import Prepared, prepare
from .result import Calibration, Pair, Rmse
from .series import Series
from .solver import Floats, SingularError, least_squares
from .validation import Groups

METHODS = ("screened", "paper")
# The paper's pyranometer: 1% for temperature and 0.5% for linearity.
REFERENCE_UNCERTAINTY = math.hypot(0.01, 0.005)
_BLOCK_MS = 2 * means.HOUR_MS
_RANGE_MARGIN = 0.1


@dataclass(frozen=True)
class Fit:
    """A calibration, and the ten-minute means behind it.

    `means` is indexed by time. It has the reference, gauge_flux, the fitted flux, and the flux as
    predicted when its day was held out, with t_water, t_air, t_sky and wind.
    """

    calibration: Calibration
    means: pd.DataFrame


def fit(
    series: Series,
    *,
    method: str = "screened",
    reference_uncertainty: float = REFERENCE_UNCERTAINTY,
) -> Fit:
    """Finds c0 to c3 from a series that has a reference.

    "paper" is plain least squares on alternate days. "screened" first removes what spoils the
    comparison, and uses every day. `reference_uncertainty` is a fraction of the reading.
    """
    if method not in METHODS:
        raise InputError(f'The method "{method}" is not known. Use {" or ".join(METHODS)}.')
    if not 0 <= reference_uncertainty <= 0.5:
        raise InputError("The reference's uncertainty must be from 0 to 50%.")
    try:
        return _fit(series, prepare(series, method == "screened"), method, reference_uncertainty)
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
            "sensitivity, and the roles and units that `fluxgauge inspect` shows."
        ) from None


def _blocks(table: pd.DataFrame) -> Groups:
    return np.unique(table.index.to_numpy() // _BLOCK_MS, return_inverse=True)[1].astype(np.int64)


def _fit(series: Series, prepared: Prepared, method: str, reference_uncertainty: float) -> Fit:
    table, names = prepared.means, prepared.names
    design, observed = table[names].to_numpy(), table["reference"].to_numpy()
    days = means.days(table)
    groups = days if days.max() > 0 else _blocks(table)
    if any((observed[groups % 2 == half] > DAYLIGHT).sum() < 3 for half in (0, 1)):
        raise InputError("Too little daylight is left to fit and to test. Log more days.")
    every_day = method == "screened"
    train = every_day | (groups % 2 == 0)

    found = least_squares(design[train], observed[train])
    predicted = validation.held_out(design, observed, groups, every_day)
    blocks = groups if len(np.unique(groups[train])) > 2 else _blocks(table)
    covariance, half_widths = validation.jackknife(design[train], observed[train], blocks[train])
    alternatives = validation.alternatives(table, names, groups, every_day)
    rmse = Rmse(
        uncorrected=alternatives["factory"],
        train=validation.daylight_rmse(design[train] @ found, observed[train]),
        test=validation.daylight_rmse(predicted, observed),
    )
    reference = prepared.sample["reference"].to_numpy()
    residuals = reference - prepared.sample[names].to_numpy() @ found
    u_fixed, u_relative = validation.scatter_model(residuals, reference)

    # A term that the data lack gets a coefficient of exactly zero.
    to_four = np.eye(len(TERMS))[:, [TERMS.index(name) for name in names]]
    coefficients, half_widths = to_four @ found, to_four @ half_widths
    day_count = int(days.max()) + 1
    warnings = diagnosis.warnings(prepared, list(coefficients), list(half_widths), day_count, rmse)
    index = pd.to_datetime(
        table.index, unit="ms", utc=pd.DatetimeIndex(series.table.index).tz is not None
    )
    calibration = Calibration.model_validate(
        {
            "name": series.name,
            "serial": series.serial,
            "sensitivity": series.sensitivity,
            "coefficients": _rounded(coefficients),
            "covariance": [_rounded(row) for row in to_four @ covariance @ to_four.T],
            "u_fixed": round(u_fixed, 3),
            "u_relative": round(math.hypot(u_relative, reference_uncertainty), 6),
            "sky_estimated": prepared.sky_estimated,
            "typical": _typical(prepared),
            "ranges": _ranges(prepared),
            "intervals": [
                _rounded(c + np.array([-w, w]))
                for c, w in zip(coefficients, half_widths, strict=True)
            ],
            "rmse": rmse,
            "verdict": diagnosis.verdict(rmse, warnings),
            "method": method,
            "period": (series.table.index.min().isoformat(), series.table.index.max().isoformat()),
            "days": day_count,
            "rows": int(table["rows"].sum()),
            "reference_uncertainty": reference_uncertainty,
            "clock_offset_s": prepared.clock_offset_ms / 1000,
            "levels": validation.levels(predicted, observed),
            "alternatives": alternatives,
            "excluded": {**series.dropped, **prepared.excluded},
            "sources": series.sources,
            "warnings": warnings,
        }
    )
    shown = table[["reference", "gauge_flux", "t_water", "t_air", "t_sky", "wind"]]
    shown = shown.assign(flux=design @ found, held_out=predicted).set_axis(index.rename("time"))
    return Fit(calibration, shown)


def _rounded(values: Floats) -> list[float]:
    """To nine digits: more than single precision keeps, and short enough for a node's message."""
    return [float(f"{value:.9g}") for value in values]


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
