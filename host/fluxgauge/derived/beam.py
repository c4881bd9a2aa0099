"""The power on the target and the beam's centroid, from the gauges' stored records."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fluxgauge_protocol import flags

from ..errors import InputError
from ..mapping.gauges.method import FEWEST_GAUGES, estimate_beam
from ..measurement.daylight import FAINTEST_BEAM_W_M2, shares
from ..readers.maps.target_file import read_target
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store
from ..store.schema import Table
from .follower import (
    Derivation,
    Inputs,
    Spans,
    columns,
    cover,
    read_points,
    read_records,
    weather_nodes,
)

_SHORTEST_STEP_MS = 1000
_STEPS_AT_ONCE = 60
_OLDEST_MS = 120_000  # of a reference that still tells the daylight


def _daylight(references: list[tuple[float, float]], t: int) -> float:
    """The newest up to that time, or NaN."""
    at = bisect_right(references, (t, np.inf))
    return references[at - 1][1] if at and t - references[at - 1][0] < _OLDEST_MS else np.nan


class BeamSeries(Derivation):
    """A row for each record period. A gauge's x and y in the site file come before the target's.

    The daylight is taken off where there is a reference, and all gauges are under it.
    """

    def __init__(self, site: Site, target: str) -> None:
        self._site = site.name
        self._weather = weather_nodes(site)
        self._target = read_target(site.folder / target)
        self._step = max(site.sampling.milliseconds()["record_ms"], _SHORTEST_STEP_MS)
        self._places = {}
        for gauge in site.gauges:
            if gauge.x is not None and gauge.y is not None:
                self._places[gauge.id] = (gauge.x, gauge.y)
            elif gauge.id in self._target.places:
                self._places[gauge.id] = self._target.places[gauge.id]
        if len(self._places) < FEWEST_GAUGES:
            raise InputError(
                f"The site file names a target, and a beam needs {FEWEST_GAUGES} gauges with a "
                f"position. It has {len(self._places)}. Give them x and y, or remove `target`."
            )

        self._gauges = {
            name: g for g in site.gauges if g.id in self._places for name in (g.id, *g.formerly)
        }
        self._places = {name: self._places[gauge.id] for name, gauge in self._gauges.items()}

    def affected(self, touched: Spans) -> Iterator[Spans]:
        spans = [span for node, span in touched.items() if node in self._places]
        spans += [(s[0], s[1] + _OLDEST_MS) for node, s in touched.items() if node in self._weather]
        if spans:
            start, end = cover(spans, self._step)
            length = _STEPS_AT_ONCE * self._step
            for last in range(end, start, -length):
                yield dict.fromkeys(self._places, (max(start, last - length), last))

    def inputs(self, store: Store, piece: Spans) -> Inputs:
        found: Inputs = {
            (schema.GAUGE, n): read_records(store, self._gauges[n], n, s) for n, s in piece.items()
        }
        start, end = cover(piece.values(), 1)
        for node in self._weather if any(found.values()) else ():
            points = read_points(store, schema.WEATHER, node, (start - _OLDEST_MS, end))
            found[schema.WEATHER, node] = points
        return found

    def rows(self, inputs: Inputs) -> dict[Table, list[Row]]:
        steps: defaultdict[int, dict[str, list[tuple[float, float]]]] = defaultdict(dict)
        references: list[tuple[float, float]] = []
        for (table, node), points in inputs.items():
            if points and table is schema.WEATHER:
                records = columns(table, points)
                timed = np.nan_to_num(records["flags"]).astype(int) & flags.CLOCK_UNSET == 0
                known = timed & np.isfinite(records["reference"])
                references += zip(records["t"][known], records["reference"][known], strict=True)
            elif points:
                records = columns(table, points)
                cells = (records[name].tolist() for name in ("t", "flux", "flux_u", "flags"))
                for t, flux, flux_u, raised in zip(*cells, strict=True):
                    if np.isfinite(flux + raised) and not int(raised) & flags.CLOCK_UNSET:
                        end = -(-int(t) // self._step) * self._step
                        steps[end].setdefault(node, []).append((flux, flux_u))
        references.sort()
        made = [self._row(t, readings, _daylight(references, t)) for t, readings in steps.items()]
        return {schema.BEAM: made}

    def _row(self, t: int, readings: dict[str, list[tuple[float, float]]], daylight: float) -> Row:
        flux, flux_u = np.transpose([np.mean(pairs, axis=0) for pairs in readings.values()])
        gauges = zip(readings, flux, flux_u, strict=True)
        lit = all(shares(self._gauges[node], q, u, daylight) for node, q, u in gauges)
        places, beam = [self._places[node] for node in readings], None
        if not lit or flux.max() - daylight >= FAINTEST_BEAM_W_M2:
            beam = estimate_beam(places, flux - daylight if lit else flux, flux_u, self._target)
        row = {"site": self._site, "t": t, "gauges": len(readings), "settled": int(bool(beam))}
        if beam is None:
            return row
        x, y = beam.centroid_m
        return row | {"power": beam.power_w, "power_u": beam.power_u_w, "x": x, "y": y}
