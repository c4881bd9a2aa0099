"""What the page shows of this moment. All browsers share one look at the store."""

import math
import threading
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from fluxgauge_protocol import flags

from .. import instants
from ..calibration.health import checks
from ..errors import InputError
from ..mapping.base.target import Point, Target
from ..measurement import marks
from ..measurement.chain import Chain
from ..measurement.records import newest_records
from ..measurement.target import target_at
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store.base import Row, Store
from ..upkeep.site_status import NodeState, Overview, overview
from .alerts import Alert, Alerts

if TYPE_CHECKING:
    from ..mapping.gauges.method import BeamEstimate

_SHARED_S = 0.3
_REST_PER_WORK = 5
_SLACK_MS = 5000
_CHAIN_S = 0.15  # of one look. Beyond it, gauges whose results were as recorded wait their turn.
_DNI_AGE_MS = 60_000


@dataclass(frozen=True)
class Result:
    """A gauge's newest flux [W/m²], with the names of its flags and failed checks."""

    flux: float | None = None
    flux_u: float | None = None
    flags: tuple[str, ...] = ()
    checks: tuple[str, ...] = ()

    @classmethod
    def of(cls, row: Row) -> "Result":
        flux, flux_u = (row[name] for name in ("flux", "flux_u"))
        return cls(
            None if flux is None or math.isnan(flux) else float(flux),
            None if flux_u is None or math.isnan(flux_u) else float(flux_u),
            # Every beam lies beyond the fitted range, and its uncertainty allows for that.
            tuple(flags.names(int(row["flags"] or 0) & ~flags.FLUX_EXTRAPOLATED)),
            tuple(checks.names(int(row.get("checks", 0)))),
        )


@dataclass(frozen=True)
class Reading:
    gauge: Gauge
    node: NodeState
    result: Result
    age_ms: int | None  # of its newest record
    stale: bool
    place: Point | None


@dataclass(frozen=True)
class Beam:
    estimate: "BeamEstimate | None" = None
    daylight: str | None = None  # one of `daylight.METHODS`
    left_out: tuple[str, ...] = ()  # a sentence for each gauge


@dataclass(frozen=True)
class Present:
    time: int
    site: Overview
    readings: list[Reading]
    target: Target | None
    beam: Beam
    dni: float | None
    alerts: list[Alert]
    runs: list[marks.Run]
    problem: str | None  # with the site file or its target file


@dataclass(frozen=True)
class _Known:
    """The chain's result for one record."""

    key: object  # the record and the history that it is for
    result: Result
    as_recorded: bool
    made: float  # by the monotonic clock


class Watcher:
    def __init__(self, site: Site, store: Store, alerts: Alerts) -> None:
        self._site, self._store, self._alerts = site, store, alerts
        self._lock = threading.Lock()
        self._present: Present | None = None
        self._good_until = 0.0
        self._known: dict[str, _Known] = {}
        self._fitted: tuple[object, Beam] = None, Beam()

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

    def _results(self, chain: Chain, newest: dict[str, Row]) -> dict[str, Result]:
        """The result of each gauge's newest record. Those that have waited longest come first."""
        never = _Known(None, Result(), True, 0.0)
        found, until = {}, time.thread_time() + _CHAIN_S
        for name in sorted(newest, key=lambda name: self._known.get(name, never).made):
            row, known = newest[name], self._known.get(name, never)
            key, recorded = (row, chain.setups), Result.of(row)
            if known.key != key and known.as_recorded and time.thread_time() > until:
                found[name] = recorded
                continue
            if known.key != key:
                gauge, result = chain.records.stored_as(name), recorded
                for rows in chain.of_node(gauge, row["node"], row["t"] - 1, row["t"]):
                    result = Result.of({field: values[-1] for field, values in rows.items()})
                known = self._known[name] = _Known(
                    key, result, result == recorded, time.monotonic()
                )
            found[name] = known.result
        return found

    def _beam(
        self, chain: Chain, target: Target, times: dict[str, int], runs: list[marks.Run]
    ) -> Beam:
        """From the record of each gauge at these times."""
        key = times, runs, chain.setups
        if times and key != self._fitted[0]:
            from ..measurement import power
            from ..measurement.beam import beam_flux

            span = min(times.values()) - 1, max(times.values())
            snapshot = beam_flux(chain, target, span).ending_at(times)
            said = tuple(snapshot.warnings())
            self._fitted = key, Beam(power.beam_of(snapshot, target), snapshot.daylight, said)
        return self._fitted[1] if times else Beam()

    def _look(self) -> Present:
        store, now = self._store, instants.now()
        chain = Chain(self._site, store, quick=True)
        site, problem = chain.setups.site, chain.setups.problem
        try:
            target = target_at(chain.setups, now)
        except InputError as error:
            target, problem = None, str(error)
        seen, runs = overview(site, store), marks.current(store)
        nodes, places = {node.node: node for node in seen.nodes}, chain.setups.places(now)
        rows = newest_records(store, [gauge.id for gauge in site.gauges])
        newest = {
            gauge.id: max(own, key=lambda row: row["t"])
            for gauge in site.gauges
            if (own := [rows[name] for name in chain.records.ids(gauge) if name in rows])
        }
        results, readings = self._results(chain, newest), []
        for gauge in site.gauges:
            reading = Reading(gauge, nodes[gauge.id], Result(), None, True, places.get(gauge.id))
            if row := newest.get(gauge.id):
                period = row["period_ms"] or site.sampling.milliseconds()["record_ms"]
                stale = now - row["t"] > 2 * period + _SLACK_MS or reading.node.state == "offline"
                reading = replace(
                    reading, result=results[gauge.id], age_ms=now - row["t"], stale=stale
                )
            readings.append(reading)
        live = {
            one.gauge.id: newest[one.gauge.id]["t"]
            for one in readings
            if one.place and not one.stale
        }
        beam = self._beam(chain, target, live, runs) if target else Beam()
        dni = None
        if beam.estimate:
            sun = chain.weather.sampled("dni", now - _DNI_AGE_MS, now)
            dni = float(sun.values[-1]) if sun.mean(now - _DNI_AGE_MS, now)[1] else None
        alerts = self._alerts.firing(now)
        return Present(now, seen, readings, target, beam, dni, alerts, runs, problem)
