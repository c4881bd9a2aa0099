"""Keeps every record until the host's receipt for it arrives.

A new record is held in RAM, and on a healthy link its receipt comes before it ever reaches flash.
Records that wait longer are committed to the backlog.
"""

from ..clock import Clock
from . import segments
from .backlog import Backlog, in_runs
from .state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from fluxgauge_protocol.fields import Message

COMMIT_AFTER_MS = 25000  # with the check once a second, a power cut loses under 30 s
COMMIT_COUNT = 64


class Journal:
    def __init__(
        self,
        node: str,
        state: State,
        clock: Clock,
        capacity_bytes: int,
        formerly: "Sequence[str]" = (),
    ) -> None:
        self._state = state
        self._clock = clock
        self._shared: Message = {}
        self._live: list[tuple[Message, bytes, int]] = []  # shared, entry, uptime when it was made
        self._failed_at: int | None = None
        self.backlog = Backlog(node, state, capacity_bytes, formerly)

    def waiting(self) -> int:
        """How many records have no receipt yet."""
        return len(self._live) + self.backlog.waiting()

    def add(self, record: "Message") -> None:
        if not segments.belongs(self._shared, record):
            self._shared = segments.shared_by(record)
        self._live.append((self._shared, segments.pack(self._shared, record), self._clock.uptime()))
        self.commit_if_due()
        if len(self._live) > COMMIT_COUNT:  # flash has failed
            self._live.pop(0)
            self._state.lost += 1

    def next_live(self, after_seq: int) -> "Message | None":
        """The first record in RAM with a sequence number above `after_seq`."""
        for shared, entry, _ in self._live:
            if segments.seq_of(entry) > after_seq:
                return segments.unpack(shared, entry)
        return None

    def release(self, boot: int, runs: list[list[int]]) -> None:
        """Frees the records of `boot` whose sequence numbers lie in these runs."""
        if boot == self._state.boot:
            self._live = [held for held in self._live if not in_runs(held[1], runs)]
        self.backlog.release(boot, runs)

    def commit_if_due(self) -> None:
        now = self._clock.uptime()
        if self._failed_at is not None and now - self._failed_at < COMMIT_AFTER_MS:
            return
        if self._live and (
            len(self._live) >= COMMIT_COUNT or now - self._live[0][2] >= COMMIT_AFTER_MS
        ):
            self.commit()

    def commit(self) -> None:
        """Moves the records in RAM to flash. If that fails they stay in RAM."""
        while self._live:
            shared = self._live[0][0]
            try:
                written = self.backlog.append(shared, [e for s, e, _ in self._live if s is shared])
            except OSError:
                self._failed_at = self._clock.uptime()
                return
            self._live = self._live[written:]
