"""The bridge: from the broker into the store, and a receipt back for each record that is in."""

import logging
import socket
import threading
from contextlib import ExitStack, closing, suppress
from typing import Self

from fluxgauge_protocol import topics

from .. import instants
from ..derived.follower import Follower
from ..derived.rebuild import derivations
from ..errors import BrokerError, InputError, StoreError
from ..messaging.connection import Connection, Incoming
from ..runs.proposals import Proposals
from ..site.keys import Keys
from ..site.locks import alone
from ..site.site_file import Site
from ..site.stores import open_set_aside, open_store
from ..upkeep.site_status import rival_warning
from .background import Chore
from .dispatch import Dispatch
from .gaps import Gaps
from .inbox import Inbox
from .ingest import Ingest
from .key_ring import KeyRing
from .node_watch import Watch
from .rivals import Rivals
from .site_watch import SiteWatch
from .state_report import TICK_S, Counters, StateReport
from .time_service import TimeService
from .warning_log import WarningLog

log = logging.getLogger(__name__)


def _filters(site: Site) -> list[str]:
    """Bridges share the records. Each hears all else, so that each knows every node's state."""
    records = topics.every_node(site.name, topics.RECORD)
    others = [topics.every_node(site.name, k) for k in topics.FROM_NODE if k != topics.RECORD]
    # Mosquitto lets any account join a group and swallow its share, so the name is a secret.
    group = "fluxgauge-" + Keys(site).derived("group").hex()[:16]
    shared = f"$share/{group}/{records}" if site.broker.shares_records else records
    return [topics.weather(site.name), shared, topics.bridges(site.name), *others]


class Bridge:
    """Stores what the nodes send, in the background, for the length of a `with` block.

    Args:
        site: The site, from `load_site`. If it has an embedded broker, that runs too.
        name: Tells this bridge from others; the computer's name by default.

    Raises:
        FluxgaugeError: On entry, if the store cannot be opened or the embedded broker cannot
            listen.
    """

    def __init__(self, site: Site, name: str | None = None) -> None:
        self._site = site
        self._name = name or socket.gethostname()
        if not self._name.isprintable() or "\\" in self._name or len(self._name) > 255:
            raise InputError("Give the bridge a short name with no backslash or line break.")
        self._stopping = threading.Event()
        self._inbox = Inbox(self._stopping)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._failure: BaseException | None = None
        self._keys = KeyRing(site)
        self._time = TimeService(site, self._keys)
        self._log = WarningLog()
        self.counters = Counters()

    def __enter__(self) -> Self:
        site = self._site
        with ExitStack() as stack:
            self._store = store = stack.enter_context(open_store(site))
            set_aside = stack.enter_context(closing(open_set_aside(site)))
            contested = site.broker.shares_records
            followers = [Follower(d, store, contested=contested) for d in derivations(site)]
            self.connection = Connection(site, _filters(site), self._receive)
            watch = Watch(site, self.connection.publish, self._keys)
            gaps, rivals, proposals = Gaps(store), Rivals(store), Proposals(store)
            self._dispatch = Dispatch(
                ingest=Ingest(site, store, set_aside, self._keys),
                watch=watch,
                set_aside=set_aside,
                gaps=gaps,
                rivals=rivals,
                followers=followers,
                proposals=proposals,
                publish=self.connection.publish,
                counters=self.counters,
                warnings=self._log,
            )
            self._state = StateReport(site, self._name, store, watch, rivals, self.counters)
            jobs = [
                gaps.check,
                SiteWatch(site, store, followers, self._log.warn).look,
                proposals.file_if_due,
                *(follower.catch_up for follower in followers),
            ]
            self._chores = [Chore(job, self._inbox.busy, self._log.warn) for job in jobs]
            first = stack.enter_context(alone(site.data_folder / "serve.lock"))
            if site.broker.embedded and not first:
                raise BrokerError(
                    f"`fluxgauge serve` is already running for {site.folder}. One is enough: use "
                    "`fluxgauge status` to watch it, or stop it first."
                )
            if site.broker.embedded:
                from ..messaging.embedded_broker import EmbeddedBroker

                stack.enter_context(EmbeddedBroker(site.broker.host, site.broker.port))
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
        if behind := [t for f in self._dispatch.followers if (t := f.behind_since) is not None]:
            text = "Some summaries are not made. Run `fluxgauge store summarize --since %s`."
            log.warning(text, instants.iso(max(0, min(behind))))

    def wait(self, seconds: float | None = None) -> None:
        """Waits, and raises if the bridge has failed."""
        # On Windows, Ctrl-C does not end a wait that has no limit.
        self._thread.join(1 if seconds is None else seconds)
        while seconds is None and self._thread.is_alive():
            self._thread.join(1)
        if self._failure:
            raise self._failure

    def is_busy(self) -> bool:
        """Whether so much is coming in that other work in this process should wait."""
        return self._inbox.busy()

    def _receive(self, message: Incoming) -> None:
        if not message.topic.endswith(topics.ASK_TIME):
            self._inbox.put(message)
        # Answered here, since time spent in the queue would make the answer less exact.
        elif reply := self._time.answer(message):
            self.connection.publish(*reply)

    def _run(self) -> None:
        try:
            with suppress(StoreError):
                self._dispatch.resume(self._store)
            # At a stop, what a failing store did not take is left with the nodes.
            while not self._stopping.is_set() or (len(self._inbox) and not self._log.store_fails):
                batch = self._inbox.take(TICK_S)
                self._keys.refresh()
                self._dispatch.handle(batch)
                self._report_state(running=True)
                if failure := next((c.failure for c in self._chores if c.failure), None):
                    raise failure
            self._report_state(running=False)
            if not self._log.store_fails:
                with suppress(StoreError):
                    self._dispatch.proposals.file()
        except BaseException as error:
            self._failure = error
            self._stopping.set()

    def _report_state(self, running: bool) -> None:
        self.counters.missing = self._dispatch.gaps.missing
        try:
            connected = self.connection.problem is None
            hello = self._state.write_if_due(connected, len(self._inbox), running)
            if hello and not self._site.broker.embedded:
                self.connection.publish(topics.bridges(self._site.name), hello)
            if rival := self._dispatch.rivals.rival:
                self._log.warn(rival_warning(rival))
        except StoreError as error:
            self._log.store_failed(error)
