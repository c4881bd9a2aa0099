"""Judges every sensor of one gauge, and gives each row its `checks`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..stats.solver import Floats
from . import checks, stillness
from .cooling import Cooling, excess_rise
from .stillness import DAY_MS, HOUR_MS, LONGEST_GAP_MS, MINUTE_MS, NEIGHBOURS, Stretch, Times

Channels = Mapping[str, Floats]  # by the names in `checks.SPOILS`, with NaN for no value
Bits = NDArray[np.int64]

REACH_MS = DAY_MS  # no row is judged by records that are further from its UTC day

_LIVELY_WEATHER_MS = 30 * MINUTE_MS  # the shortest fault, where the sensor was lively before
_JUMPED_MS = 3 * HOUR_MS  # the shortest fault, where it jumped as it stuck or came free
_WEATHER_MOVES_MS = 12 * HOUR_MS  # no weather stands still for longer
_CALM_M_S = 1.0  # a cup anemometer at rest reads its offset, which is less than this
_LONGEST_CALM_MS = 18 * HOUR_MS
_LONGEST_SUNNY_CALM_MS = 3 * HOUR_MS  # sunshine stirs the air
_SUNSHINE_W_M2 = 400.0
_DAYLIGHT_W_M2 = 50.0  # below this a pyranometer may read one value all night

_BEAM_W_M2 = 2000.0
_LEAST_BEAM_W_M2 = 100.0
_SHORTEST_CLIP_MS = 9000
_LIVELY_SIGNAL_MS = 5 * MINUTE_MS
_WITNESSED_MS = 20 * MINUTE_MS  # the shortest fault that another instrument shows
_FINE_SIGNAL_W_M2 = 0.08
_FINE_BEAM = 3e-4  # of the flux: a beam flickers by more
_LEAST_SWING_W_M2 = 20.0
_LEAST_LOSS_W_M2_K = 5.0  # what any gauge reads for each kelvin between water and air
_DEAD_BAND_W_M2 = 5.0
_DEAD_BAND_MV = 0.003  # a logger's offset and noise, with its input shorted
_DEAD_WANDER = 0.2  # of the dead band. A signal that follows the weather wanders further.
_SHORTEST_DEAD_MS = MINUTE_MS
_LONGEST_BALANCE_MS = 2 * HOUR_MS
_OUTLET_SETTLES_MS = 3 * MINUTE_MS
_HEATING_SWING_K = 0.3
_HEATED_K = 1.5


@dataclass(frozen=True)
class Limits:
    """What is known of the gauge."""

    sensitivity: float | None = None  # W/m² per mV
    cooling: Cooling = field(default_factory=Cooling)
    uses_wind: bool = True  # false for a calibration that was fitted with no anemometer
    reach_ms: int | None = REACH_MS  # None judges each stretch whole

    @property
    def dead_band_w_m2(self) -> float:
        """A dead thermopile reads within this of zero."""
        return max(_DEAD_BAND_W_M2, _DEAD_BAND_MV * (self.sensitivity or 0))


@dataclass(frozen=True)
class _Weather:
    """The signs of a stuck thermometer or anemometer, in its own unit."""

    finest_step: float  # see `Stretch.is_lively`
    jump: float


_WEATHER = {
    "t_water_in": _Weather(0.02, 1.2),
    "t_water_out": _Weather(0.02, 1.2),
    "t_air": _Weather(0.02, 1.2),
    "t_sky": _Weather(0.02, 3.0),
    "wind": _Weather(0.05, 1.2),
}


def _is_seized(stretch: Stretch, times: Times, channels: Channels) -> bool:
    """Whether an anemometer has rested for longer than the air does."""
    rows = stretch.rows
    sunny = channels["gauge_flux"][rows][1:] > _SUNSHINE_W_M2
    sunny_ms = np.diff(times[rows])[sunny].sum()
    return bool(stretch.duration_ms > _LONGEST_CALM_MS or sunny_ms > _LONGEST_SUNNY_CALM_MS)


def _is_stuck(name: str, stretch: Stretch, times: Times, channels: Channels) -> bool:
    """Whether a thermometer or an anemometer that repeats one value has failed."""
    if name == "wind" and stretch.value <= _CALM_M_S:
        return _is_seized(stretch, times, channels)
    signs = _WEATHER[name]
    # A mean of coarse readings looks lively on a ramp, and is a round number where they rest.
    coarse = name != "wind" and stillness.is_round_temperature(stretch.value)
    was_lively = stretch.is_lively(signs.finest_step) and (
        not coarse or any(map(stillness.is_noisy, stretch.sides))
    )
    jumped = stretch.duration_ms >= _JUMPED_MS and stretch.jump > signs.jump
    thermostat = coarse and name.startswith("t_water")
    return was_lively or jumped or (stretch.duration_ms > _WEATHER_MOVES_MS and not thermostat)


def _expected_swing(stretch: Stretch, times: Times, channels: Channels) -> float:
    """The least by which a working gauge's signal would have moved [W/m²]."""
    if stretch.duration_ms < _WITNESSED_MS:
        return 0.0
    rows = stretch.rows
    above_air = channels["t_water_out"][rows] - channels["t_air"][rows]
    return max(
        stillness.swing(times[rows], channels["reference"][rows]),
        stillness.swing(times[rows], above_air) * _LEAST_LOSS_W_M2_K,
    )


def _water_is_heated(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> bool:
    """Whether the cooling water shows a beam. The outlet may still be cooling from the last one."""
    at, rows = times[stretch.rows], stretch.rows
    rise = channels["t_water_out"][rows] - channels["t_water_in"][rows] - limits.cooling.dark_k
    settled = (at >= at[0] + _OUTLET_SETTLES_MS * bool(len(stretch.before))) & ~np.isnan(rise)
    if settled.sum() < stillness.FEWEST_ROWS:
        return False
    at, rise = at[settled], rise[settled]
    return bool(stillness.swing(at, rise) > _HEATING_SWING_K or np.median(rise) > _HEATED_K)


def _repeating_signal(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> int:
    """The check that a signal fails by repeating one value, or zero."""
    value, band = stretch.value, limits.dead_band_w_m2
    finest = max(_FINE_SIGNAL_W_M2, _FINE_BEAM * abs(value))
    lively = stretch.is_lively(finest)
    if value > _BEAM_W_M2 and lively:
        is_top = all(side.max() < value for side in stretch.sides)
        return checks.GAUGE_CLIPPED if is_top else checks.GAUGE_STUCK
    was_lively = lively and stretch.duration_ms >= _LIVELY_SIGNAL_MS
    # A logger may resolve too little to show a small swing.
    least_swing = max(_LEAST_SWING_W_M2, 4 * band, 0.01 * abs(value))
    if was_lively or _expected_swing(stretch, times, channels) > least_swing:
        return checks.GAUGE_DEAD if abs(value) <= band else checks.GAUGE_STUCK
    return 0


def _silent_signal(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> int:
    """The check that a signal fails by staying near zero, or zero.

    A working gauge passes through zero when light and losses balance, as in a passing shadow.
    """
    if (
        stillness.wander(channels["gauge_flux"][stretch.rows])
        > _DEAD_WANDER * limits.dead_band_w_m2
    ):
        return 0
    should_move = (
        stretch.duration_ms > _LONGEST_BALANCE_MS
        and _expected_swing(stretch, times, channels) > 20 * limits.dead_band_w_m2
    )
    return checks.GAUGE_DEAD * (should_move or _water_is_heated(stretch, times, channels, limits))


def _stuck_reference(stretch: Stretch, times: Times, channels: Channels, limits: Limits) -> int:
    """The check that a pyranometer fails by repeating one value in daylight, or zero.

    A beam raises the gauge's signal in steady light. So a rise alone is no sign.
    """
    at, signal = times[stretch.rows], channels["gauge_flux"][stretch.rows]
    at_first = np.median(signal[: stillness.FEWEST_ROWS])
    fell = stillness.swing(at, np.minimum(signal, at_first)) > _LEAST_SWING_W_M2
    fell &= at_first < stretch.value + _LEAST_BEAM_W_M2  # or a beam went off
    jumped = min(stretch.jump, stillness.swing(at, signal)) > _LEAST_SWING_W_M2
    return checks.REFERENCE_STUCK * bool(fell or jumped or stretch.is_lively(_FINE_SIGNAL_W_M2))


@dataclass(frozen=True)
class _Test:
    """One way in which one sensor can stand still."""

    name: str
    still: NDArray[np.bool_]
    shortest_ms: int
    verdict: Callable[[Stretch, Times, Channels, Limits], int]


def _tests(channels: Channels, limits: Limits) -> Iterator[_Test]:
    signal = channels["gauge_flux"]
    near_zero = stillness.within(signal, limits.dead_band_w_m2)
    yield _Test("gauge_flux", stillness.repeats(signal), _SHORTEST_CLIP_MS, _repeating_signal)
    yield _Test("gauge_flux", near_zero, _SHORTEST_DEAD_MS, _silent_signal)
    lit = stillness.repeats(channels["reference"]) & (channels["reference"][1:] > _DAYLIGHT_W_M2)
    yield _Test("reference", lit, _WITNESSED_MS, _stuck_reference)
    for name in (name for name in _WEATHER if name != "wind" or limits.uses_wind):

        def verdict(
            stretch: Stretch, times: Times, channels: Channels, _: Limits, name: str = name
        ) -> int:
            return checks.SPOILS[name] * _is_stuck(name, stretch, times, channels)

        yield _Test(name, stillness.repeats(channels[name]), _LIVELY_WEATHER_MS, verdict)


def check(times: Times, channels: Channels, limits: Limits) -> tuple[Bits, Floats]:
    """Returns each row's `checks`, and the water's unexplained rise [K] where its flow is low.

    Args:
        times: In Unix milliseconds, in order.
        channels: The gauge's factory flux and the reference [W/m²], its temperatures [K] and the
            wind [m/s]. The reference is NaN if the gauge does not see it.
        limits: What is known of the gauge.
    """
    found = np.zeros(len(times), np.int64)
    for test in _tests(channels, limits):
        values = channels[test.name]
        for rows, stretch in stillness.stretches(
            times, values, test.still, test.shortest_ms, limits.reach_ms
        ):
            found[rows] |= test.verdict(stretch, times, channels, limits)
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


def lacks_context(
    channels: Mapping[str, np.ndarray], limits: Limits, wanted: slice, span: tuple[int, int]
) -> tuple[bool, bool]:
    """Returns whether earlier rows, and later ones, could change the checks of the `wanted` rows.

    The rows at hand have their time in `t`, and are all that there are with
    span[0] < t <= span[1].
    """
    times = channels["t"]
    first, last = wanted.start, wanted.stop - 1
    needed = 3  # rows on each side, which tell a row's period and the water's rate
    for test in _tests(channels, limits):
        firsts, lasts = stillness.bounds(times, test.still)
        touching = (lasts >= wanted.start) & (firsts < wanted.stop)
        if touching.any():
            first, last = min(first, firsts[touching][0]), max(last, lasts[touching][-1])
            needed = NEIGHBOURS
    earliest = times[wanted.start] // DAY_MS * DAY_MS - REACH_MS
    latest = (times[wanted.stop - 1] // DAY_MS + 1) * DAY_MS + REACH_MS
    earlier = first < needed and span[0] >= max(earliest, times[first] - LONGEST_GAP_MS)
    later = last >= len(times) - needed and span[1] < min(latest, times[last] + LONGEST_GAP_MS)
    return bool(earlier), bool(later)
