"""The power on the target and the beam's centroid, as a series for the dashboards."""

from collections.abc import Iterator

from ..errors import InputError
from ..mapping.gauges.method import FEWEST_GAUGES
from ..measurement import pauses, power
from ..measurement.beam import BeamFlux, beam_flux
from ..measurement.chain import Chain
from ..measurement.target import target_at
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row
from ..store.schema import Table
from .follower import Derivation, Inputs, Span, Spans, cover, weather_nodes

_SHORTEST_STEP_MS = 1000
_STEPS_AT_ONCE = 360
_ALL = "_beam"  # stands for the gauges in a piece. No node can have this id.


class BeamSeries(Derivation):
    """A row for each record period."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._step = max(site.sampling.milliseconds()["record_ms"], _SHORTEST_STEP_MS)
        self._waiting: Span | None = None  # rows that were made before their beam's pause came
        setups = open_setups(site)
        if setups.problem:
            raise InputError(setups.problem)
        target = target_at(setups, float("inf"))
        placed = [gauge for gauge in site.gauges if target and gauge.id in target.places]
        if len(placed) < FEWEST_GAUGES:
            raise InputError(
                f"The site file names a target, and a beam needs {FEWEST_GAUGES} gauges with a "
                f"position. It has {len(placed)}. Give them x and y, or remove `target`."
            )

    def affected(self, touched: Spans) -> Iterator[Spans]:
        setups = open_setups(self.site)
        placed = (name for name in setups.gauge_ids if setups.filed(name, "place"))
        nodes = {old for name in placed for old in (name, *setups.former_ids(name))}
        nodes |= {
            old for gauge in setups.site.gauges if gauge.id in nodes for old in gauge.formerly
        }
        nodes |= {_ALL, *weather_nodes(self.site)}
        if spans := [span for node, span in touched.items() if node in nodes]:
            start, end = cover(spans, self._step)
            moved = setups.moves()
            edges = {start, *range(end, start, -_STEPS_AT_ONCE * self._step)}
            edges |= {time // self._step * self._step for time in moved if start < time < end}
            ordered = sorted(edges, reverse=True)
            yield from ({_ALL: span} for span in zip(ordered[1:], ordered, strict=False))

    def inputs(self, chain: Chain, piece: Spans) -> Inputs:
        span = piece[_ALL]
        if not (target := target_at(chain.setups, span[1])):
            return {}
        beam = beam_flux(chain, target, span)
        if beam.provisional:
            self._waiting = cover([beam.provisional, self._waiting or beam.provisional], 1)
        return beam.gauges

    def rows(self, chain: Chain, piece: Spans, inputs: Inputs) -> dict[Table, list[Row]]:
        (start, end), made = piece[_ALL], list[Row]()
        target, beam = target_at(chain.setups, end), BeamFlux(inputs, None)
        for step in power.course(beam, target, self._step) if target else ():
            if start < step.end <= end:
                row = {"site": self.site.name, "t": step.end, "gauges": step.gauges}
                row |= {"settled": int(bool(step.beam))}
                if found := step.beam:
                    row |= {"power": found.power_w, "power_u": found.power_u_w}
                    row |= dict(zip("xy", found.centroid_m, strict=True), daylight=step.daylight)
                made.append(row)
        return {schema.BEAM: made}

    def outdated(self, chain: Chain, piece: Spans, inputs: Inputs) -> Spans:
        """A beam's rows, once the pause after it has told the daylight better."""
        waiting = self._waiting
        if waiting and piece[_ALL][1] > waiting[1] + 2 * pauses.PAUSE_MS:
            self._waiting = None
            return {_ALL: waiting}
        return {}
