"""Keeps every record until the host's receipt for it arrives.

A new record is held in RAM, and on a healthy link its receipt comes before it ever reaches flash.
Records that wait longer are committed to segment files, which are sent oldest first and deleted
when all their records are released.
"""

import os
import time

from . import segments

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

COMMIT_AFTER_MS = 20000
COMMIT_COUNT = 64
_FOLDER = "journal"


def _path(number: int) -> str:
    return "%s/%d%s" % (_FOLDER, number, segments.ENDING)


def _unreleased(entries: list[bytes], runs: list[list[int]]) -> list[bytes]:
    kept = []
    for entry in entries:
        seq = segments.seq_of(entry)
        if not any(first <= seq <= last for first, last in runs):
            kept.append(entry)
    return kept


class Journal:
    def __init__(self, shared: "Message", capacity_bytes: int) -> None:
        """`shared` holds the fields that are the same in every record of this boot."""
        self._shared = shared
        self._header = segments.header(shared)
        self._per_segment = (segments.MAX_BYTES - len(self._header)) // segments.ENTRY_BYTES
        self._max_segments = capacity_bytes // segments.MAX_BYTES
        self.lost = 0  # since boot: dropped for want of room, or found damaged

        self._live: list[bytes] = []
        self._live_since = time.ticks_ms()
        self._counts: dict[int, int] = {}  # unreleased entries in each segment
        self._filling: int | None = None  # the segment that may be appended to
        self._draining: int | None = None  # the segment whose entries are in _backlog
        self._backlog_shared: Message = {}
        self._backlog: list[bytes] = []
        self._scan()

    def _scan(self) -> None:
        try:
            os.mkdir(_FOLDER)
        except OSError:
            pass  # it exists, or flash is unusable and records stay in RAM
        try:
            names = os.listdir(_FOLDER)
        except OSError:
            names = []
        for name in names:
            stem = name[: -len(segments.ENDING)]
            if name.endswith(segments.ENDING) and stem.isdigit():
                _, entries, damaged = self._read(int(stem))
                self._counts[int(stem)] = len(entries) + damaged

    def _read(self, number: int) -> "tuple[Message, list[bytes], int]":
        try:
            with open(_path(number), "rb") as file:
                return segments.parse(file.read(segments.MAX_BYTES))
        except OSError:
            return {}, [], 0

    def waiting(self) -> int:
        """How many records have no receipt yet."""
        return len(self._live) + sum(self._counts.values())

    def add(self, record: "Message") -> None:
        if not self._live:
            self._live_since = time.ticks_ms()
        self._live.append(segments.pack(self._shared["role"], record))
        if len(self._live) >= COMMIT_COUNT:
            self.commit()
        if len(self._live) > COMMIT_COUNT:  # flash has failed
            self._live.pop(0)
            self.lost += 1

    def next_live(self, after_seq: int) -> "Message | None":
        """The first record in RAM with a sequence number above `after_seq`."""
        for entry in self._live:
            if segments.seq_of(entry) > after_seq:
                return segments.unpack(self._shared, entry)
        return None

    def oldest(self, limit: int) -> "tuple[Message, list[bytes]]":
        """The oldest committed entries, for `segments.unpack`."""
        while self._draining is None and self._counts:
            number = min(self._counts)
            if number == self._filling:
                self._filling = None
            self._draining = number
            self._backlog_shared, self._backlog, _ = self._read(number)
            self.lost += max(0, self._counts[number] - len(self._backlog))
            self._settle(number)
        return self._backlog_shared, self._backlog[:limit]

    def release(self, boot: int, runs: list[list[int]]) -> None:
        """Frees the records of `boot` whose sequence numbers lie in these runs."""
        if boot == self._shared["boot"]:
            self._live = _unreleased(self._live, runs)
        if self._draining is not None and boot == self._backlog_shared["boot"]:
            self._backlog = _unreleased(self._backlog, runs)
            self._settle(self._draining)

    def _settle(self, number: int) -> None:
        self._counts[number] = len(self._backlog)
        if not self._backlog:
            self._delete(number)

    def _delete(self, number: int) -> None:
        del self._counts[number]
        if number == self._draining:
            self._draining, self._backlog = None, []
        try:
            os.remove(_path(number))
        except OSError:
            pass  # at worst it is sent again after the next boot

    def commit_if_due(self) -> None:
        if self._live and time.ticks_diff(time.ticks_ms(), self._live_since) >= COMMIT_AFTER_MS:
            self.commit()

    def commit(self) -> None:
        """Moves the records in RAM to flash. If that fails they stay in RAM."""
        self._live_since = time.ticks_ms()
        while self._live:
            try:
                self._append()
            except OSError:
                self._filling = None  # its end may be torn
                return

    def _append(self) -> None:
        number = self._filling
        if number is None or self._counts[number] >= self._per_segment:
            number = max(self._counts) + 1 if self._counts else 0
            while len(self._counts) >= self._max_segments:
                oldest = min(self._counts)
                self.lost += self._counts[oldest]
                self._delete(oldest)
        held = self._counts.get(number, 0)
        entries = self._live[: self._per_segment - held]
        with open(_path(number), "ab" if held else "wb") as file:
            file.write((b"" if held else self._header) + b"".join(entries))
        self._filling = number
        self._counts[number] = held + len(entries)
        self._live = self._live[len(entries) :]
