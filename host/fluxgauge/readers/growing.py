"""The rows that are added to a logger's files, through half-written lines and rotation."""

import glob
import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from .formats import registry
from .loading import LoadedFile, load
from .options import ReadOptions
from .table import NoRowsError
from .text.blocks import Window, windows

_SIZES = [4 << 20 >> 2 * step for step in range(9)]  # of a window, down to about one line
_OPENING_BYTES = 4096
_QUIET_S = 10  # after which the last row of a file that is not read by line counts as whole


@dataclass(frozen=True)
class Place:
    """How far a file has been read. It is known by its first bytes, whatever its name is now."""

    opening: str  # their SHA-256
    opening_bytes: int
    offset: int
    line: int = 1
    by_line: bool = True  # if not, it is read whole whenever it has grown
    whole: bool = True  # if not, its last row was left, since it may have been half written


def _opening(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(_OPENING_BYTES)


def _place(opening: bytes, offset: int, line: int = 1) -> Place:
    known = opening[:offset]
    return Place(hashlib.sha256(known).hexdigest(), len(known), offset, line)


class GrowingFiles:
    """`path` is a file, a folder, or a pattern such as logs/Flux*.dat. No file is kept open."""

    def __init__(self, path: Path, places: list[Place] | None = None) -> None:
        self._path = path
        self.places = places or []
        self._last_opening = b""  # of the file that `next_rows` read

    def _known(self, opening: bytes, size: int) -> Place | None:
        same = (
            p
            for p in self.places
            if p.offset <= size and p.opening == _place(opening, p.opening_bytes).opening
        )
        return max(same, key=lambda place: place.offset, default=None)

    def _files(self) -> list[Path]:
        """The oldest first. Beside a single file are the names that rotation may have given it."""
        path = self._path
        if path.is_dir():
            found = [file for file in path.rglob("*") if file.suffix.lower() in registry.ENDINGS]
        elif "*" in path.name:
            found = list(path.parent.glob(path.name))
        else:
            found = [
                file
                for file in path.parent.glob(glob.escape(path.stem) + "*")
                if file.is_file()
                and (
                    file.name.startswith(path.name)
                    or self._known(_opening(file), file.stat().st_size)
                )
            ]
            if not found:
                path.stat()  # which says that it is missing
        files = [file for file in found if file.is_file() and not file.name.startswith((".", "~$"))]
        return sorted(files, key=lambda file: (file == path, file.stat().st_mtime, file.name))

    def skip_to(self, last_bytes: int) -> None:
        """Counts all as read but the end of the newest file."""
        *older, newest = self._files() or [self._path]
        for path in older:
            self.places.append(_place(_opening(path), path.stat().st_size))
        size = newest.stat().st_size
        if size > 2 * last_bytes and registry.is_plain_text(newest):
            window = next(windows(newest, last_bytes // 2, size - last_bytes), None)
            self.places += [_place(_opening(newest), window.end)] if window else []

    def _next_lines(
        self, path: Path, start: int, line: int, options: ReadOptions
    ) -> tuple[LoadedFile | None, Window] | None:
        """The next rows, and the window up to the last of them.

        Lines after that row may be the first of a new header, and are read again with the rest. A
        window with a fault is narrowed, so that the rows before the fault are not held up.
        """
        fault = None
        for size in _SIZES:
            if not (window := next(windows(path, size, start, line), None)):
                break
            try:
                (file,), _ = load([path], options, window=window)
                last = int(file.table.lines[-1])
            except (NoRowsError, IndexError):
                if window.end - start > _SIZES[1]:
                    return None, window
                break
            except InputError as error:
                fault = fault or error
                continue
            with open(path, "rb") as raw:
                raw.seek(start)
                ends = np.flatnonzero(
                    np.frombuffer(raw.read(window.end - start), np.uint8) == ord("\n")
                )
            return file, window._replace(end=start + int(ends[min(last - line, len(ends) - 1)]) + 1)
        if fault:
            raise fault
        return None

    def _next_of(self, path: Path, options: ReadOptions) -> tuple[list[LoadedFile], Place] | None:
        opening, stat = _opening(path), path.stat()
        place = self._known(opening, stat.st_size) or Place("", 0, 0)
        quiet = time.time() - stat.st_mtime > _QUIET_S
        if place.offset == stat.st_size and (place.whole or not quiet):
            return None
        if place.by_line and registry.is_plain_text(path):
            if not (found := self._next_lines(path, place.offset, place.line, options)):
                return None
            file, window = found
            if not file or file.table.by_line:
                with open(path, "rb") as raw:
                    raw.seek(window.start)
                    line = window.line + raw.read(window.end - window.start).count(b"\n")
                return [file] if file else [], _place(opening, window.end, line)
        with suppress(NoRowsError):
            files = [
                file if quiet else file.without_last_row() for file in load([path], options)[0]
            ]
            return files, replace(_place(opening, stat.st_size), by_line=False, whole=quiet)
        return None

    def next_rows(self, options: ReadOptions) -> tuple[list[LoadedFile], Place] | None:
        """New rows, and the place to `advance` to once they are safe. May raise OSError."""
        for path in self._files():
            before = _opening(path)
            try:
                found = self._next_of(path, options)
            except InputError:
                if _opening(path).startswith(before):
                    raise
                return None
            if not _opening(path).startswith(before):  # it was replaced while it was read
                return None
            if found:
                self._last_opening = before
                return found
        return None

    def advance(self, place: Place) -> None:
        opening = self._last_opening
        others = [p for p in self.places if p.opening != _place(opening, p.opening_bytes).opening]
        self.places = [*others, place]
