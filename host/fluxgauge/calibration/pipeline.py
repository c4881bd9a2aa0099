"""The stages of a fit, in their order. `docs/science.md` gives the method and its reasons.

Each stage returns a frozen result, and changes none of its arguments.
"""

from .assembly import Outcome, assemble
from .model.building import detect_changes, drop_odd_days, drop_outliers, fit_days, select_model
from .model.diagnosis import diagnose
from .model.dirty_reference import correct_reference
from .model.effects import measure_effects
from .model.estimate import estimate_coefficients
from .model.geometry import locate_sun
from .model.uncertainty import uncertainty_budget
from .model.validation import cross_validate
from .model.warm_ground import estimate_ground_heat
from .preparation.campaign import Campaign, select_samples
from .preparation.resampling import resample
from .preparation.synchronising import align_clocks
from .screening.stage import screen
from .series import Series
from .settings import FitSettings


def prepare(series: Series, settings: FitSettings) -> Campaign:
    """Returns the campaign, with the ten-minute means in which gauge and reference can be compared.

    Raises:
        InputError: There are too few rows, or too little daylight.
        SingularError: The gauge does not follow the reference at all.
    """
    minutes = align_clocks(resample(series, settings), settings)
    screening = screen(minutes, settings)
    return select_samples(minutes, screening, settings)


def calibrate(series: Series, settings: FitSettings) -> Outcome:
    """Returns a calibration with its findings. It raises as `prepare` and `assemble` do."""
    campaign = prepare(series, settings)
    response = fit_days(campaign, settings)
    campaign = drop_outliers(campaign, response, settings)
    campaign = estimate_ground_heat(campaign, settings)
    sighting = locate_sun(campaign, settings)
    stability = detect_changes(campaign, response, sighting.sun)
    campaign = drop_odd_days(campaign, stability, settings)
    campaign, stability = correct_reference(campaign, stability, sighting.sun, settings)
    regression = select_model(campaign, stability, sighting.sun, settings)
    estimates = estimate_coefficients(regression, settings)
    validation = cross_validate(campaign, regression, settings)
    effects = measure_effects(campaign, regression, settings)
    budget = uncertainty_budget(campaign, regression, effects, validation.rmse, settings)
    diagnosis = diagnose(campaign, sighting, estimates.applied, validation, effects, settings)
    return assemble(
        campaign, stability, estimates, validation, effects, budget, diagnosis, settings
    )
