"""A text file as blocks of whole lines in UTF-8, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files import decode_narrow, encoding_of
from ..limits import MAX_LINE_BYTES

BLOCK_BYTES = 2 << 20
# NULs pad a file after a power cut, and Ctrl-Z ends a DOS file.
_NOISE = b"\x00\x1a"
_RETURNS = re.compile(rb"\r+\n?")


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


class Window(NamedTuple):
    """Whole lines of a file that has one byte for a line feed."""

    start: int
    end: int
    line: int  # the number of the first


def windows(path: Path, size: int, start: int = 0, line: int = 1) -> Iterator[Window]:
    """Of about `size` bytes each, from `start` to the last line feed. The file is not kept open."""
    while True:
        end, lines = start, 0
        with open(path, "rb") as file:
            for at in range(file.seek(start), start + size, BLOCK_BYTES):
                data = file.read(min(BLOCK_BYTES, start + size - at))
                if found := count_lines(data):
                    end, lines = at + data.rfind(b"\n") + 1, lines + found
        if not lines:
            return
        yield Window(start, end, line)
        start, line = end, line + lines


def _utf8_pieces(path: Path, window: Window | None) -> Iterator[bytes]:
    with open(path, "rb") as file:
        if window:
            file.seek(window.start)
            for at in range(window.start, window.end, BLOCK_BYTES):
                yield file.read(min(BLOCK_BYTES, window.end - at))
            return
        data = file.read(BLOCK_BYTES)
        encoding = encoding_of(data)
        wide = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        while data:
            yield wide.decode(data).encode() if wide else data
            data = file.read(BLOCK_BYTES)


def clean(block: bytes) -> bytes:
    """As valid UTF-8, with line feeds for line ends."""
    if b"\x00" in block or b"\x1a" in block:
        block = block.translate(None, _NOISE)
    if not block.isascii():
        block = decode_narrow(block).replace("\ufeff", "").encode()
    if b"\r" in block:
        plain = block.replace(b"\r\n", b"\n")
        block = _RETURNS.sub(_line_ends, block) if b"\r" in plain else plain
    return block


def _line_ends(match: re.Match[bytes]) -> bytes:
    # "\r\r\n" is one line end that was converted twice.
    return b"\n" if match[0].endswith(b"\n") else b"\n" * len(match[0])


def raw_blocks(path: Path, window: Window | None = None) -> Iterator[bytes]:
    """Blocks that still need `clean`. Each ends a line, but the last ends as the file does."""
    held = b""
    for piece in _utf8_pieces(path, window):
        # A carriage return at the very end may be half of a line end.
        end = (piece.rfind(b"\n") + 1) or (piece.rstrip(b"\r").rfind(b"\r") + 1)
        if end:
            yield b"".join((held, memoryview(piece)[:end]))
            held = b""
        held += piece[end:].translate(None, _NOISE)
        if len(held) > MAX_LINE_BYTES:
            raise InputError(f"{path}: a line is over the limit of 1 MiB. Is this a table?")
    if held:
        yield held
