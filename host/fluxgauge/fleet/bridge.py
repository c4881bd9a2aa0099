"""The bridge: from the broker into the store, and a receipt back for each record that is in."""

import logging
import queue
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from operator import itemgetter
from typing import Self

from fluxgauge_protocol import topics
from fluxgauge_protocol.fields import MessageError

from .. import instants
from ..errors import InputError, StoreError
from ..store import schema
from ..store.set_aside import MAX_PAYLOAD_BYTES, Rejected
from .chores import Chore
from .connection import Connection, Incoming
from .derived import Follower
from .gaps import Gaps
from .ingest import Ingest, Ingested
from .keys import Keys
from .overview import BRIDGE_PERIOD_S, recent
from .site import Site
from .store_upkeep import derivations
from .stores import open_set_aside, open_store
from .time_service import TimeService
from .watch import Watch

log = logging.getLogger(__name__)

_QUEUE_MESSAGES = 20_000
_BATCH_MESSAGES = 5_000
_BUSY_MESSAGES = 1_000
_TICK_S = 0.25
_REPEAT_WARNING_S = 60
_REDONE_MS = 120_000  # of derived rows at a start, which a killed bridge may have left undone
_numbers = itemgetter("boot", "seq", "t")


@dataclass
class Counters:
    """Messages since the bridge started."""

    received: int = 0
    stored: int = 0
    set_aside: int = 0
    not_stored: int = 0  # the store failed, so they got no receipt and will come again
    missing: int = 0  # records that the store lacks now, between two that it has


def _filters(site: Site) -> list[str]:
    """Bridges share the records. Each hears all else, so that each knows every node's state."""
    records = topics.every_node(site.name, topics.RECORD)
    others = [topics.every_node(site.name, k) for k in topics.FROM_NODE if k != topics.RECORD]
    # Mosquitto lets any account join a group and swallow its share, so the name is a secret.
    group = "fluxgauge-" + Keys(site).derived("group").hex()[:16]
    shared = f"$share/{group}/{records}" if site.broker.shares_records else records
    return [topics.weather(site.name), shared, *others]


class Bridge:
    """Runs in the background for the length of a `with` block, with the site's embedded broker."""

    def __init__(self, site: Site, name: str | None = None) -> None:
        self._site = site
        self._name = name or socket.gethostname()
        if not self._name.isprintable() or "\\" in self._name or len(self._name) > 255:
            raise InputError("Give the bridge a short name with no backslash or line break.")
        self._queue: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._failure: BaseException | None = None
        self._time = TimeService(site)
        self._unsaved_weather: list[Incoming] = []
        self._warned: dict[str, float] = {}
        self._store_fails = False
        self._busy_until = 0.0
        self.counters = Counters()

    def __enter__(self) -> Self:
        site = self._site
        with ExitStack() as stack:
            self._store = store = stack.enter_context(open_store(site))
            self._set_aside = stack.enter_context(closing(open_set_aside(site)))
            self._ingest = Ingest(site, store, self._set_aside)
            self._gaps = Gaps(store)
            contested = site.broker.shares_records
            self._followers = [Follower(d, store, contested=contested) for d in derivations(site)]
            jobs = [self._gaps.check, *(follower.catch_up for follower in self._followers)]
            self._chores = [Chore(job, self._busy, self._warn) for job in jobs]
            self.connection = Connection(site, _filters(site), self._enqueue)
            if site.broker.embedded:
                from .embedded_broker import EmbeddedBroker

                stack.enter_context(EmbeddedBroker(site.broker.host, site.broker.port))
            self._watch = Watch(site, self.connection.publish)
            stack.enter_context(self.connection)
            for chore in self._chores:
                chore.start()
            self._thread.start()
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._open:
            self._stopping.set()
            self._thread.join()
            for chore in self._chores:
                chore.stop()
        if behind := [t for f in self._followers if (t := f.behind_since) is not None]:
            text = "Some summaries are not made. Run `fluxgauge store summarize --since %s`."
            log.warning(text, instants.iso(max(0, min(behind))))

    def wait(self, seconds: float | None = None) -> None:
        """Waits, and raises if the bridge has failed."""
        self._thread.join(seconds)
        if self._failure:
            raise self._failure

    def _busy(self) -> bool:
        return time.monotonic() < self._busy_until or self._queue.qsize() > _BUSY_MESSAGES

    def _enqueue(self, message: Incoming) -> None:
        if message.topic.endswith(topics.ASK_TIME):
            # Answered here, since time spent in the queue would make the answer less exact.
            if reply := self._time.answer(message):
                self.connection.publish(*reply)
            return
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            message = message._replace(payload=message.payload[:MAX_PAYLOAD_BYTES])
        # A full queue stops the reading of the socket, which leaves the excess with the broker.
        while self._queue.qsize() >= _QUEUE_MESSAGES and not self._stopping.wait(0.01):
            pass
        if not self._stopping.is_set():
            self._queue.put(message)

    def _next_batch(self) -> list[Incoming]:
        """All that waits. Batches grow by themselves when the store is slow, with no timer."""
        batch = []
        with suppress(queue.Empty):
            batch.append(self._queue.get(timeout=_TICK_S))
            while len(batch) < _BATCH_MESSAGES:
                batch.append(self._queue.get_nowait())
        if len(batch) > _BUSY_MESSAGES:
            self._busy_until = time.monotonic() + 1
        return batch

    def _resume(self) -> None:
        """Picks up from what the store last held."""
        for node, row in recent(self._store, schema.STATUS).items():
            self._watch.remember(node, dict(row))
        since = instants.now() - 2 * instants.DAY_MS
        for table in schema.RECORDS.values():
            for node, row in self._store.latest(table, since).items():
                self._gaps.add(table, node, [_numbers(row)])
                for follower in self._followers:
                    follower.touch(node, range(row["t"], row["t"] - _REDONE_MS, -1000))

    def _run(self) -> None:
        try:
            with suppress(StoreError):
                self._resume()
            ticked = reported = -float("inf")
            was_connected = False
            # At a stop, what a failing store did not take is left with the nodes.
            while not self._stopping.is_set() or not (self._queue.empty() or self._store_fails):
                self._handle(self._next_batch())
                now, connected = time.monotonic(), self.connection.problem is None
                if now - ticked >= _TICK_S or connected != was_connected:
                    due = now - reported >= BRIDGE_PERIOD_S or connected != was_connected
                    self._record_state(running=True if due else None)
                    ticked, reported, was_connected = now, now if due else reported, connected
                    if failure := next((c.failure for c in self._chores if c.failure), None):
                        raise failure
            self._record_state(running=False)
        except BaseException as error:
            self._failure = error
            self._stopping.set()

    def _handle(self, batch: list[Incoming]) -> None:
        self.counters.received += len(batch)
        measurements, rejected = [], []
        for message in batch:
            if message.topic.endswith((topics.RECORD, "/weather")):
                measurements.append(message)
                continue
            try:
                self._watch.take(message)
            except MessageError as error:
                rejected.append(Rejected(message.topic, message.payload, error.detail))
        held, self._unsaved_weather = self._unsaved_weather, []
        try:
            done = self._ingest.take(held + measurements)
            self._acknowledge(done)
            if rejected:
                self._set_aside.add(rejected)
            rejected += done.rejected
        except StoreError as error:
            self.counters.not_stored += len(measurements)
            # Nodes send their records again, but nobody repeats a broadcast.
            weather = [m for m in held + measurements if m.topic.endswith("/weather")]
            self._unsaved_weather = weather[-_BATCH_MESSAGES:]
            self._store_failed(error)
        self.counters.set_aside += len(rejected)
        for text in dict.fromkeys(f"on {bad.topic}: {bad.reason}" for bad in rejected):
            self._warn(f"Set aside a message {text}.")

    def _acknowledge(self, done: Ingested) -> None:
        for (table, node), rows in done.rows.items():
            self._gaps.add(table, node, map(_numbers, rows))
            for follower in self._followers:
                follower.touch(node, [row["t"] for row in rows])
        for receipt in done.receipts:
            self.connection.publish(*receipt)
        self.counters.stored += done.stored
        if done.rows and self._store_fails:
            self._store_fails, self._warned = False, {}
            log.info("The store works again.")

    def _record_state(self, running: bool | None) -> None:
        """Stores the nodes' states, and the bridge's own unless `running` is None."""
        connected = self.connection.problem is None
        self.counters.missing = self._gaps.missing
        try:
            # Cut off from the broker, it would call nodes silent that another bridge hears.
            if connected and (rows := self._watch.rows()):
                self._store.write(schema.STATUS, rows)
            if running is not None:
                state = {"running": int(running), "connected": int(connected)}
                row = {"bridge": self._name, "t": instants.now(), "waiting": self._queue.qsize()}
                self._store.write(schema.BRIDGE, [row | state | asdict(self.counters)])
        except StoreError as error:
            self._store_failed(error)

    def _store_failed(self, error: StoreError) -> None:
        self._store_fails = True
        self._warn(f"{error} No receipts are sent until the store works again.")

    def _warn(self, text: str) -> None:
        """Each warning once a minute, and only so many, so that a flood fills no log."""
        now = time.monotonic()
        warned = {t: at for t, at in self._warned.items() if now - at < _REPEAT_WARNING_S}
        if text not in warned and len(warned) < 20:
            self._warned = warned | {text: now}
            log.warning("%s", text)
