"""The film's frames as the fit needs them: cropped, corrected, and ended in time."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ...errors import InputError
from ..base.grid import Array, Integers, Mask
from ..base.lens import relative_response
from ..base.perspective import View
from ..base.target import Target
from . import film
from .film import FEWEST_FRAMES, Exposure, Frames, Survey


class Source:
    def __init__(
        self, frames: Frames, times_s: ArrayLike, target: Target, flat: Array | None
    ) -> None:
        self.times = np.asarray(times_s, float)
        if self.times.shape != (len(frames),) or not len(frames):
            raise InputError(f"There are {len(frames)} frames, but {self.times.size} times.")
        if not np.isfinite(self.times).all() or not (np.diff(self.times) > 0).all():
            raise InputError("The frames' times must rise.")
        self._frames, self._image = frames, np.shape(next(iter(frames)))
        self.view = View(target, self._image)
        self.offsets: Array = np.zeros(len(frames))  # what the camera has added to each frame
        self._gain = None if flat is None else relative_response(flat, self._image)[self.view.box]

    def __iter__(self) -> Iterator[Array]:
        return film.cropped(self._frames, self.view, self._image)

    def chosen(self, numbers: Integers) -> Iterator[Array]:
        wanted = np.isin(np.arange(numbers[-1] + 1), numbers)
        frames = itertools.compress(itertools.islice(self, len(wanted)), wanted)
        offsets = self.offsets[numbers].astype(np.float32)
        chosen = map(np.subtract, frames, offsets) if offsets.any() else frames
        if (gain := self._gain) is None:
            return chosen
        first = next(frame for frame in self if np.isfinite(frame).any() and frame.any())
        rest = np.float32(np.nanmedian(first[self.view.inside]))
        return (rest + (frame - rest) / gain for frame in chosen)


def limited(
    source: Source, seen: Survey, exposure: Exposure, window: float | None, ceiling: float | None
) -> tuple[Exposure, Mask, list[str]]:
    """Ends the fit with the window, or before the camera saturates."""
    times, fitted, notes = source.times, exposure.fitted, []
    if window is not None:
        fitted = fitted[times[fitted] <= times[fitted[0]] + window * (1 + 1e-9)]
        if len(fitted) < FEWEST_FRAMES:
            raise InputError(f"--window must hold at least {FEWEST_FRAMES} frames.")
    clipped = film.saturated(seen, source.view.inside & ~seen.dead, ceiling)
    if clipped.any():
        since = int(seen.highest_since[clipped].min())
        if ceiling is not None and seen.highest[clipped].max() > ceiling + 1e-3:
            past = (int((frame[clipped] >= ceiling).any()) for frame in source)
            since = next(itertools.compress(itertools.count(), past))
        if since <= fitted[-1]:
            level = (ceiling or seen.highest[clipped].max()) - ZERO_CELSIUS
            what = f"{clipped.sum()} pixels are saturated at {level:.1f} °C from {times[since]:g} s"
            fitted = fitted[fitted < since]
            if len(fitted) < FEWEST_FRAMES:
                raise InputError(f"{what}, too soon for a fit. Film faster, or in a higher range.")
            notes.append(f"{what}. Only the frames before that are used.")
    if clipped.any() or window is not None:
        exposure = replace(exposure, fitted=fitted, closing=fitted[-1], cooling=fitted[:0])
    return exposure, clipped, notes
