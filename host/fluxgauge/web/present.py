"""What the page shows of this moment. All browsers share one look at the store."""

import math
import threading
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fluxgauge_protocol import flags

from .. import instants
from ..mapping.base.target import Point, Target
from ..measurement import marks
from ..measurement.daylight import FAINTEST_BEAM_W_M2, shares
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store
from ..upkeep.site_status import NodeState, Overview, overview, recent
from .alerts import Alert, Alerts

if TYPE_CHECKING:
    from ..mapping.gauges.method import BeamEstimate

_SHARED_S = 0.3
_REST_PER_WORK = 5
_SLACK_MS = 5000


@dataclass(frozen=True)
class Reading:
    gauge: Gauge
    node: NodeState
    age_ms: int | None  # of its newest record
    stale: bool
    place: Point | None


@dataclass(frozen=True)
class Present:
    time: int
    site: Overview
    readings: list[Reading]
    target: Target | None
    beam: "BeamEstimate | None"
    less_daylight: bool
    dni: float | None
    alerts: list[Alert]
    runs: list[marks.Run]


def _is_fresh(row: Row, now: int, usual_ms: int) -> bool:
    return bool(now - row["t"] <= 2 * (row["period_ms"] or usual_ms) + _SLACK_MS)


def _target(site: Site) -> Target | None:
    if not site.target:
        return None
    from ..measurement.map_readings import with_site_gauges
    from ..readers.maps.target_file import read_target

    return with_site_gauges(read_target(site.folder / site.target), site)


class Watcher:
    def __init__(self, site: Site, store: Store, alerts: Alerts) -> None:
        self._site, self._store, self._alerts = site, store, alerts
        self._target = _target(site)
        self._lock = threading.Lock()
        self._present: Present | None = None
        self._good_until = 0.0
        self._fitted: tuple[object, BeamEstimate | None] = None, None

    def forget(self) -> None:
        with self._lock:
            self._present = None

    def present(self) -> Present:
        with self._lock:
            if self._present is None or time.monotonic() > self._good_until:
                began = time.thread_time()
                self._present = self._look()
                # A site of a thousand nodes is looked at less often, so that the bridge keeps up.
                rest = min(_REST_PER_WORK * (time.thread_time() - began), 5)
                self._good_until = time.monotonic() + max(_SHARED_S, rest)
            return self._present

    def _reading(self, gauge: Gauge, node: NodeState, rows: dict[str, Row], now: int) -> Reading:
        own = [rows[name] for name in (gauge.id, *gauge.formerly) if name in rows]
        row = max(own, key=lambda row: row["t"], default=None)
        usual = self._site.sampling.milliseconds()["record_ms"]
        fresh = row is not None and _is_fresh(row, now, usual) and node.state != "offline"
        place = (gauge.x, gauge.y) if gauge.x is not None and gauge.y is not None else None
        place = self._target.places.get(gauge.id) if self._target else place
        return Reading(gauge, node, now - row["t"] if row else None, not fresh, place)

    def _weather(self, name: str, rows: dict[str, Row], now: int) -> float | None:
        usual = max(self._site.sampling.milliseconds()["record_ms"], 30_000)
        known = [row for row in rows.values() if row[name] is not None]
        fresh = [
            r for r in known if _is_fresh(r, now, usual) and not r["flags"] & flags.CLOCK_UNSET
        ]
        return max(fresh, key=lambda row: row["t"])[name] if fresh else None

    def _beam(self, lit: list[Reading], daylight: float) -> "BeamEstimate | None":
        flux = [(one.node.flux or 0) - daylight for one in lit]
        if not self._target or max(flux, default=0) < FAINTEST_BEAM_W_M2:
            return None
        if flux != self._fitted[0]:
            from ..mapping.gauges.method import Reading as Flux
            from ..runs.power import beam_of

            u = [math.nan if one.node.flux_u is None else one.node.flux_u for one in lit]
            found = {one.gauge.id: Flux(*pair) for one, *pair in zip(lit, flux, u, strict=True)}
            self._fitted = flux, beam_of(found, self._target)
        return self._fitted[1]

    def _look(self) -> Present:
        site, store, now = self._site, self._store, instants.now()
        seen = overview(site, store)
        nodes = {node.node: node for node in seen.nodes}
        rows = recent(store, schema.GAUGE, [gauge.id for gauge in site.gauges])
        readings = [self._reading(gauge, nodes[gauge.id], rows, now) for gauge in site.gauges]
        weather = store.latest(schema.WEATHER, now - 3 * 3_600_000)
        lit = [one for one in readings if one.place and not one.stale and one.node.flux is not None]
        daylight = self._weather("reference", weather, now)
        if daylight is not None and not all(
            shares(one.gauge, one.node.flux or 0, one.node.flux_u, daylight) for one in lit
        ):
            daylight = None
        return Present(
            time=now,
            site=seen,
            readings=readings,
            target=self._target,
            beam=self._beam(lit, daylight or 0),
            less_daylight=daylight is not None,
            dni=self._weather("dni", weather, now),
            alerts=self._alerts.firing(now),
            runs=marks.current(store),
        )
