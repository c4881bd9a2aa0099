"""Reads a long text file a part at a time, so that memory does not grow with the file."""

import itertools
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..calibration.reduction import reduced
from ..calibration.series import Series
from ..errors import InputError
from . import digests, limits
from .formats import registry
from .loading import Paths, expand, load
from .options import ReadOptions
from .series import (
    BESIDE_SIGNAL,
    OPTIONAL,
    REQUIRED,
    assemble,
    read_series,
    read_signal,
    with_lacks_noted,
    with_sky,
)
from .table import NoRowsError
from .text.blocks import Window, windows

PART_BYTES = 8 << 20
_FIT_PARTS = 2  # in one for a fit, which keeps less of each
_PARTS_AT_ONCE = 2


def _part(
    path: Path, options: ReadOptions, window: Window, signal_alone: bool
) -> tuple[Series, ReadOptions]:
    """Its rows, and the options that hold later parts to what was found in this one."""
    (file,), notes = load([path], options, every_column=False, window=window)
    if not (file.table.by_line and file.timing and file.dated):
        raise InputError(f"{path}: its rows cannot be read apart from each other.")
    if signal_alone:
        series = with_lacks_noted(assemble([file], notes, options, ["gauge"], BESIDE_SIGNAL, {}))
    else:
        series = with_sky(assemble([file], notes, options, REQUIRED, OPTIONAL, {}))
    found = {**options.columns, **series.sources[0].columns}
    return series, replace(file.settled(options), columns=found)


def _to_the_end(parts: Iterator[Window], size: int) -> Iterator[Window]:
    """Yields the windows. The last takes the file's end, whether or not that ends a line."""
    for window, following in itertools.pairwise(itertools.chain(parts, [None])):
        assert window
        yield window if following else window._replace(end=max(size, window.end))


def _later_parts(
    path: Path, options: ReadOptions, parts: Iterator[Window], signal_alone: bool
) -> Iterator[tuple[Series, Window]]:
    """Yields each part that has rows, in order. Other threads read the next ones meanwhile.

    In a zone with summer time, an hour comes twice, and only the row before tells which one a time
    is in. So then each part waits for the one before it.
    """
    at_once = 1 if options.timezone else _PARTS_AT_ONCE
    pending: deque[tuple[Future[tuple[Series, ReadOptions]], Window]] = deque()
    with ThreadPoolExecutor(at_once) as threads:
        while True:
            for window in itertools.islice(parts, at_once - len(pending)):
                pending.append((threads.submit(_part, path, options, window, signal_alone), window))
            if not pending:
                return
            reading, window = pending.popleft()
            with suppress(NoRowsError):
                series, options = reading.result()
                yield series, window


def read_parts(
    paths: Paths, options: ReadOptions, part_bytes: int | None = None, *, signal_alone: bool = False
) -> Iterator[tuple[Series, float]]:
    """As `read_series`, in parts that each come with the share that has been read.

    Several files are read whole, and so is one whose first part leaves a doubt. With
    `signal_alone`, it is as `read_signal`.
    """
    (path, *others), part_bytes = expand(paths), part_bytes or PART_BYTES
    first, opening = None, []
    with suppress(InputError, OSError):
        size = path.stat().st_size
        long = 2 * part_bytes < size <= limits.MAX_BYTES_IN_PARTS
        if long and not others and registry.is_plain_text(path):
            each = windows(path, part_bytes)
            if len(opening := list(itertools.islice(each, 2))) == 2:
                first, options = _part(path, options, opening[0], signal_alone)
    if first is None:
        yield (read_signal if signal_alone else read_series)(paths, options), 1.0
        return
    yield first, opening[0].end / size
    del first
    later = _to_the_end(itertools.chain(opening[1:], each), size)
    for series, window in _later_parts(path, options, later, signal_alone):
        yield series, min(window.end / size, 1)


def read_for_fit(paths: Paths, options: ReadOptions, start: int | None, end: int | None) -> Series:
    """The span's rows. Those of a long file are reduced to one-minute means as they are read."""
    path, *others = expand(paths)
    if others or not path.is_file() or path.stat().st_size <= 2 * _FIT_PARTS * PART_BYTES:
        return read_series(paths, options).between(start, end)
    with digests.meanwhile([path]) as sha256:
        parts = read_parts(paths, options, _FIT_PARTS * PART_BYTES)
        series = reduced((part.between(start, end), share) for part, share in parts)
        source = series.sources[0].model_copy(update={"sha256": sha256[path].result()})
    return replace(series, sources=(source, *series.sources[1:]))
