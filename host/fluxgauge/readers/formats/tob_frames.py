"""The frames of a TOB3 file.

A frame is a header (seconds, fraction, record number), records at a fixed interval, and a footer
(size, flags, validation stamp). After a skipped scan a frame is divided into minor frames of the
same build. The file is made at its full size, so frames that were never written hold whatever was
on the card. Only the stamp tells them apart; it is inverted each time the ring is filled.
"""

import re
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .. import limits
from ..table import Table
from ..text.body import CUT
from ..text.header import Row

_HEAD, _FOOT = 12, 4
_MINOR, _EMPTY, _SIZE = 0x8000, 0x4000, 0x0FFF
_SECOND = 10**9
_NANOSECONDS = {"NSEC": 1, "USEC": 10**3, "MSEC": 10**6, "SEC": _SECOND, "MIN": 60 * _SECOND}
_NANOSECONDS |= {"HR": 3600 * _SECOND, "HOUR": 3600 * _SECOND, "DAY": 86_400 * _SECOND}


@dataclass(frozen=True)
class Records:
    records: np.ndarray
    numbers: NDArray[np.int64]
    nanoseconds: NDArray[np.int64]  # since 1990


@dataclass(frozen=True)
class _Layout:
    interval: int  # ns
    size: int
    stamp: int
    tick: int  # ns


def _layout(source: str, line: Row, record_size: int) -> _Layout:
    try:
        count, _, unit = line[1].upper().strip().partition(" ")
        interval = int(count) and int(count) * _NANOSECONDS[unit.strip()]
        tick = re.fullmatch(r"SEC(\d*)([NUM]SEC)", line[5].upper().replace("NANO", "NSEC"))
        if tick:
            layout = _Layout(
                interval, int(line[2]), int(line[4]), int(tick[1] or 1) * _NANOSECONDS[tick[2]]
            )
            fits = _HEAD + record_size + _FOOT <= layout.size < 1 << 24
            if fits and 0 <= interval < 10**17 and 0 < layout.tick <= _SECOND:
                return layout
    except (IndexError, KeyError, ValueError):
        pass
    raise InputError(
        f"{source}, line 2: the interval, frame size or time resolution is not understood. "
        "Convert the file to TOA5 with CardConvert."
    )


def _words(data: np.ndarray, offsets: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """`count` 32-bit words from each offset, as rows."""
    spans = data[offsets[:, None] + np.arange(4 * count)]
    return np.asarray(spans.view("<u4").astype(np.int64).T)


def _written(
    heads: NDArray[np.int64], stamps: np.ndarray, layout: _Layout, held: int
) -> np.ndarray:
    """Which frames belong to this table. `held` is the most records that a frame holds."""
    seconds, fraction, number = heads
    sane = (seconds > 0) & (fraction * layout.tick < _SECOND)
    valid = sane & ((stamps == layout.stamp) | (stamps == layout.stamp ^ 0xFFFF))
    if not valid.any():
        return np.asarray(valid)
    # One old frame in 30,000 has the right stamp by chance, but not a record number in reach.
    middle = np.sort(number[valid])[valid.sum() // 2]
    valid &= np.abs(number - middle) <= 2 * held * len(number)
    # A logger may stamp what it wrote first with one less.
    step = np.diff(number, append=0)
    leads = np.append(valid[1:], False) & (step > 0) & (step <= held)
    return np.asarray(valid | (sane & leads & (stamps == layout.stamp - 1)))


def _minor_frames(frame: np.ndarray, record_size: int) -> list[tuple[int, int]] | None:
    """The offset and record count of each, found from the end; None if they do not add up."""
    found = []
    end = len(frame)
    while end:
        if end < _FOOT:
            return None
        (flags,) = struct.unpack_from("<H", frame.data, end - _FOOT)
        size = flags & _SIZE
        count, rest = divmod(size - _HEAD - _FOOT, record_size)
        if not _FOOT <= size <= end or (not flags & _EMPTY and (rest or count < 0)):
            return None
        end -= size
        if not flags & _EMPTY:
            found.append((end, count))
    return found


def unpack(table: Table, line: Row, data: np.ndarray, record: np.dtype[np.void]) -> Records:
    """The records in the order in which they were logged. Lost ones are counted in `table`."""
    layout = _layout(table.source, line, record.itemsize)
    held = (layout.size - _HEAD - _FOOT) // record.itemsize
    limits.check_shape(table.source, len(data) // layout.size, 1)
    starts = np.arange(0, len(data) - layout.size + 1, layout.size)
    (footers,) = _words(data, starts + layout.size - _FOOT, 1)
    written = _written(_words(data, starts, 3), footers >> 16, layout, held)
    limits.check_shape(table.source, held * written.sum(), len(record.names or ()))

    whole = starts[written & (footers & (_MINOR | _EMPTY) == 0)]
    parts = [(int(start), held) for start in whole]
    for start in starts[written & (footers & _MINOR != 0)]:
        minors = _minor_frames(data[start : start + layout.size], record.itemsize)
        if minors is None:
            table.notes.append(f"{table.source}: frame {start // layout.size + 1} is damaged.")
        parts += [(start + offset, count) for offset, count in minors or ()]
    offsets, counts = np.array(parts, np.int64).reshape(-1, 2).T
    if not layout.interval and (counts > 1).any():
        raise InputError(
            f"{table.source}: the table has no interval, so its records' times are not known. "
            "Convert the file to TOA5 with CardConvert."
        )
    order = np.argsort(_words(data, offsets, 3)[2], kind="stable")
    offsets, counts = offsets[order], counts[order]
    seconds, fraction, first = np.repeat(_words(data, offsets, 3), counts, axis=1)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    spans = zip(offsets + _HEAD, offsets + _HEAD + counts * record.itemsize, strict=True)
    records = np.frombuffer(b"".join(data[begin:end].data for begin, end in spans), record)
    numbers = first + within
    _count_lost(table, numbers, data[len(starts) * layout.size :], record.itemsize)
    times = seconds * _SECOND + fraction * layout.tick + within * layout.interval
    return Records(records, numbers, times)


def _count_lost(table: Table, numbers: NDArray[np.int64], rest: np.ndarray, size: int) -> None:
    missing = np.maximum(np.diff(numbers) - 1, 0)
    if missing.any():
        table.note_dropped("lost with a frame", int(missing.sum()), int((missing > 0).argmax()) + 2)
    # Without its footer, nothing shows how much of a last frame was written.
    if len(rest) > _HEAD and len(numbers) and rest[8:_HEAD].view("<u4")[0] == numbers[-1] + 1:
        table.note_dropped(CUT, -((_HEAD - len(rest)) // size), len(numbers) + 1)
