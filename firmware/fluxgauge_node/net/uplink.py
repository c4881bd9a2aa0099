"""Chooses which record goes out next: live ones at once, then the backlog, a window at a time."""

import time

from fluxgauge_protocol import flags

from ..clock import Clock
from ..storage import segments
from ..storage.journal import Journal
from ..storage.state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

WINDOW = 16
FIRST_RETRY_MS = 2000
LAST_RETRY_MS = 30000


class Uplink:
    """A live record is sent once. With no receipt it is committed, and returns as backlog."""

    def __init__(self, journal: Journal, state: State, clock: Clock) -> None:
        self._journal = journal
        self._state = state
        self._clock = clock
        self.restart()

    def restart(self) -> None:
        """Forgets what was sent, since a connection that broke may not have delivered it."""
        self._sent_seq = -1
        self._window: list[bytes] = []
        self._window_since = time.ticks_ms()
        self._retry_ms = FIRST_RETRY_MS

    def receipt(self, boot: int, runs: list[list[int]]) -> None:
        self._journal.release(boot, runs)
        self._retry_ms = FIRST_RETRY_MS

    def next_record(self) -> "Message | None":
        # A record's time must never change once it is sent, so all wait for the clock to be set.
        record = (self._next_live() or self._next_old()) if self._clock.is_set else None
        if record and record["flags"] & flags.CLOCK_UNSET:
            correction = self._state.corrections.get(str(record["boot"]))
            if correction is not None:
                record["t"] += correction
                record["flags"] ^= flags.CLOCK_UNSET
        return record

    def _next_live(self) -> "Message | None":
        record = self._journal.next_live(self._sent_seq)
        if record:
            self._sent_seq = record["seq"]
        return record

    def _next_old(self) -> "Message | None":
        shared, oldest = self._journal.backlog.oldest(WINDOW)
        self._window = [entry for entry in self._window if entry in oldest]
        now = time.ticks_ms()
        if self._window and time.ticks_diff(now, self._window_since) >= self._retry_ms:
            self._window = []
            self._retry_ms = min(2 * self._retry_ms, LAST_RETRY_MS)
        for entry in oldest:
            if entry not in self._window:
                self._window.append(entry)
                self._window_since = now
                return segments.unpack(shared, entry)
        return None
