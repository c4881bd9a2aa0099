"""A first pass through an infrared film: the shutter, the noise, and the pixels that fail."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...errors import InputError
from ..base.grid import Array, Integers, Mask, spread
from ..base.perspective import View

FEWEST_FRAMES = 4  # with the shutter open

_BLOCKS = 6  # a side, in the thumbnail that is kept of each frame
_NOISE_PIXELS = 3000
_NOISE_SAMPLES = 24
_POSSIBLE_K = (150, 4000)


class Frames(Protocol):
    """Temperatures [K] that can be gone through twice, one frame at a time. An array will do."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Array]: ...


@dataclass(frozen=True, eq=False)
class Survey:
    thumbnails: Array  # [frame, block] means [K]; NaN for a frame that is blank
    noise: float  # K, of a pixel from frame to frame
    dead: Mask  # impossible at some time, or stuck
    highest: Array
    highest_since: Integers  # the frame in which each pixel first reached it
    highest_count: Integers


@dataclass(frozen=True, eq=False)
class Exposure:
    """Numbers of frames."""

    closed: Integers  # before the shutter opens; the first frame alone if the film starts with it
    fitted: Integers
    at_rest: bool  # the closed frames show a screen that is neither heating nor cooling
    shutter_seen: bool
    around_opening: Integers  # the last frame that seems closed, and the one on each side
    closing: int  # the last frame that seems open
    cooling: Integers  # after it has closed again


def cropped(frames: Iterable[Array], view: View, image: tuple[int, ...]) -> Iterator[Array]:
    for number, frame in enumerate(frames):
        if np.shape(frame) != image:
            raise InputError(f"Frame {number + 1} differs in size from the first.")
        yield np.asarray(frame[view.box], np.float32)


def survey(frames: Iterable[Array], count: int, inside: Mask) -> Survey:
    shape = inside.shape
    dead = np.zeros(shape, bool)
    lowest, highest = np.full(shape, np.inf, np.float32), np.full(shape, -np.inf, np.float32)
    since, held = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    down, across = (
        (np.arange(n) * _BLOCKS // n == np.arange(_BLOCKS)[:, None]).astype(np.float32)
        for n in shape
    )
    counted = inside.astype(np.float32)
    pixels = np.maximum(down @ counted @ across.T, 1)
    watched = np.flatnonzero(inside)[:: 1 + int(inside.sum()) // _NOISE_PIXELS]
    thumbnails = np.full((count, _BLOCKS**2), np.nan)
    recent: list[Array] = []
    noises: list[float] = []
    first = None
    for number, frame in enumerate(frames):
        if not (frame.min() > _POSSIBLE_K[0] and frame.max() < _POSSIBLE_K[1]):
            possible = (frame > _POSSIBLE_K[0]) & (frame < _POSSIBLE_K[1])
            if np.count_nonzero(possible & inside) < 0.5 * np.count_nonzero(inside):
                continue
            dead |= ~possible
            frame = np.where(possible, frame, np.float32(293) if first is None else first)
        first = frame if first is None else first
        # About the first frame, so that single precision keeps millikelvins.
        thumbnails[number] = (down @ ((frame - first) * counted) @ across.T / pixels).ravel()
        higher = frame > highest
        np.maximum(since, higher * np.int32(number), out=since)
        held += frame == highest
        held *= ~higher
        np.minimum(lowest, frame, out=lowest)
        np.maximum(highest, frame, out=highest)
        recent = [*recent[-3:], frame.ravel()[watched]]
        if len(recent) == 4 and number % (1 + count // _NOISE_SAMPLES) == 0:
            noises.append(spread(np.diff(recent, 3, axis=0)) / np.sqrt(20))
    if first is None:
        raise InputError(
            "No frame holds possible temperatures. Check --unit. "
            "A camera's raw counts must be turned into temperatures first."
        )
    stuck = (lowest == highest) & inside
    # Where many pixels never change, the film has no noise, and they are merely cold.
    dead |= stuck if stuck.sum() < 0.1 * inside.sum() else False
    noise = max(float(np.median(noises or [0])), 1e-4)
    return Survey(thumbnails, noise, dead & inside, highest, since, held + 1)


def saturated(seen: Survey, usable: Mask, ceiling: float | None) -> Mask:
    """Pixels that reach the ceiling. Without one, those that rest at the film's highest value."""
    if ceiling is not None:
        return usable & (seen.highest >= ceiling - 1e-3)
    resting = usable & (seen.highest_count > 1) & (seen.highest_since > 0)
    top = seen.highest[resting].max(initial=-np.inf)
    clipped = usable & (seen.highest == top)
    hotter = np.count_nonzero(usable & (seen.highest > top))  # pixels that flash
    plain = np.count_nonzero(clipped & resting) >= 2 and clipped.sum() >= 4 + 4 * hotter
    return np.asarray(clipped & bool(plain))


def heating_signal(seen: Survey) -> tuple[Integers, Array]:
    """The numbers of the frames that are not blank, and how warm the spot is in each."""
    numbers = np.flatnonzero(np.isfinite(seen.thumbnails[:, 0]))
    thumbnails = seen.thumbnails[numbers]
    pattern = np.maximum(np.percentile(thumbnails, 98, axis=0), 0)
    return numbers, thumbnails @ pattern / (pattern.sum() + 1e-12)


def find_exposure(seen: Survey, times: Array, settling: float) -> Exposure:
    """`settling` [s] is how long heat takes to get through the screen."""
    numbers, signal = heating_signal(seen)
    times = times[numbers]
    if len(numbers) <= FEWEST_FRAMES:
        raise InputError(f"The film needs at least {FEWEST_FRAMES + 1} frames that are not blank.")
    noise = min(spread(np.diff(signal, 2)) / np.sqrt(6), seen.noise) + 1e-6
    top = int(signal.argmax())
    bottom = int(signal[: top + 1].argmin())
    rise = signal[top] - signal[bottom]
    if rise < 10 * noise or top - bottom < 2:
        raise InputError("The screen does not warm up in this film. Was the shutter opened?")
    # The shutter opens where the signal lies furthest below a line to the early heating.
    early = bottom + max(int(np.argmax(signal[bottom:] > signal[bottom] + 0.3 * rise)), 1)
    sag = np.interp(times[: early + 1], times[[0, early]], signal[[0, early]]) - signal[: early + 1]
    opens = int(sag.argmax())
    after = (signal[early] - signal[opens]) / (times[early] - times[opens])
    before = (signal[opens] - signal[0]) / (times[opens] - times[0]) if opens else 0.0
    if sag[opens] < 4 * noise or before > 0.3 * after:
        opens = 0
    pace = rise / (times[top] - times[opens])
    last = opens + int((signal - 0.1 * pace * times)[opens:].argmax())
    if last < len(signal) - 2:  # it closes again, at a time that the noise blurs
        blur = 1 + min(int(4 * noise / rise * (top - opens)), (last - opens) // 4)
        dark = max(int(np.searchsorted(times, times[max(top, last)] + settling)), last) + 2 * blur
        closing, last = last, last - blur
    else:
        last = closing = dark = len(signal) - 1
    first = _steady_from(times[: last + 1], signal[: last + 1], opens + 1, noise)
    settled = int(np.searchsorted(times, times[opens] + settling))
    first = max(first, min(settled, opens + 1 + (last - opens) // 4))
    if last - first + 1 < FEWEST_FRAMES:
        raise InputError(
            f"The shutter is open for fewer than {FEWEST_FRAMES} frames. Film faster or longer."
        )
    closed = slice(0, max(opens - 1, 1))
    drift = abs(signal[closed][-1] - signal[0])
    at_rest = drift < 5 * noise + 0.005 * pace * (times[closed][-1] - times[0])
    around = numbers[[max(opens - 1, 0), opens, opens + 1]]
    fitted = numbers[first : last + 1]
    return Exposure(
        numbers[closed], fitted, at_rest, opens > 0, around, numbers[closing], numbers[dark + 1 :]
    )


def _steady_from(times: Array, signal: Array, start: int, noise: float) -> int:
    """The first frame after which the shutter no longer moves."""
    intervals = np.diff(times)
    rates = np.diff(signal) / intervals
    limit = start + (len(rates) - start) // 4
    first = start
    for at in range(start, min(limit, start + 30)):
        # The rate that the next frames lead back to, since it falls as the screen warms.
        later = rates[at + 1 : at + 4]
        if abs(rates[at] - np.median(later)) > 0.15 * abs(later.max()) + 6 * noise / intervals[at]:
            first = at + 1
        elif at > first + 2:
            break
    return first
