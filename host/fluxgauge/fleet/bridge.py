"""The bridge: from the broker into the store, and a receipt back for each record that is in."""

import logging
import queue
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from typing import Self

from fluxgauge_protocol import topics
from fluxgauge_protocol.fields import MessageError

from .. import instants
from ..errors import StoreError
from ..store import schema
from ..store.set_aside import MAX_PAYLOAD_BYTES, Rejected
from .connection import Connection, Incoming
from .ingest import Ingest
from .overview import BRIDGE_PERIOD_S
from .site import Site
from .stores import open_set_aside, open_store
from .time_service import TimeService
from .watch import Watch

log = logging.getLogger(__name__)

_QUEUE_MESSAGES = 20_000
_BATCH_MESSAGES = 5_000
_TICK_S = 0.25
_REPEAT_WARNING_S = 60


@dataclass
class Counters:
    """Messages since the bridge started."""

    received: int = 0
    stored: int = 0
    set_aside: int = 0
    not_stored: int = 0  # the store failed, so they got no receipt and will come again


class Bridge:
    """Runs in the background for the length of a `with` block, with the site's embedded broker."""

    def __init__(self, site: Site, name: str | None = None) -> None:
        self._site = site
        self._name = name or socket.gethostname()
        self._queue: queue.Queue[Incoming] = queue.Queue(_QUEUE_MESSAGES)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._failure: BaseException | None = None
        self._time = TimeService(site)
        self._unsaved_weather: list[Incoming] = []
        self._warned: dict[str, float] = {}
        self.counters = Counters()

    def __enter__(self) -> Self:
        site = self._site
        with ExitStack() as stack:
            self._store = stack.enter_context(open_store(site))
            self._set_aside = stack.enter_context(closing(open_set_aside(site)))
            self._ingest = Ingest(site, self._store, self._set_aside)
            if site.broker.embedded:
                from .embedded_broker import EmbeddedBroker

                stack.enter_context(EmbeddedBroker(site.broker.host, site.broker.port))
            kinds = (topics.RECORD, topics.STATUS, topics.GONE, topics.ASK_TIME)
            filters = [topics.weather(site.name), *(topics.every_node(site.name, k) for k in kinds)]
            self.connection = Connection(site, filters, self._enqueue)
            stack.enter_context(self.connection)
            self._watch = Watch(site, self.connection.publish)
            self._thread.start()
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._open.close()

    def wait(self, seconds: float | None = None) -> None:
        """Waits, and raises if the bridge has failed."""
        self._thread.join(seconds)
        if self._failure:
            raise self._failure

    def _enqueue(self, message: Incoming) -> None:
        if message.topic.endswith(topics.ASK_TIME):
            # Answered here, since time spent in the queue would make the answer less exact.
            if reply := self._time.answer(message):
                self.connection.publish(*reply)
            return
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            message = message._replace(payload=message.payload[:MAX_PAYLOAD_BYTES])
        # A full queue stops the reading of the socket, which leaves the excess with the broker.
        while not self._stopping.is_set():
            with suppress(queue.Full):
                self._queue.put(message, timeout=_TICK_S)
                return

    def _next_batch(self) -> list[Incoming]:
        """All that waits. Batches grow by themselves when the store is slow, with no timer."""
        batch = []
        with suppress(queue.Empty):
            batch.append(self._queue.get(timeout=_TICK_S))
            while len(batch) < _BATCH_MESSAGES:
                batch.append(self._queue.get_nowait())
        return batch

    def _run(self) -> None:
        try:
            with suppress(StoreError):
                for node, row in self._store.latest(schema.STATUS).items():
                    self._watch.remember(node, dict(row))
            ticked = reported = -float("inf")
            while not self._stopping.is_set() or not self._queue.empty():
                self._handle(self._next_batch())
                if (now := time.monotonic()) - ticked >= _TICK_S:
                    due = now - reported >= BRIDGE_PERIOD_S
                    self._record_state(running=True if due else None)
                    ticked, reported = now, now if due else reported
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
            for receipt in done.receipts:
                self.connection.publish(*receipt)
            self.counters.stored += done.stored
            if rejected:
                self._set_aside.add(rejected)
            rejected += done.rejected
        except StoreError as error:
            self.counters.not_stored += len(measurements)
            # Nodes send their records again, but nobody repeats a broadcast.
            weather = [m for m in held + measurements if m.topic.endswith("/weather")]
            self._unsaved_weather = weather[-_BATCH_MESSAGES:]
            self._warn(f"{error} No receipts are sent until the store works again.")
        self.counters.set_aside += len(rejected)
        for bad in rejected:
            self._warn(f"Set aside a message on {bad.topic}: {bad.reason}.")

    def _record_state(self, running: bool | None) -> None:
        """Stores the nodes' states, and the bridge's own unless `running` is None."""
        try:
            if rows := self._watch.rows():
                self._store.write(schema.STATUS, rows)
            if running is not None:
                row = {"bridge": self._name, "t": instants.now(), "running": int(running)}
                self._store.write(schema.BRIDGE, [row | asdict(self.counters)])
        except StoreError as error:
            self._warn(f"{error} No receipts are sent until the store works again.")

    def _warn(self, text: str) -> None:
        """Each warning once a minute, and only so many, so that a flood fills no log."""
        now = time.monotonic()
        self._warned = {t: at for t, at in self._warned.items() if now - at < _REPEAT_WARNING_S}
        if text not in self._warned and len(self._warned) < 20:
            self._warned[text] = now
            log.warning("%s", text)
