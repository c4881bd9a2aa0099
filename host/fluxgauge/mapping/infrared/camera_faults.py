"""What the camera does to a film: a drift, the jumps of its shutter calibration, lost frames."""

from dataclasses import dataclass, replace

import numpy as np

from ..base import grid
from ..base.grid import Array, Integers
from .film import Exposure, Survey, heating_signal

_AROUND = 4  # frames on each side of a jump, which show how fast the screen warms there
_LEAST_JUMP = 0.05  # K
_FEWEST_CLOSED = 6


@dataclass(frozen=True, eq=False)
class Faults:
    seen: Survey  # without them, and with frozen frames as blank
    offsets: Array  # K, for each frame
    times: Array  # with the time of lost frames put back
    rate_u: float  # K/s, of what is left of them
    notes: list[str]


def _jump(
    thumbnails: Array, times: Array, before: Integers, after: Integers
) -> tuple[float, float] | None:
    """The step between two runs of frames and its uncertainty, if it is the same all over."""
    frames = np.r_[before, after]
    time = times[frames] - times[frames].mean()
    design = np.c_[frames >= after[0], np.vander(time, 3)]
    steps = np.linalg.lstsq(design, thumbnails[frames])[0][0]
    size, spread = float(np.median(steps)), grid.spread(steps - np.median(steps))
    plain = abs(size) > max(_LEAST_JUMP, 5 * spread)
    return (size, 2 * spread / np.sqrt(len(steps))) if plain else None


def _lost(seen: Survey, times: Array, exposure: Exposure) -> Array:
    """How many frames are missing before each. No sun heats twice as fast for just one frame."""
    numbers, signal = heating_signal(seen)
    lit = (numbers >= exposure.fitted[0]) & (numbers <= exposure.fitted[-1])
    numbers, signal, lost = numbers[lit], signal[lit], np.zeros(len(times))
    if len(numbers) < 20:
        return lost
    steps = np.diff(times[numbers])
    rates = np.diff(signal) / steps
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rates, 5, "reflect"), 11)
    usual = np.percentile(around, 40, axis=1)
    noise = 1.5 * float(np.median(np.abs(rates - usual)))
    extra = (rates / np.maximum(usual, 1e-12) - 1) * np.diff(numbers)
    plain = (extra > 0.6) & (usual > 7 * noise * np.diff(numbers)) & (extra < 0.2 * len(numbers))
    lost[numbers[1:]] = np.where(plain, extra.round(), 0)
    return lost


def find(seen: Survey, times: Array, exposure: Exposure) -> Faults:
    thumbnails, offsets, rate_u, notes = seen.thumbnails.copy(), np.zeros(len(times)), 0.0, []
    # A camera's noise never repeats, but a film without any may stand still before the shutter.
    frozen = np.append(False, (np.diff(thumbnails, axis=0) == 0).all(1))
    frozen &= np.arange(len(times)) > exposure.fitted[0]
    if 0 < frozen.sum() < len(exposure.fitted) / 3:
        thumbnails[frozen] = np.nan
        notes.append(f"{frozen.sum()} frames repeat the one before, and are left out.")
    live = np.flatnonzero(np.isfinite(thumbnails[:, 0]))
    span = times[live[-1]] - times[exposure.fitted[0]]

    lit = live[live >= exposure.fitted[0]]
    rates = np.median(np.diff(thumbnails[lit], axis=0), axis=1) / np.diff(times[lit])
    sudden = np.abs(rates - np.median(rates)) * np.diff(times[lit]) > _LEAST_JUMP / 2
    for at in np.flatnonzero(sudden)[:50] + 1:
        before, after = lit[max(at - _AROUND, 0) : at], lit[at : at + _AROUND]
        whole = min(len(before), len(after)) == _AROUND
        largest = (
            np.abs(rates[at - 1] - np.median(rates))
            >= np.abs(rates[max(at - _AROUND, 0) : at + _AROUND - 1] - np.median(rates)).max()
        )
        if whole and largest and (found := _jump(thumbnails, times, before, after)):
            offsets[after[0] :] += found[0]
            rate_u = float(np.hypot(rate_u, 1.5 * found[1] / span))
            notes.append(
                f"The camera jumps by {found[0]:+.2f} K at {times[after[0]]:g} s, which is taken "
                "out."
            )

    if len(closed := exposure.closed) >= _FEWEST_CLOSED:
        time = times[closed] - times[closed].mean()
        slopes = time @ thumbnails[closed] / (time @ time)
        rate, spread = float(slopes.mean()), float(slopes.std())
        # Much of a frame's noise may be common to its pixels, so that is judged from the frames.
        left = thumbnails[closed].mean(1) - rate * time
        u = max(spread / np.sqrt(len(slopes)), left.std(ddof=2) / np.sqrt(time @ time))
        # A screen that still cools from an earlier beam does so unevenly, beyond its noise.
        noise = (thumbnails[closed] - np.outer(time, slopes)).var(0, ddof=2).mean() / (time @ time)
        uneven = np.sqrt(max(spread**2 - 1.5 * noise, 0))
        # A camera that recalibrates itself is known to drift, however slightly that shows.
        if abs(rate) > max(4 * u * (not offsets.any()), 2 * uneven, 1e-4):
            offsets += rate * (times - times[closed[-50:]].mean())
            rate_u = float(np.hypot(rate_u, np.hypot(u, 0.1 * rate)))
            notes.append(
                f"The whole image drifts by {60 * rate:+.2f} K a minute before the shutter opens. "
                "That is taken to go on, and is taken out."
            )
    mended = replace(seen, thumbnails=thumbnails - offsets[:, None])
    if (lost := _lost(mended, times, exposure)).any():
        notes.append(
            f"{lost.sum():.0f} frames seem to be lost, the first near {times[lost > 0][0]:g} s, "
            "and their time is put back. If the frames' times are known, give --times."
        )
        times = times + np.cumsum(lost) * np.median(np.diff(times))
    return Faults(mended, offsets, times, rate_u, notes)
