"""Whether a signal that stands still is stuck, clipped or dead. The limits are empirical."""

import numpy as np

from ...instants import HOUR_MS, MINUTE_MS
from . import checks, stillness
from .limits import Channels, Limits
from .stillness import FEWEST_ROWS, Stretch, Times

SHORTEST_DEAD_MS = MINUTE_MS

_BEAM_W_M2 = 2000.0
_BEAM_FLICKER = 3e-4  # of the flux. A beam moves by more, so a finer logger shows it moving.
_EXACT_CEILING = 1e-5  # of the flux. At this resolution, a few equal highest values are no chance.
_SHORTEST_UNDER_BEAM_MS = 9000
_FINE_SIGNAL_W_M2 = 0.08  # on a still night, a signal that is logged more coarsely does repeat
_SHORTEST_WITHOUT_BEAM_MS = 5 * MINUTE_MS
_WITNESSED_MS = 20 * MINUTE_MS  # the shortest fault that another instrument shows
_LEAST_SWING_W_M2 = 20.0
_LEAST_LOSS_W_M2_K = 5.0  # what any gauge reads for each kelvin between water and air

_SEEN_SHARE = 0.01  # of the signal. Any logger shows a swing of this much.

# These four are multiples of the dead band.
_SEEN_SWING = 4
_DEAD_WANDER = 0.2  # a signal that follows the weather wanders further
_FLAT_WANDER = 0.05
_CLEAR_CHANGE = 20

_LONGEST_BALANCE_MS = 2 * HOUR_MS  # of light and losses, which leaves a working gauge near zero
_OUTLET_SETTLES_MS = 3 * MINUTE_MS
_HEATING_SWING_K = 0.3
_HEATED_K = 1.5


def _expected_swing(stretch: Stretch, times: Times, channels: Channels) -> float:
    """Returns the least by which a working gauge's signal would have moved [W/m²]."""
    if stretch.duration_ms < _WITNESSED_MS:
        return 0.0
    rows = stretch.rows
    water_above_air = channels["t_water_out"][rows] - channels["t_air"][rows]
    return max(
        stillness.swing(times[rows], channels["reference"][rows]),
        stillness.swing(times[rows], water_above_air) * _LEAST_LOSS_W_M2_K,
    )


def _water_is_heated(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> bool:
    """Returns whether the cooling water shows a beam that the signal does not."""
    at, inlet = times[stretch.rows], channels["t_water_in"][stretch.rows]
    rise = channels["t_water_out"][stretch.rows] - inlet - limits.cooling.dark_k
    # If a beam has just gone off, the outlet is still cooling.
    settled = (at >= at[0] + _OUTLET_SETTLES_MS * bool(len(stretch.before))) & ~np.isnan(rise)
    if settled.sum() < FEWEST_ROWS:
        return False
    at, inlet, rise = at[settled], inlet[settled], rise[settled]
    # A change at the inlet reaches the outlet later, which looks like a rise too.
    lagging = np.abs(np.diff(stillness.minute_means(at, inlet))).max(initial=0)
    swings = stillness.swing(at, rise) > _HEATING_SWING_K + 2 * lagging
    return bool(swings or np.median(rise) > _HEATED_K)


def _judge_under_beam(stretch: Stretch) -> int:
    """Returns the check that a beam's signal fails by repeating one value, or zero.

    A beam flickers, so a logger that resolves the flicker never repeats for long. A short repeat
    counts only at the top of the readings, and only at a much finer resolution.
    """
    is_top = all(side.max() < stretch.value for side in stretch.sides)
    is_long = stretch.count >= FEWEST_ROWS and stretch.duration_ms >= _SHORTEST_UNDER_BEAM_MS
    needed_resolution_w_m2 = stretch.value * (_BEAM_FLICKER if is_long else _EXACT_CEILING)
    if (is_long or is_top) and stretch.is_lively(needed_resolution_w_m2):
        return checks.GAUGE_CLIPPED if is_top else checks.GAUGE_STUCK
    return 0


def judge_repeating(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> int:
    """Returns the check that a signal fails by repeating one value, or zero.

    Without a beam, it must last five minutes, and needs a second sign: the signal was lively before
    and after, or another sensor shows that it should have moved.
    """
    value = stretch.value
    if value > _BEAM_W_M2 and (failed := _judge_under_beam(stretch)):
        return failed
    if stretch.count < FEWEST_ROWS or stretch.duration_ms < _SHORTEST_WITHOUT_BEAM_MS:
        return 0
    # A logger may resolve too little to show a small swing.
    least_swing = max(
        _LEAST_SWING_W_M2, _SEEN_SWING * limits.dead_band_w_m2, _SEEN_SHARE * abs(value)
    )
    was_lively = stretch.is_lively(_FINE_SIGNAL_W_M2)
    if was_lively or _expected_swing(stretch, times, channels) > least_swing:
        return checks.GAUGE_DEAD if abs(value) <= limits.dead_band_w_m2 else checks.GAUGE_STUCK
    return 0


def judge_silent(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> int:
    """Returns the check that a signal fails by staying near zero, or zero.

    A working gauge also passes through zero when light and losses balance, as in a shadow. But
    then it wanders with the weather, and does not stay there for long.
    """
    band, rows = limits.dead_band_w_m2, stretch.rows
    if stretch.count < FEWEST_ROWS:
        return 0
    if (wander := stillness.wander(channels["gauge_flux"][rows])) > _DEAD_WANDER * band:
        return 0
    clear_change = _CLEAR_CHANGE * band
    misses_changes = (
        stretch.duration_ms > _LONGEST_BALANCE_MS
        and _expected_swing(stretch, times, channels) > clear_change
    )
    went_flat_in_sunshine = (
        stretch.duration_ms >= _WITNESSED_MS
        and wander <= _FLAT_WANDER * band
        and stretch.jump > clear_change
        and (channels["reference"][rows] > 3 * clear_change).mean() > 0.5
    )
    dead = (
        misses_changes
        or went_flat_in_sunshine
        or _water_is_heated(stretch, times, channels, limits)
    )
    return checks.GAUGE_DEAD * bool(dead)
