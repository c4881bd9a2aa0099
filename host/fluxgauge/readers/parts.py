"""Reads a long text file a part at a time, so that memory does not grow with the file."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..calibration.series import Series
from ..errors import InputError
from .formats import registry
from .loading import Paths, expand, load
from .options import ReadOptions
from .series import OPTIONAL, REQUIRED, assemble, read_series, with_sky
from .table import NoRowsError
from .text.blocks import Window, windows

PART_BYTES = 8 << 20


def _part(path: Path, options: ReadOptions, window: Window) -> tuple[Series, ReadOptions]:
    """Its rows, and the options that hold later parts to what was found in this one."""
    (file,), notes = load([path], options, every_column=False, window=window)
    if not (file.table.by_line and file.timing and file.dated):
        raise InputError(f"{path}: its rows cannot be read apart from each other.")
    series = with_sky(assemble([file], notes, options, REQUIRED, OPTIONAL, {}))
    found = {**options.columns, **series.sources[0].columns}
    return series, replace(file.settled(options), columns=found)


def read_parts(paths: Paths, options: ReadOptions) -> Iterator[tuple[Series, float]]:
    """As `read_series`, in parts that each come with the share that has been read.

    Several files are read whole, and so is one whose first part leaves a doubt.
    """
    path, *others = expand(paths)
    first = None
    with suppress(InputError, OSError):
        size = path.stat().st_size
        if not others and size > 2 * PART_BYTES and registry.is_plain_text(path):
            each = windows(path, PART_BYTES)
            if window := next(each, None):
                first, options = _part(path, options, window)
    if first is None or window is None:
        yield read_series(paths, options), 1.0
        return
    yield first, window.end / size
    del first
    # The last part takes the file's end, whether or not that is the end of a line.
    for window, following in itertools.pairwise(itertools.chain(each, [None])):
        assert window
        with suppress(NoRowsError):
            whole = window if following else window._replace(end=max(size, window.end))
            series, options = _part(path, options, whole)
            yield series, min(whole.end / size, 1)
