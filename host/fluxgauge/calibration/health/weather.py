"""Whether a thermometer, an anemometer or a pyranometer that repeats one value has failed.

The limits are empirical.
"""

from dataclasses import dataclass

import numpy as np

from ...instants import HOUR_MS, MINUTE_MS
from . import checks, stillness
from .limits import Channels
from .stillness import FEWEST_ROWS, Stretch, Times

SHORTEST_MS = 30 * MINUTE_MS  # of a fault, where the sensor was lively before or after
_JUMPED_MS = 3 * HOUR_MS  # of a fault, where it jumped as it stuck or came free
_WEATHER_MOVES_MS = 12 * HOUR_MS  # no weather stands still for longer
_SUNSHINE_STIRS_MS = 3 * HOUR_MS  # nor for longer than this in sunshine
_SUNSHINE_W_M2 = (400.0, 1600.0)  # by the gauge. More is a lamp or a beam.

_CALM_M_S = 1.0  # a cup anemometer at rest reads its offset, which is less than this
_LONGEST_CALM_MS = 18 * HOUR_MS
_BREEZE_M_S = 3.5  # this does not die from one row to the next

SHORTEST_REFERENCE_MS = 20 * MINUTE_MS
DAYLIGHT_W_M2 = 50.0  # below this a pyranometer may read one value all night
_FINE_REFERENCE_W_M2 = 0.08
_LIGHT_CHANGES_W_M2 = 20.0
_LEAST_BEAM_W_M2 = 100.0


@dataclass(frozen=True)
class _Signs:
    """In the sensor's own unit."""

    fine_step: float  # logged more finely than this, it never repeats for long
    coarse_step: float  # logged more finely than this, it shows what sunshine does
    jump: float


SENSORS = {
    "t_water_in": _Signs(0.02, 0.0, 1.2),
    "t_water_out": _Signs(0.02, 0.0, 1.2),
    "t_air": _Signs(0.02, 0.2, 1.2),
    "t_sky": _Signs(0.02, 0.2, 3.0),
    "wind": _Signs(0.05, 0.2, 1.2),
}


def _is_long_in_sunshine(stretch: Stretch, times: Times, channels: Channels) -> bool:
    flux, (least, most) = channels["gauge_flux"][stretch.rows][1:], _SUNSHINE_W_M2
    sunny_ms = np.diff(times[stretch.rows])[(flux > least) & (flux < most)].sum()
    return bool(sunny_ms > _SUNSHINE_STIRS_MS)


def _is_seized(stretch: Stretch, times: Times, channels: Channels) -> bool:
    """Returns whether an anemometer stopped faster, or rested for longer, than the air does."""
    last = stretch.before[-FEWEST_ROWS:]
    stopped_dead = len(last) == FEWEST_ROWS and min(np.median(last), last[-1]) > _BREEZE_M_S
    too_long = stretch.duration_ms > _LONGEST_CALM_MS
    return bool(stopped_dead or too_long or _is_long_in_sunshine(stretch, times, channels))


def judge_sensor(stretch: Stretch, name: str, times: Times, channels: Channels) -> int:
    """Returns the check that one of the `SENSORS` fails by repeating one value, or zero."""
    if stretch.count < FEWEST_ROWS:
        return 0
    if name == "wind" and stretch.value <= _CALM_M_S:
        return checks.WIND_STUCK * bool(_is_seized(stretch, times, channels))
    signs = SENSORS[name]
    # Means of a coarse thermometer look lively on a ramp, and are a round number where it rests.
    is_round = name != "wind" and stillness.is_round_temperature(stretch.value)
    was_lively = stretch.is_lively(signs.fine_step) and (
        not is_round or any(map(stillness.is_noisy, stretch.sides))
    )
    jumped = stretch.duration_ms >= _JUMPED_MS and stretch.jump > signs.jump
    may_be_thermostat = is_round and name.startswith("t_water")
    too_long = stretch.duration_ms > _WEATHER_MOVES_MS and not may_be_thermostat
    unstirred = _is_long_in_sunshine(stretch, times, channels) and any(
        stillness.is_finer(side, signs.coarse_step) for side in stretch.sides
    )
    return checks.SPOILS[name] * bool(was_lively or jumped or too_long or unstirred)


def judge_reference(stretch: Stretch, times: Times, channels: Channels) -> int:
    """Returns the check that a pyranometer fails by repeating one value in daylight, or zero.

    A beam raises the gauge's signal in steady light, so a rise of that alone is no sign.
    """
    if stretch.count < FEWEST_ROWS:
        return 0
    at, signal = times[stretch.rows], channels["gauge_flux"][stretch.rows]
    at_first = np.median(signal[:FEWEST_ROWS])
    began_under_beam = at_first > stretch.value + _LEAST_BEAM_W_M2
    faded = (
        not began_under_beam
        and stillness.swing(at, np.minimum(signal, at_first)) > _LIGHT_CHANGES_W_M2
    )
    jumped = min(stretch.jump, stillness.swing(at, signal)) > _LIGHT_CHANGES_W_M2
    return checks.REFERENCE_STUCK * bool(faded or jumped or stretch.is_lively(_FINE_REFERENCE_W_M2))
