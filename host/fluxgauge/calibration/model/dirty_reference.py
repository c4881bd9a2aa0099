"""A stage for a campaign in which the user says that the reference changed, and not the gauge.

The data show only the ratio of the two. Dirt can only make a pyranometer read low, so the reference
is taken to have been right when it read highest against the gauge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..preparation.campaign import Campaign
from ..settings import FitSettings
from ..stats.solver import Floats
from .building import select_model
from .effects import gain_changes
from .geometry import Sun
from .regression import Regression
from .stability import Stability


def _relative_gain(regression: Regression, table: pd.DataFrame) -> Floats:
    """Returns the gauge's gain against the reference in each row, over that at the end."""
    terms = regression.terms.stability.gain_terms(table.assign(reference=1.0))
    parts = (regression.coefficients[name] * values for name, values in terms.items())
    return np.asarray(1 - sum(parts))


def correct_reference(
    campaign: Campaign, stability: Stability, sun: Sun | None, settings: FitSettings
) -> tuple[Campaign, Stability]:
    """Returns the campaign as a steady, clean reference would have seen it.

    The steps and the trend in the gain move to the stability's `reference_changes`. Nothing changes
    unless the settings say that it was the reference.
    """
    has_changes = stability.gain_steps or stability.trend_from is not None
    if settings.changed != "reference" or not has_changes:
        return campaign, stability
    regression = select_model(campaign, stability, sun, settings)
    when_clean = _relative_gain(regression, campaign.fitted).min()

    def corrected(table: pd.DataFrame) -> pd.DataFrame:
        factor = _relative_gain(regression, table) / when_clean
        return table.assign(reference=table["reference"] * factor)

    campaign = replace(
        campaign,
        fitted=corrected(campaign.fitted),
        evaluated=corrected(campaign.evaluated),
        logged=corrected(campaign.logged),
    )
    changes = [(kind, time, 1 / (1 + size) - 1) for kind, time, size in gain_changes(regression)]
    return campaign, replace(stability, gain_steps=[], trend_from=None, reference_changes=changes)
