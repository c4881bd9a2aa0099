"""What can be told from thermocouple records before any model: faults, noise and onsets."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from ...errors import InputError
from ..base.grid import Array, spread

FEWEST_SAMPLES = 5  # after an onset

_POSSIBLE_K = (170, 2200)
_LEAST_NOISE = 1e-3  # K; keeps the weights finite for records that have none
_LEAST_JUMP = 2.0  # K, so that a logger's rounding is none
_SMALLEST_STEP = 0.06  # of the largest change of slope
_LEAST_RISE = 15  # times the noise, which alone spans about 8
_SEARCH_SAMPLES = 6000


@dataclass(frozen=True, eq=False)
class Channels:
    times: Array
    names: list[str]
    values: Array  # [time, channel] in K; NaN where there is no reading
    noise: Array  # K
    left_out: dict[str, str]

    def without(self, name: str, reason: str) -> "Channels":
        keep = [at for at, other in enumerate(self.names) if other != name]
        names = [self.names[at] for at in keep]
        left_out = self.left_out | {name: reason}
        return Channels(self.times, names, self.values[:, keep], self.noise[keep], left_out)

    def bridged(self, times: Array) -> Array:
        """The values at these times, with gaps bridged."""
        known = np.isfinite(self.values.T)
        pairs = zip(self.values.T, known, strict=True)
        return np.transpose([np.interp(times, self.times[k], v[k]) for v, k in pairs])


@dataclass(frozen=True)
class Onset:
    time: float
    blur: float  # readings this close to it are not used, since the beam was still moving


def _noise(values: Array) -> float:
    return max(spread(np.diff(values, 3)) / np.sqrt(20), _LEAST_NOISE)


def _despiked(values: Array) -> Array:
    values = np.where((values > _POSSIBLE_K[0]) & (values < _POSSIBLE_K[1]), values, np.nan)
    known = np.flatnonzero(np.isfinite(values))
    if len(known) > 10:
        series = values[known]
        away = np.abs(series - scipy.ndimage.median_filter(series, 5, mode="mirror"))
        steps = np.abs(np.diff(series, append=series[-2]))
        usual_step = scipy.ndimage.median_filter(steps, 11, mode="mirror")
        values[known[away > 8 * _noise(series) + 3 * usual_step]] = np.nan
    return values


def _jumps(times: Array, values: Array) -> bool:
    """Whether the reading steps to a new level, which a plate's temperature cannot."""
    known = np.isfinite(values)
    intervals, steps = np.diff(times[known]), np.diff(values[known])
    usual = scipy.ndimage.median_filter(np.abs(steps / intervals), 7, mode="mirror") * intervals
    sudden = np.abs(steps) > 5 * usual + 15 * _noise(values[known]) + _LEAST_JUMP
    return bool((sudden & (intervals < 3 * np.median(intervals)))[1:].any())


def screened(times: Array, temperatures: dict[str, Array]) -> Channels:
    """The channels that work, without their spikes."""
    kept, left_out = {}, {}
    for name, values in temperatures.items():
        values = _despiked(values)
        if np.isfinite(values).sum() < max(FEWEST_SAMPLES, 0.2 * len(times)):
            left_out[name] = "it has too few possible readings"
        else:
            kept[name] = values
    known = {name: values[np.isfinite(values)] for name, values in kept.items()}
    noise = {name: _noise(values) for name, values in known.items()}
    rises = {name: values.max() - values[0] for name, values in known.items()}
    # Where rounding hides the noise, a sound channel outside the spot is constant too.
    restless = np.mean([(np.diff(v) != 0).mean() > 0.5 for v in known.values()] or [0]) > 0.75
    noisy = np.median(list(noise.values()) or [0]) > 3 * _LEAST_NOISE
    jumping = [name for name, values in kept.items() if _jumps(times, values)]
    for name, values in known.items():
        fall = values[0] - values.min()
        if restless and noisy and np.ptp(values[len(values) // 2 :]) == 0:
            left_out[name] = "its reading is stuck"
        elif len(known) > 3 and noise[name] > 20 * np.median(list(noise.values())) + 0.2:
            left_out[name] = "it is far noisier than the others"
        elif name in jumping and len(jumping) <= len(known) / 4:
            left_out[name] = "its reading jumps"
        elif fall > max(10 * noise[name], 3 * rises[name], 1) and max(rises.values()) > fall / 2:
            left_out[name] = "it falls while the others rise, so its leads may be swapped"
    names = [name for name in kept if name not in left_out]
    if not names:
        name, reason = next(iter(left_out.items()))
        raise InputError(f"No thermocouple can be used. For {name}, {reason}. Check the units.")
    values = np.transpose([kept[name] for name in names])
    return Channels(times, names, values, np.array([noise[name] for name in names]), left_out)


def _patterns(channels: Channels) -> tuple[Array, Array]:
    """Even times, and the few mixtures of channels that hold the heating, with a noise of one."""
    span = channels.times[-1] - channels.times[0]
    count = min(round(span / np.median(np.diff(channels.times))) + 1, 4 * len(channels.times))
    times = np.linspace(channels.times[0], channels.times[-1], count)
    values = channels.bridged(times) / np.maximum(channels.noise, np.median(channels.noise))
    if (group := count // _SEARCH_SAMPLES) > 1:
        whole = count // group * group
        times = times[:whole].reshape(-1, group).mean(1)
        values = values[:whole].reshape(len(times), group, -1).mean(1) * np.sqrt(group)
    # About the mean, or one mixture would be that of the first row's noise.
    centred = values - values.mean(0)
    mixtures = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :4]
    return times, (values - values[0]) @ (mixtures * np.where(mixtures.sum(0) < 0, -1, 1))


def _kinks(signals: Array) -> list[tuple[int, int]]:
    """Where the slope changes, and over how many samples each side that first showed."""
    found: list[tuple[int, int, float]] = []
    reach, largest = 3, 0.0
    while reach <= max(3, len(signals) // 3):
        offsets = np.arange(reach + 1) - reach / 2
        slope = offsets / (offsets @ offsets)
        weights = np.r_[-slope, np.zeros(reach)] + np.r_[np.zeros(reach), slope]
        # A record that starts with the heating has its kink where this padding ends.
        padded = np.pad(signals, ((3 * reach, 0), (0, 0)), mode="edge")
        change = np.array([np.correlate(signal, weights) for signal in padded.T])
        size = np.linalg.norm(change, axis=0)
        least = 8 * np.linalg.norm(weights)
        peaks, shape = scipy.signal.find_peaks(size, prominence=least * 0.7, wlen=4 * reach + 1)
        for peak, prominence in sorted(
            zip(peaks, shape["prominences"], strict=True), key=lambda pair: -pair[1]
        ):
            at = max(int(peak) - 2 * reach, 0)
            apart = all(abs(at - other) > 2 * max(reach, wide) for other, wide, _ in found)
            rising = change[0, peak] > 0
            if size[peak] > least and prominence > 0.6 * size[peak]:
                if apart:
                    found.append((at, reach, float(size[peak]) * (1 if rising else -1)))
                # A rounded corner shows its full size only at a wide reach.
                largest = max(largest, float(size[peak]))
        reach *= 2
    kinks = sorted(kink for kink in found if abs(kink[2]) >= _SMALLEST_STEP * largest)
    while kinks and kinks[0][2] < 0:  # a plate that was still cooling
        kinks.pop(0)
    return [(at, reach) for at, reach, _ in kinks]


def _located(times: Array, signals: Array, near: float, reach: float, first: bool) -> Onset:
    """The time at which a bend best explains these readings."""
    step = times[1] - times[0]
    degree = 3 if (times > near).sum() > 12 else 2

    def residuals(onset: float, used: Array) -> Array:
        scaled = (times - onset) / (times[-1] - times[0])
        before = [scaled**power for power in range(1 if first else 3)]
        after = [np.maximum(scaled, 0) ** power for power in range(1, degree + 1)]
        design = np.transpose(before + after)
        fit = np.linalg.lstsq(design * used[:, None], signals * used[:, None])[0]
        return np.asarray(signals - design @ fit)

    def best(used: Array, around: float, within: float) -> float:
        for width in (within, within / 10):
            trials = np.unique(np.clip(around + np.linspace(-1, 1, 21) * width, *times[[0, -3]]))
            costs = [np.square(residuals(t, used) * used[:, None]).sum() for t in trials]
            around = float(trials[np.argmin(costs)])
        return around

    onset, blur = best(np.ones(len(times)), near, reach), 0.0
    # A beam that slews in rounds the corner. Leave out more of it until the rest is sharp.
    while (times > onset + blur).sum() > 3 * FEWEST_SAMPLES and onset - blur > times[0] + 3 * step:
        used = (np.abs(times - onset) >= blur).astype(float)
        onset = best(used, onset, 2 * step) if blur else onset
        close = (used > 0) & (np.abs(times - onset) < blur + 2 * step)
        misfit = np.abs(residuals(onset, used)[close, 0]).max(initial=0)
        if misfit < 4 + 0.1 * np.abs(np.diff(signals[:, 0])).max():
            break
        blur = max(1.5 * blur, blur + step)
    return Onset(onset, blur)


def _lone_change(channels: Channels) -> tuple[str, float] | None:
    """A channel that bends or jumps when no other does, and when. A beam would move several."""
    times, signals = _patterns(channels)
    values = channels.bridged(times) / np.maximum(channels.noise, np.median(channels.noise))
    heating = np.square(np.percentile(values, 90, axis=0) - values[0])
    for (at, reach), width in itertools.product(_kinks(signals), (3, 8)):
        near = values[max(at - width * reach, 0) : at + width * reach + 1]
        if len(near) < 2 * FEWEST_SAMPLES:
            continue
        bends = np.polyfit(np.linspace(-1, 1, len(near)), near, 3, full=True)[1] - len(near)
        bends = np.maximum(bends - 4 * np.sqrt(2 * len(near)), 0)
        worst = int(bends.argmax())
        others = np.delete(bends, worst).sum(), np.delete(heating, worst).sum()
        if bends[worst] > 50 * others[0] + 20 * len(near) and heating[worst] < 2 * others[1]:
            return channels.names[worst], float(times[at])
    return None


def without_lone_changes(channels: Channels) -> Channels:
    """Less the channels that fail part of the way through, which would pass for onsets."""
    for _ in range(len(channels.names) // 8):
        if (found := _lone_change(channels)) is None:
            break
        reason = f"it changes near {found[1]:.0f} s when no other does, so it may have come loose"
        channels = channels.without(found[0], reason)
    return channels


def find_onsets(channels: Channels) -> list[Onset]:
    """Each time at which a heliostat came or went."""
    times, signals = _patterns(channels)
    kinks = _kinks(signals) if np.ptp(signals[:, 0]) > _LEAST_RISE else []
    onsets: list[Onset] = []
    for number, (at, reach) in enumerate(kinks):
        start = kinks[number - 1][0] + kinks[number - 1][1] if number else 0
        end = kinks[number + 1][0] - kinks[number + 1][1] if number + 1 < len(kinks) else len(times)
        near = slice(max(start, at - 8 * reach), min(end, at + max(8 * reach, 40)))
        if len(times[at : near.stop]) >= FEWEST_SAMPLES:
            width = reach * (times[1] - times[0])
            onsets.append(_located(times[near], signals[near], times[at], width, not number))
    if not onsets:
        raise InputError(
            "No onset of heating was found. Check that the record holds one, with at least "
            f"{FEWEST_SAMPLES} readings after it, or give its time with --onset."
        )
    return onsets
