"""`fit`: checks its arguments, runs the stages of `calibration.pipeline`, and words the result."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from pydantic import ValidationError

from ..calibration.findings import Finding
from ..calibration.model.plausibility import confounded
from ..calibration.pipeline import calibrate, prepare
from ..calibration.result import Calibration
from ..calibration.series import Series
from ..calibration.settings import REFERENCE_U, FitSettings
from ..calibration.stats.solver import SingularError
from ..calibration.tables import as_series
from ..errors import InputError
from .arguments import fit_settings
from .wording import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __repr__(self) -> str:
        return f"<Fit to {self.calibration.days} days: {self.calibration!r}>"

    def plot(self) -> "Figure":
        """Returns a Matplotlib figure: the flux, the held-out error, and the flagged minutes."""
        from .plots import overview

        return overview(self.calibration, self.means, self.flags)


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
        "The fit gives no usable calibration. Check the gauge's polarity, the sensitivity, that "
        "no beam was on it, and the roles and units that `fluxgauge inspect` shows. "
        f"A node would refuse it, since its {cause}."
    )


def fit(
    series: Series | pd.DataFrame,
    *,
    method: str = "screened",
    reference_uncertainty: float = REFERENCE_U,
    latitude: float | None = None,
    longitude: float | None = None,
    tilt: float | None = None,
    azimuth: float | None = None,
    changed: str | None = None,
    limits: Mapping[str, float] | None = None,
    skip: Collection[str] = (),
) -> Fit:
    """Fits a calibration to a series in which the gauge and a reference see the same sky.

    Args:
        series: The gauge's measurements, with a `reference` column. A DataFrame has the columns
            that `Series` describes.
        method: "screened" leaves out what spoils the comparison, allows for changes, and tries the
            extended model. "paper" is plain least squares on alternate days.
        reference_uncertainty: The reference's standard uncertainty, as a fraction of its reading.
        latitude: Degrees north. With `longitude`, tilt and grazing loss are looked for, and the
            series' times must have a zone.
        longitude: Degrees east.
        tilt: Of the plane of gauge and reference, in degrees as in pvlib. It is 0 if they are
            level, which is the default, 90 if upright, and more if they lean down.
        azimuth: The way that they face, in degrees: 90 is east, and 180 is south.
        changed: "gauge" or "reference", if you know which of them a step or a trend in the gain is
            from. By default the gauge is assumed, and the warning names both.
        limits: Other values for limits of the screening rules, by name, as in
            `{"cloud_edge_w_m2_per_minute": 200}`. `docs/science.md` lists them.
        skip: The screening rules to switch off, named as the columns of `Fit.flags`.

    Returns:
        The calibration, whose `verdict` and `warnings` say how far to trust it, and its evidence.

    Raises:
        InputError: An argument is not valid, a temperature is not in kelvin, or the data are too
            few or too uniform to fit.
    """
    series = as_series(series).without_untimed_rows()
    settings = fit_settings(
        series,
        method=method,
        reference_u=reference_uncertainty,
        latitude=latitude,
        longitude=longitude,
        tilt=tilt,
        azimuth=azimuth,
        changed=changed,
        limits=limits,
        skip=skip,
    )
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
