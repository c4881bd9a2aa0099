"""`fit`: checks its arguments, runs the stages of `calibration.pipeline`, and words the result."""

from dataclasses import dataclass, field

import pandas as pd
from pydantic import ValidationError

from ..calibration.findings import Finding
from ..calibration.model.plausibility import confounded
from ..calibration.pipeline import calibrate, prepare
from ..calibration.result import Calibration
from ..calibration.series import Series
from ..calibration.settings import REFERENCE_U, FitSettings
from ..calibration.stats.solver import SingularError
from ..errors import InputError
from .arguments import fit_settings
from .wording import in_words


@dataclass(frozen=True)
class Fit:
    """A calibration, and the evidence behind it. The tables are indexed by time.

    Attributes:
        calibration: What `correct` and the nodes apply, with its verdict and warnings.
        means: The ten-minute means: the `reference`, `gauge_flux`, the fitted `flux`, and the flux
            as predicted when its day was `held_out` [W/m²], with `t_water`, `t_air`, `t_sky` [K]
            and `wind` [m/s].
        daily_gain: Each sunny day's `gain` over today's, its standard uncertainty `u`, and the
            `fitted` steps and trend.
        flags: A row for each minute that has every input, and a column for each screening rule.
            It is true for the rule that left that minute out of the fit.
        findings: The warnings and notes, each with its `code`, its `values` and `is_warning`.
    """

    calibration: Calibration
    means: pd.DataFrame
    daily_gain: pd.DataFrame = field(default_factory=pd.DataFrame)
    flags: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: tuple[Finding, ...] = ()


def _cannot_separate(series: Series) -> InputError:
    campaign = prepare(series, FitSettings(method="paper"))
    causes = " ".join(map(in_words, confounded(campaign.fitted, campaign.minutes.has_wind)))
    return InputError(
        "The data cannot tell the coefficients apart. "
        + (causes or "Check that no sensor is stuck, and log more days of varied weather.")
    )


def _unusable(error: ValidationError) -> InputError:
    cause = error.errors()[0]["msg"].removeprefix("Value error, ")
    return InputError(
        f"The fit gives no usable calibration: {cause}. Check the gauge's polarity, the "
        "sensitivity, that no beam was on it, and the roles and units that "
        "`fluxgauge inspect` shows."
    )


def fit(
    series: Series,
    *,
    method: str = "screened",
    reference_uncertainty: float = REFERENCE_U,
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
    series.require()
    settings = fit_settings(series, method, reference_uncertainty, latitude, longitude)
    try:
        outcome = calibrate(series, settings)
    except SingularError:
        raise _cannot_separate(series) from None
    except ValidationError as error:
        raise _unusable(error) from None
    words = {
        "warnings": tuple(in_words(one) for one in outcome.findings if one.is_warning),
        "notes": tuple(in_words(one) for one in outcome.findings if not one.is_warning),
    }
    calibration = outcome.calibration.model_copy(update=words)
    return Fit(calibration, outcome.means, outcome.daily_gain, outcome.flags, outcome.findings)
