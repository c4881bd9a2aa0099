"""Hands each message to the part that it is for, and sends the receipts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from fluxgauge_protocol import topics
from fluxgauge_protocol.fields import MessageError

from .. import instants
from ..derived.follower import Follower
from ..errors import StoreError
from ..messaging.connection import Incoming
from ..runs.proposals import Proposals
from ..store import schema
from ..store.base import Store
from ..store.set_aside import Rejected, SetAside
from .gaps import Gaps
from .inbox import BATCH_MESSAGES
from .ingest import Ingest, Ingested
from .node_watch import Watch
from .rivals import Rivals
from .state_report import Counters
from .warning_log import WarningLog

_REDONE_MS = 120_000  # of derived rows at a start, which a killed bridge may have left undone
_numbers = itemgetter("boot", "seq", "t")


@dataclass(kw_only=True)
class Dispatch:
    ingest: Ingest
    watch: Watch
    set_aside: SetAside
    gaps: Gaps
    rivals: Rivals
    followers: Sequence[Follower]
    proposals: Proposals
    publish: Callable[[str, bytes], None]
    counters: Counters
    warnings: WarningLog
    _unsaved_weather: list[Incoming] = field(default_factory=list)

    def resume(self, store: Store) -> None:
        """Picks up from what the store last held."""
        for node, row in store.recent(schema.STATUS).items():
            self.watch.remember(node, dict(row))
        since = instants.now() - 2 * instants.DAY_MS
        for table in schema.RECORDS.values():
            for node, row in store.latest(table, since).items():
                self.gaps.add(table, node, [_numbers(row)])
                for follower in self.followers:
                    follower.touch(node, range(row["t"], row["t"] - _REDONE_MS, -1000))

    def handle(self, batch: list[Incoming]) -> None:
        self.counters.received += len(batch)
        measurements, rejected = [], []
        for message in batch:
            if message.topic.endswith((topics.RECORD, "/weather")):
                measurements.append(message)
                continue
            hello = message.topic.endswith("/hello")
            self.counters.received -= hello  # the bridges' own talk is not counted
            try:
                (self.rivals if hello else self.watch).take(message)
            except StoreError as error:
                self.warnings.store_failed(error)
            except MessageError as error:
                rejected.append(Rejected(message.topic, message.payload, error.detail))
        held, self._unsaved_weather = self._unsaved_weather, []
        try:
            done = self.ingest.take(held + measurements)
            self._acknowledge(done)
            if rejected:
                self.set_aside.add(rejected)
            rejected += done.rejected
        except StoreError as error:
            self.counters.not_stored += len(measurements)
            # Nodes send their records again, but nobody repeats a broadcast.
            weather = [m for m in held + measurements if m.topic.endswith("/weather")]
            self._unsaved_weather = weather[-BATCH_MESSAGES:]
            self.warnings.store_failed(error)
        self.counters.set_aside += len(rejected)
        for text in dict.fromkeys(f"on {bad.topic}: {bad.reason}" for bad in rejected):
            self.warnings.warn(f"Set aside a message {text}.")

    def _acknowledge(self, done: Ingested) -> None:
        for (table, node), rows in done.rows.items():
            self.gaps.add(table, node, map(_numbers, rows))
            self.watch.take_revision(node, rows[-1].get("rev", 0))
            if table is schema.GAUGE:
                self.proposals.note(rows)
            for follower in self.followers:
                follower.touch(node, [row["t"] for row in rows])
        for receipt in done.receipts:
            self.publish(*receipt)
        self.counters.stored += done.stored
        if done.rows:
            self.warnings.store_worked()
