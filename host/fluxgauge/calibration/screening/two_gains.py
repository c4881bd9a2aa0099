"""Finds data that hold two gains, as when a wall reflects onto the gauge for part of each day.

It takes three steps on ten-minute means. The gain must jump by the same share on several days. Each
day is then given one stretch with the higher gain. And a fit that knows of those stretches must
be clearly better, also if the gain may move smoothly. Gains are compared by their logarithms.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..alignment import usual_step
from ..daily import DailyResponse, fit_daily_response
from ..means import DARK_W_M2, DAYLIGHT_W_M2, MEAN_MS, Mask, Times
from ..stats import robust
from ..stats.solver import Floats

# A jump is from the mean before one to the mean after it.
_MIN_JUMP, _MAX_JUMP = 0.03, 0.75
_MIN_JUMP_SIGMAS = 3.5
_MIN_LIGHT_W_M2 = 75.0
_STEADY_SHARE, _STEADY_MARGIN_W_M2 = 0.3, 60.0  # by which the reference may change meanwhile
_MIN_SHARE_IN_FLUX = 0.6  # of the change in gauge less reference that the jump should make
_NEIGHBOURS = 3  # means on each side
_MAX_NEIGHBOURHOOD_STEPS = 8  # which those may span, so that one may be missing on each side
_LEVEL_TOLERANCE = 1 / 3  # of the jump, within which a later mean has the same gain
# The lower gain must hold for half an hour. The higher must hold for much of the next 80 minutes,
# in which a shadow may still come. Each is the distances [means], and how many of them must hold.
_LOWER_HOLDS = (range(2, 4), 2)
_HIGHER_HOLDS = (range(2, 10), 3)

_ALIKE_JUMPS = 0.25  # the logarithm of the ratio of two sizes
_MAX_JUMPS_COMPARED = 200
_SHARE_OF_DAYS, _MAX_DAYS_COUNTED = 0.15, 40  # on which the gain must jump
_MIN_JUMPS = 2

_MIN_LIGHT_FOR_STRETCH_W_M2 = 2 * DARK_W_M2
_GAIN_TRIALS = 7  # for each day, between its own gain as the lower and as the higher
_MIN_STRETCH_MEANS = 6
_MIN_ADVANTAGE = 1.5  # in Cauchy losses, summed
_NOISE_FLOOR_W_M2 = 2.0
# In the mean Cauchy loss. A stretch that is chosen for each day always fits a little better, so a
# few jumps need more to show than many, which are three times the needed number.
_MIN_IMPROVEMENT_OF_MANY, _MIN_IMPROVEMENT_OF_FEW = 0.04, 0.2
_MANY = 3


@dataclass(frozen=True, eq=False)
class TwoGains:
    share: float  # by which the higher exceeds the lower
    wrong_means: Times  # the ten-minute means that have the gain which is not the true one
    lower_is_true: bool
    mostly_higher: bool  # whether most of the sunlight has the higher gain


def _lasting_jumps(times: Times, flux: Floats, reference: Floats) -> Floats:
    """Returns the sizes of the jumps in the gain that last, and come under a steady reference."""
    log_gain, excess = np.log(flux.clip(1) / reference.clip(1)), flux - reference
    at = np.arange(_NEIGHBOURS, len(times) - _NEIGHBOURS)
    before, after = at - 1, at + 1
    size = log_gain[after] - log_gain[before]
    light = (reference[after] + reference[before]).clip(1) / 2

    spanned_ms = times[at + _NEIGHBOURS] - times[at - _NEIGHBOURS]
    has_neighbours = spanned_ms <= _MAX_NEIGHBOURHOOD_STEPS * max(MEAN_MS, usual_step(times))
    noise = robust.mad_sigma(np.diff(excess)[reference[1:] > DAYLIGHT_W_M2])
    min_size = np.maximum(_MIN_JUMP, _MIN_JUMP_SIGMAS * noise / light)
    is_clear = (light > _MIN_LIGHT_W_M2) & (np.abs(size) > min_size) & (np.abs(size) < _MAX_JUMP)
    light_change = np.abs(reference[after] - reference[before])
    is_steady = light_change < _STEADY_SHARE * light + _STEADY_MARGIN_W_M2
    # Tilt and grazing loss change the ratio quickly under a low sun, but not the difference.
    expected_change = size * np.minimum(reference[after], reference[before])
    change = excess[after] - excess[before]
    shows_in_flux = change * size > _MIN_SHARE_IN_FLUX * expected_change * size

    def holds(direction: np.ndarray, distances: range, needed: int) -> Mask:
        rows = (at + np.outer(distances, direction)).clip(0, len(times) - 1)
        departure = np.abs(flux[rows] - reference[rows] * np.exp(log_gain[at + direction]))
        has_same_gain = departure < _LEVEL_TOLERANCE * np.abs(size) * reference[rows]
        return np.asarray(has_same_gain.sum(axis=0) >= needed)

    towards_lower = np.where(size > 0, -1, 1)
    lasts = holds(towards_lower, *_LOWER_HOLDS) & holds(-towards_lower, *_HIGHER_HOLDS)
    is_jump = has_neighbours & is_clear & is_steady & shows_in_flux & lasts
    # One jump shows in neighbouring means too, and counts once, with its largest size.
    firsts = np.flatnonzero(np.diff(at[is_jump], prepend=-_NEIGHBOURS) >= _NEIGHBOURS)
    return np.maximum.reduceat(np.abs(size[is_jump]), firsts) if len(firsts) else np.zeros(0)


def _largest_cluster(sizes: Floats) -> Floats:
    """Returns the largest group of sizes that are all alike to one of them."""
    if not len(sizes):
        return sizes
    alike = np.abs(np.log(sizes[:_MAX_JUMPS_COMPARED, None] / sizes)) < _ALIKE_JUMPS
    return np.asarray(sizes[alike[alike.sum(axis=1).argmax()]])


def _sums_of_best_stretches(values: Floats) -> Floats:
    """Returns the largest sum of a stretch that ends at each value of each row (Kadane)."""
    totals = np.cumsum(values, axis=-1)
    return np.asarray(totals - np.minimum.accumulate(totals.clip(max=0), axis=-1))


def _maximum_subarray(values: Floats) -> slice:
    """Returns the stretch with the largest sum."""
    end = int(_sums_of_best_stretches(values).argmax()) + 1
    return slice(int(np.append(0, np.cumsum(values[:end])).argmin()), end)


def _higher_stretch(
    flux: Floats, reference: Floats, jump: float, scatter_w_m2: float
) -> tuple[slice, Floats]:
    """Returns the stretch of one day that the higher gain fits best.

    Also returns each mean's advantage: its Cauchy loss with the lower gain, less that with the
    higher. The day's own fit may have settled on either gain or between them, so several are tried.
    """
    lower_gains = np.exp(-jump * np.linspace(0, 1, _GAIN_TRIALS))[:, None]  # a row for each trial
    with_lower = robust.log_loss(flux - lower_gains * reference, scatter_w_m2)
    with_higher = robust.log_loss(flux - lower_gains * np.exp(jump) * reference, scatter_w_m2)
    advantages = with_lower - with_higher
    best = (with_lower.sum(axis=1) - _sums_of_best_stretches(advantages).max(axis=1)).argmin()
    return _maximum_subarray(advantages[best]), advantages[best]


def _higher_means(
    means: pd.DataFrame, response: DailyResponse, jump: float
) -> tuple[Mask, list[int]]:
    """Returns the means that have the higher gain, which is one stretch a day at most.

    Also returns, for each long stretch, on how many of its two sides the lower gain shows.
    """
    flux, reference = response.flux(means), means["reference"].to_numpy()
    day_of = np.where(reference > _MIN_LIGHT_FOR_STRETCH_W_M2, response.days.of(means.index), -1)
    is_higher, lower_sides = np.zeros(len(means), bool), []
    for day in np.unique(day_of[day_of >= 0]):
        rows = np.flatnonzero(day_of == day)
        stretch, advantage = _higher_stretch(
            flux[rows], reference[rows], jump, response.scatter_w_m2
        )
        if advantage[stretch].sum() > _MIN_ADVANTAGE:
            is_higher[rows[stretch]] = True
            if stretch.stop - stretch.start >= _MIN_STRETCH_MEANS:
                sides = advantage[: stretch.start], advantage[stretch.stop :]
                lower_sides.append(sum(side.sum() < -_MIN_ADVANTAGE for side in sides))
    return is_higher, lower_sides


def _daylight_loss(means: pd.DataFrame, response: DailyResponse) -> float:
    """Returns the mean Cauchy loss of the fit's residuals in daylight."""
    reference = means["reference"].to_numpy()
    losses = robust.log_loss(response.flux(means) - reference, _NOISE_FLOOR_W_M2)
    return float(losses[reference > DAYLIGHT_W_M2].mean())


def _smooth_gain_loss(means: pd.DataFrame, response: DailyResponse) -> float:
    """Returns the loss of a fit whose gain moves smoothly with the hour, as a tilt makes it."""
    hourly = response.days.hourly_terms(means)
    terms, means = [*response.losses.index, *hourly], means.assign(**hourly)
    return _daylight_loss(means, fit_daily_response(means, terms, response.days))


def find_two_gains(means: pd.DataFrame, response: DailyResponse) -> TwoGains | None:
    """Returns the two gains that the ten-minute means hold, or None if they hold one.

    A shadow takes most of the light, and a share of it that changes with the clouds. So a steady
    gain that rises and later falls again is light that is added, and the lower gain is the true
    one. But if the lower gain shows at one end of the day alone, and in the lesser part of the
    sunlight, it is taken for a thin shadow.
    """
    times, reference, days = means.index.to_numpy(), means["reference"].to_numpy(), response.days
    needed = max(min(_MIN_JUMPS, len(days)), _SHARE_OF_DAYS * min(len(days), _MAX_DAYS_COUNTED))
    jumps = _largest_cluster(_lasting_jumps(times, response.flux(means), reference))
    if len(jumps) < max(_MIN_JUMPS, needed):
        return None
    jump = float(np.median(jumps))

    # The first fit bent its losses towards both gains. One that knows of them does not.
    is_higher, _ = _higher_means(means, response, jump)
    lifted = means.assign(reference=reference * np.exp(jump * is_higher))
    better = fit_daily_response(lifted, list(response.losses.index), days)
    are_many = len(jumps) > _MANY * needed
    min_improvement = _MIN_IMPROVEMENT_OF_MANY if are_many else _MIN_IMPROVEMENT_OF_FEW
    if _daylight_loss(means, response) - _daylight_loss(lifted, better) < min_improvement:
        return None
    if (
        _smooth_gain_loss(means, response) - _smooth_gain_loss(lifted, response)
        < _MIN_IMPROVEMENT_OF_MANY
    ):
        return None
    is_higher, lower_sides = _higher_means(means, better, jump)
    if np.count_nonzero(lower_sides) < needed:
        return None

    sunlight = reference.clip(0)
    mostly_higher = bool(sunlight[is_higher].sum() > sunlight.sum() / 2)
    lower_is_true = lower_sides.count(2) >= needed or not mostly_higher
    is_wrong = is_higher if lower_is_true else ~is_higher & (reference > DAYLIGHT_W_M2)
    return TwoGains(np.expm1(jump), times[is_wrong], lower_is_true, mostly_higher)
