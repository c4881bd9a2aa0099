"""Judges every sensor of one gauge, and gives each row its `checks`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stats.solver import Floats
from . import checks, stillness, thermopile, weather
from .cooling import excess_rise
from .limits import Channels, Limits
from .stillness import DAYS, HOURS, LONGEST_GAP_MS, NEIGHBOURS, Horizon, Stretch, Times

Bits = NDArray[np.int64]

_FEWEST_AROUND = 3  # rows on each side, which tell a row's period and the water's rate


@dataclass(frozen=True)
class _Test:
    """One way in which one sensor can stand still, and how to judge a stretch in which it does."""

    name: str
    still: NDArray[np.bool_]  # for each step from one row to the next
    shortest_ms: int
    horizon: Horizon
    verdict: Callable[[Stretch], int]  # gives the check that fails, or zero


def _tests(times: Times, channels: Channels, limits: Limits) -> Iterator[_Test]:
    signal = channels["gauge_flux"]
    # A gauge for megawatts rests near zero all day, and days of that are not worth reading.
    horizon = HOURS if limits.is_blind_to_weather else DAYS
    repeating = partial(thermopile.judge_repeating, times=times, channels=channels, limits=limits)
    yield _Test("gauge_flux", stillness.repeats(signal), 0, horizon, repeating)
    silent = partial(thermopile.judge_silent, times=times, channels=channels, limits=limits)
    for band in {limits.dead_band_w_m2, limits.offset_band_w_m2}:
        near_zero = stillness.within(signal, band)
        yield _Test("gauge_flux", near_zero, thermopile.SHORTEST_DEAD_MS, horizon, silent)

    reference = channels["reference"]
    in_daylight = stillness.repeats(reference) & (reference[1:] > weather.DAYLIGHT_W_M2)
    verdict = partial(weather.judge_reference, times=times, channels=channels)
    yield _Test("reference", in_daylight, weather.SHORTEST_REFERENCE_MS, DAYS, verdict)
    for name in (name for name in weather.SENSORS if name != "wind" or limits.uses_wind):
        verdict = partial(weather.judge_sensor, name=name, times=times, channels=channels)
        yield _Test(name, stillness.repeats(channels[name]), weather.SHORTEST_MS, DAYS, verdict)


def check(times: Times, channels: Channels, limits: Limits) -> tuple[Bits, Floats]:
    """Returns each row's `checks`, and the water's unexplained rise [K] where its flow is low.

    Args:
        times: In Unix milliseconds, in order.
        channels: The gauge's factory flux and the reference [W/m²], its temperatures [K] and the
            wind [m/s]. The reference is NaN if the gauge does not see it.
        limits: What is known of the gauge.
    """
    found = np.zeros(len(times), np.int64)
    for test in _tests(times, channels, limits):
        horizon, values = None if limits.whole_stretches else test.horizon, channels[test.name]
        for rows, stretch in stillness.stretches(
            times, values, test.still, test.shortest_ms, horizon
        ):
            found[rows] |= test.verdict(stretch)
    sound = without_faults(channels, found)
    water = sound["t_water_in"], sound["t_water_out"]
    excess = excess_rise(times, sound["gauge_flux"], *water, limits.cooling)
    return found | checks.LOW_FLOW * (excess != 0), excess


def without_faults(channels: Channels, found: Bits) -> dict[str, Floats]:
    """Returns the channels, with NaN where a check says that the sensor has failed."""
    raised = int(np.bitwise_or.reduce(found, initial=0))
    return dict(channels) | {
        name: np.where(found & spoils, np.nan, channels[name])
        for name, spoils in checks.SPOILS.items()
        if raised & spoils
    }


class _Need(NamedTuple):
    """Rows that are judged together, such as a stretch in which a sensor stands still."""

    first: int
    last: int
    neighbours: int  # rows on each side of them, which the verdict also rests on
    horizon: Horizon


def lacks_context(
    rows: Mapping[str, np.ndarray], limits: Limits, wanted: slice, read: tuple[int, int]
) -> tuple[bool, bool]:
    """Returns whether earlier rows, and later ones, could change the checks of the `wanted` rows.

    Args:
        rows: The channels, and their times in `t`.
        limits: What is known of the gauge.
        wanted: The rows whose checks are asked for.
        read: The span of time [ms] of which `rows` are all that there are.
    """
    times, first, last = rows["t"], wanted.start, wanted.stop - 1
    needs = [_Need(first, last, _FEWEST_AROUND, DAYS)]
    for test in _tests(times, rows, limits):
        firsts, lasts = stillness.bounds(times, test.still)
        if (touching := (lasts >= first) & (firsts <= last)).any():
            needs.append(_Need(firsts[touching][0], lasts[touching][-1], NEIGHBOURS, test.horizon))
    earlier = later = False
    for need in needs:
        # Rows beyond the horizon, or beyond a long gap, have no say.
        earliest = max(need.horizon.around(times[first])[0], times[need.first] - LONGEST_GAP_MS)
        latest = min(need.horizon.around(times[last])[-1], times[need.last] + LONGEST_GAP_MS)
        earlier |= need.first < need.neighbours and read[0] >= earliest
        later |= need.last >= len(times) - need.neighbours and read[1] < latest
    return bool(earlier), bool(later)
