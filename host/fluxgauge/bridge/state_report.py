"""Writes the nodes' states and the bridge's own to the store, for `status` and the dashboards."""

import time
from dataclasses import asdict, dataclass

from .. import instants
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store
from ..upkeep.site_status import BRIDGE_PERIOD_S
from .node_watch import Watch
from .rivals import Rivals

TICK_S = 0.25
_LISTING_PERIOD_S = 3600


@dataclass
class Counters:
    """Messages since the bridge started."""

    received: int = 0
    stored: int = 0
    set_aside: int = 0
    not_stored: int = 0  # the store failed, so they got no receipt and will come again
    missing: int = 0  # records that the store lacks now, between two that it has


class StateReport:
    def __init__(
        self, site: Site, name: str, store: Store, watch: Watch, rivals: Rivals, counters: Counters
    ) -> None:
        self._listed = site.gauges if site.store.kind == "influxdb" else ()
        self._listed_at = -float("inf")
        self._rivals = rivals
        self._name = name
        self._store = store
        self._watch = watch
        self._counters = counters
        self._ticked = self._reported = -float("inf")
        self._was_connected = False

    def write_if_due(self, connected: bool, waiting: int, running: bool = True) -> bytes | None:
        """Gives the announcement for other bridges, if the bridge's own state was written.

        Raises StoreError. A change of connection, a new bridge, or a stop is written at once.
        """
        now, changed = time.monotonic(), connected != self._was_connected or not running
        changed, self._rivals.newcomer = changed or self._rivals.newcomer, False
        if not changed and now - self._ticked < TICK_S:
            return None
        own = changed or now - self._reported >= BRIDGE_PERIOD_S
        self._ticked, self._was_connected = now, connected
        self._reported = now if own else self._reported
        # Cut off from the broker, it would call nodes silent that another bridge hears.
        if connected and (rows := self._watch.rows()):
            self._store.write(schema.STATUS, rows)
        if not own:
            return None
        t, rivals = instants.now(), self._rivals
        row = {"bridge": self._name, "t": t, "waiting": waiting, "rival": rivals.rival}
        state = {"running": int(running), "connected": int(connected)}
        self._store.write(schema.BRIDGE, [row | state | asdict(self._counters)])
        if self._listed and now - self._listed_at > _LISTING_PERIOD_S:
            self._store.write(
                schema.LISTED, [{"node": g.id, "t": t, "listed": 1} for g in self._listed]
            )
            self._listed_at = now
        return rivals.announcement(self._name, t)
