"""An infrared film: an npy array, a TIFF stack, or a folder with a file for each frame."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...mapping.base.grid import Array
from .. import cells
from ..units import Unit
from .arrays import NPY, TIFF, Npy, Plane, Tiff
from .common import (
    MAX_FRAME_PIXELS,
    MAX_FRAMES,
    SECONDS,
    about,
    check_pixels,
    opening,
    plain,
    seconds_named_in,
    temperature_unit,
    unit_at_rest,
)
from .images import read_plane
from .sheets import lines_of, read_listing

ENDINGS = {".csv", ".txt", ".tsv", ".dat", ".asc", ".npy", ".tif", ".tiff", ".png", ".xlsx"}
FROM_NAMES = "names"
_TIME = rf"(t|time|timestamp|elapsed( time)?|seconds)( ({'|'.join(SECONDS)}))?"

Planes = Callable[[], Iterator[Plane]]


@dataclass(frozen=True, eq=False)
class Film:
    """Frames in kelvin. Each pass through them reads the files again, one frame at a time."""

    times_s: Array
    notes: tuple[str, ...]
    _planes: Planes
    _unit: Unit
    _scale: float

    def __len__(self) -> int:
        return len(self.times_s)

    def __iter__(self) -> Iterator[Array]:
        gain, offset = np.float32(self._scale * self._unit.scale), np.float32(self._unit.offset)
        for plane in self._planes():
            with np.errstate(over="ignore", invalid="ignore"):
                frame = np.multiply(plane, gain, dtype=np.float32)
                frame += offset
            yield frame


def files_in(folder: Path, endings: set[str], besides: Path | None = None) -> list[Path]:
    """The files of the folder's commonest kind, with 2 before 10."""
    with about(folder):
        files = [
            file
            for file in folder.iterdir()
            if file.suffix.lower() in endings
            and not file.name.startswith((".", "~$"))
            and not (besides and file.resolve() == besides.resolve())
        ]
    files = [file for file in files if re.search(r"\d", file.stem)]
    if not files:
        raise InputError(f"{folder}: no numbered files ending in {', '.join(sorted(endings))}.")
    ending = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
    files = [file for file in files if file.suffix.lower() == ending]
    return sorted(files, key=lambda file: (_numbers_in(file), file.name))


def _numbers_in(file: Path) -> list[float]:
    return [float(text.replace(",", ".")) for text in re.findall(r"\d+(?:[.,]\d+)?", file.stem)]


def _folder(files: list[Path]) -> Planes:
    def planes() -> Iterator[Plane]:
        shape = None
        for file in files:
            plane = read_plane(file, MAX_FRAME_PIXELS)
            shape = shape or plane.shape
            if plane.shape != shape:
                raise InputError(f"{file}: its size, {plane.shape}, is not the first's, {shape}.")
            yield plane

    return planes


def _stack(path: Path) -> tuple[int, Planes]:
    start = opening(path)
    if start.startswith(TIFF):
        stack = Tiff(path, MAX_FRAME_PIXELS)
        return stack.count, stack.planes
    if not start.startswith(NPY):
        kind = "a FLIR recording, which is not read" if start.startswith(b"FFF") else "not a film"
        raise InputError(f"{path}: {kind}. Give an npy array, a TIFF stack, or a folder of frames.")
    array = Npy(path)
    if len(array.shape) != 3:
        raise InputError(f"{path}: a film is frames × rows × columns, but this is {array.shape}.")
    check_pixels(path, array.shape[1:], MAX_FRAME_PIXELS)
    return array.shape[0], array.planes


def _listed_times(path: Path) -> Array:
    """Seconds, from the column that is named as the time, or else from a bare list."""
    if listing := read_listing(path, {"time": _TIME}, ("time",)):
        stated = listing.units["time"]
        scale = seconds_named_in(stated)
        if scale is None and not re.fullmatch(_TIME + "|", plain(stated)):
            raise InputError(f'{path}: "{stated}" is not a unit of time. Use s, ms, min or h.')
        return listing.numbers("time") * (scale or 1)
    times = []
    for number, written in enumerate(lines_of(path), 1):
        line = cells.tidy(written).strip('",;\t ')
        if not line or line.startswith("#"):
            continue
        if (time := cells.number(line.replace(",", "."))) is None:
            raise InputError(
                f'{path}, line {number}: "{line[:40]}" is not a number. Give one time a line, or '
                "a table with a column named time_s."
            )
        times.append(time)
    return np.array(times)


def _times(
    path: Path, count: int, files: list[Path], fps: float | None, times: PathLike | None
) -> tuple[Array, list[str]]:
    if fps is not None and times is not None:
        raise InputError("Give only one of --fps and --times.")
    if fps is not None and not 1e-4 <= fps <= 1e6:
        raise InputError("--fps must be from 0.0001 to 1,000,000.")
    if times is not None and str(times) != FROM_NAMES:
        listed = _listed_times(Path(times))
        if len(listed) != count or not (np.diff(listed) > 0).all():
            raise InputError(
                f"{times}: it needs {count} times, each later than the one before, "
                f"and has {len(listed)} numbers."
            )
        return listed, []
    every = [_numbers_in(file) for file in files]
    varying = [part for part in zip(*every, strict=False) if len(set(part)) > 1]
    named = np.array(varying[0]) if len(varying) == 1 else np.zeros(0)
    steps = np.diff(named)
    uneven = bool(steps.size and steps.min() > 0 and np.ptp(steps) > 1e-6)
    whole = bool((named == named.round()).all())
    if fps is not None:
        if uneven and whole and np.ptp(named) < 100 * count:
            note = f"{path}: the files' numbers have gaps, so they are taken as frame numbers."
            return (named - named[0]) / fps, [note]
        return np.arange(count) / fps, []
    # Whole numbers that mostly go up by one count frames, and say nothing of time.
    timed = steps.size and (not whole or (uneven and np.median(steps) > 1))
    if timed or (times is not None and steps.size):
        return named, [] if times else [f"{path}: the files' names are taken as seconds."]
    raise InputError(
        f"{path}: the frames' times are not known. Give --fps N, or --times FILE, or "
        f"--times {FROM_NAMES} if each file is named by its second."
    )


def open_film(
    path: PathLike,
    *,
    fps: float | None = None,
    times: PathLike | None = None,
    unit: str | None = None,
    scale: float = 1.0,
) -> Film:
    """Opens an infrared film, without reading its frames into memory.

    Args:
        path: An npy array, a TIFF stack, or a folder with a file for each frame.
        fps: Frames a second.
        times: In its place, a file with each frame's second, or "names" to take them from the
            files' names.
        unit: That of the temperatures, if the film does not make it plain.
        scale: Degrees for each count.

    Returns:
        The frames in kelvin, and their times [s].

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    path = Path(path)
    files = files_in(path, ENDINGS, Path(times) if times else None) if path.is_dir() else []
    count, planes = (len(files), _folder(files)) if files else _stack(path)
    if not 1 < count <= MAX_FRAMES:
        raise InputError(f"{path}: a film has 2 to {MAX_FRAMES:,} frames, and this has {count:,}.")
    if not (math.isfinite(scale) and scale > 0):
        raise InputError("--scale must be above zero.")
    seconds, notes = _times(path, count, files, fps, times)
    with about(path):
        first = next((p for p in planes() if np.isfinite(p).any() and p.any()), None)
        if first is None or first.ndim != 2:
            raise InputError("the frames must hold one temperature for each pixel, not colours.")
        coolest = float(np.percentile(first[np.isfinite(first)], 30)) * scale
        found = temperature_unit(unit) if unit else unit_at_rest(coolest)
    return Film(seconds, tuple(notes), planes, found, scale)
