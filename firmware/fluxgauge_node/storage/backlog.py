"""The journal's part on flash: segment files, filled at one end and released at the other."""

import os

from . import segments
from .state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from fluxgauge_protocol.fields import Message

FOLDER = "journal"
# For LittleFS's directories and its copy of the block being written, and for a new calibration.
_SPARE_BLOCKS = 8
_NO_SPACE = 28  # ENOSPC, which MicroPython's errno does not name


def in_runs(entry: bytes, runs: list[list[int]]) -> bool:
    seq = segments.seq_of(entry)
    return any(first <= seq <= last for first, last in runs)


class Backlog:
    def __init__(
        self, node: str, state: State, capacity_bytes: int, formerly: "Sequence[str]" = ()
    ) -> None:
        self._formerly = formerly
        self._node = node
        self._state = state
        self._counts: dict[int, int] = {}  # unreleased entries in each segment
        self._older: set[int] = set()  # the segments of version 1
        self._filling: tuple[int, Message] | None = None  # the segment that may be appended to
        self._draining: int | None = None
        self._shared: Message = {}  # these two are of the draining segment
        self._entries: list[bytes] = []
        self.newest_time = 0  # of the segments found at boot
        blocks = capacity_bytes // segments.MAX_BYTES
        try:
            self.scan()
            size, _, _, free = os.statvfs(FOLDER)[:4]
            blocks = min(blocks, len(self._counts) + size * free // segments.MAX_BYTES)
        except OSError:
            pass  # flash is unusable, and records stay in RAM
        self._most_segments = max(2, blocks - _SPARE_BLOCKS)

    def _version(self, number: int) -> int:
        return 1 if number in self._older else segments.VERSION

    def _path(self, number: int) -> str:
        return "%s/%d.j%d" % (FOLDER, number, self._version(number))

    def scan(self) -> None:
        """Reads only the headers, so that a full journal does not hold up the boot."""
        if FOLDER not in os.listdir():
            os.mkdir(FOLDER)
        boots = set()
        for name in os.listdir(FOLDER):
            stem, ending = name[:-3], name[-3:]
            if ending in (".j1", ".j2") and stem.isdigit():
                if ending == ".j1":
                    self._older.add(int(stem))
                path = self._path(int(stem))
                with open(path, "rb") as file:
                    line = file.readline(512)
                shared = segments.parse_header(line)
                size = os.stat(path)[6] - (len(line) if line.endswith(b"\n") else 0)
                each = segments.ENTRY_BYTES_BY_VERSION[int(ending[2])]
                self._counts[int(stem)] = -(-size // each)
                self.newest_time = max(self.newest_time, shared.get("t", 0))
                boots.add(str(shared.get("boot")))
        corrections = self._state.corrections
        self._state.corrections = {boot: corrections[boot] for boot in boots if boot in corrections}

    def waiting(self) -> int:
        return sum(self._counts.values())

    def percent_full(self) -> int:
        return min(100, 100 * len(self._counts) // self._most_segments)

    def oldest(self, limit: int) -> "tuple[Message, list[bytes]]":
        """The oldest entries, for `segments.unpack`."""
        while self._draining is None and self._counts:
            self._draining = number = min(self._counts)
            if self._filling and self._filling[0] == number:
                self._filling = None
            self._load(number)
            self._count_lost(self._counts[number] - len(self._entries))
            self._settle(number)
        return self._shared, self._entries[:limit]

    def _load(self, number: int) -> None:
        try:
            with open(self._path(number), "rb") as file:
                self._shared = segments.parse_header(file.readline(512))
                if self._shared.get("node") in self._formerly:
                    self._shared["node"] = self._node
                # No receipt could ever come for records that were made under another id.
                own = self._shared.get("node") == self._node
                content = file.read(segments.MAX_BYTES) if own else b""
                self._entries = segments.sound_entries(content, self._version(number))
        except OSError:
            self._entries = []

    def release(self, boot: int, runs: list[list[int]]) -> None:
        if self._draining is not None and boot == self._shared["boot"]:
            self._entries = [entry for entry in self._entries if not in_runs(entry, runs)]
            self._settle(self._draining)

    def _settle(self, number: int) -> None:
        self._counts[number] = len(self._entries)
        if not self._entries:
            self._delete(number)

    def _count_lost(self, count: int) -> None:
        if count > 0:
            self._state.lost += count
            self._state.save()

    def _delete(self, number: int) -> None:
        del self._counts[number]
        if number == self._draining:
            self._draining, self._entries = None, []
        try:
            os.remove(self._path(number))
        except OSError:
            pass  # at worst it is sent again after the next boot
        self._older.discard(number)

    def append(self, shared: "Message", entries: list[bytes]) -> int:
        """Writes as many as fit in one segment, and gives their number. May raise OSError."""
        header = segments.header(shared)
        room = (segments.MAX_BYTES - len(header)) // segments.ENTRY_BYTES
        filling, self._filling = self._filling, None  # after a failure, its end may be torn
        if filling and filling[1] is shared and self._counts[filling[0]] < room:
            number = filling[0]
        else:
            number = max(self._counts) + 1 if self._counts else 0
            while len(self._counts) >= self._most_segments:
                oldest = min(self._counts)
                self._count_lost(self._counts[oldest])
                self._delete(oldest)
        held = self._counts.get(number, 0)
        entries = entries[: room - held]
        try:
            with open(self._path(number), "ab" if held else "wb") as file:
                file.write((b"" if held else header) + b"".join(entries))
        except OSError as error:
            if error.errno == _NO_SPACE:  # the next try makes room, at the old end
                self._most_segments = max(2, len(self._counts) - _SPARE_BLOCKS // 2)
            raise
        self._filling = (number, shared)
        self._counts[number] = held + len(entries)
        return len(entries)
