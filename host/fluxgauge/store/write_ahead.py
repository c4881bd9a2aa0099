"""Tells whether an SQLite file and the write-ahead log beside it belong together.

SQLite cannot: it applies any log that it finds. So when a copy of the file is put back after a
crash, the log that the crash left corrupts the copy. Here every transaction also moves a mark on.
The marks in a log form a chain, and the mark in its file is always a link of that chain.
"""

import os
import sqlite3
import struct
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, ClassVar

_MAGIC = b"fluxgauge mark"
_MARK = struct.Struct(f">{len(_MAGIC)}sQQ")  # the number before this transaction, and after it
_LOG_HEADER = struct.Struct(">8xI4x8s8x")  # the size of a page, and the salt
_FRAME_HEADER = struct.Struct(">I4x8s8x")  # the page's number, and the salt


def advance_mark(connection: sqlite3.Connection) -> None:
    """Call this inside each transaction."""
    connection.execute("CREATE TABLE IF NOT EXISTS mark (chain BLOB)")
    row = connection.execute("SELECT chain FROM mark").fetchone()
    before = _MARK.unpack(row[0])[2] if row else 0
    chain = _MARK.pack(_MAGIC, before, max(before + 1, time.time_ns() // 1000))
    connection.execute(
        "UPDATE mark SET chain = ?" if row else "INSERT INTO mark VALUES (?)", [chain]
    )


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


def _mark_ending(file: BinaryIO, page_end: int) -> tuple[int, int] | None:
    """The table's one row lies at the very end of its page."""
    data = _read(file, page_end - _MARK.size, _MARK.size)
    return _MARK.unpack(data)[1:] if len(data) == _MARK.size and data.startswith(_MAGIC) else None


class RawFile:
    """The database file itself, without its log.

    Closing any handle on a file drops the whole process's POSIX locks on it, and SQLite's with
    them. So one handle is shared, and it is closed after the last connection.
    """

    _lock = threading.RLock()
    _open: ClassVar[dict[tuple[int, int], "RawFile"]] = {}

    def __init__(self, path: Path) -> None:
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115 - closed by `release`
        self.identity = identity_of(os.fstat(self._file.fileno()))
        self._users = 0

    @classmethod
    def hold(cls, path: Path) -> "RawFile":
        with cls._lock:
            held = cls._open.get(identity_of(path.stat())) or cls(path)
            cls._open[held.identity] = held
            held._users += 1
            return held

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                del self._open[self.identity]
                self._file.close()

    def mark(self, page: int, page_bytes: int) -> int:
        """The mark on this page, or zero if it holds none."""
        with self._lock:
            found = _mark_ending(self._file, page * page_bytes)
        return found[1] if found else 0


def identity_of(stat: os.stat_result) -> tuple[int, int]:
    return stat.st_dev, stat.st_ino


def _chain_holds(log: Path, raw: RawFile) -> bool | None:
    """Whether the file's mark is a link of the log's chain. None if the marks cannot tell."""
    with open(log, "rb", buffering=0) as file:
        while True:
            header = _read(file, 0, _LOG_HEADER.size)
            if len(header) < _LOG_HEADER.size:
                return True
            page_bytes, salt = _LOG_HEADER.unpack(header)
            at, links, in_file, page, frames = _LOG_HEADER.size, set[int](), 0, 0, 0
            while len(data := _read(file, at, _FRAME_HEADER.size)) == _FRAME_HEADER.size:
                number, its_salt = _FRAME_HEADER.unpack(data)
                if its_salt != salt:
                    break
                at, frames = at + _FRAME_HEADER.size + page_bytes, frames + 1
                if page in (0, number) and (mark := _mark_ending(file, at)):
                    # The file is read first. A running bridge can then only add to the chain.
                    in_file, page = in_file if page else raw.mark(number, page_bytes), number
                    links.update(mark)
            if _read(file, 0, _LOG_HEADER.size) == header:  # or the log has begun again meanwhile
                return (in_file in links) if in_file else (None if frames else True)


def _is_whole(path: Path) -> bool:
    """With its log. A connection that only reads never writes the log into the file."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as reader:
            return bool(reader.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_stale_log_aside(path: Path, raw: RawFile) -> Path | None:
    """Renames a log that belongs to another state of the file, and gives its new name."""
    log = Path(f"{path}-wal")
    with suppress(FileNotFoundError):
        before = identity_of(log.stat())
        holds = _chain_holds(log, raw)
        # Release 0.1.0 wrote no marks, so there the file and its log are checked together.
        if holds or (holds is None and _is_whole(path)) or identity_of(log.stat()) != before:
            return None
        kept = log.rename(f"{log}.stale-{time.time_ns() // 1_000_000}")
        Path(f"{path}-shm").unlink(missing_ok=True)
        return kept
    return None
