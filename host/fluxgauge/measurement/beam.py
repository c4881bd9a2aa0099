"""Each gauge's share of the beam: its flux less the daylight. Every power starts from this."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..calibration.alignment import LONGEST_PERIOD_MS
from ..calibration.health import checks
from ..calibration.health.limits import Limits
from ..mapping.base.target import Target
from ..mapping.gauges.method import Reading, expected_flux
from ..site.node_sections import Gauge
from ..store.base import Columns
from . import daylight, marks, pauses
from .chain import Chain, Span
from .columns import every_time, joined, raised, taken
from .daylight import Daylight
from .pauses import Scene

FIRST_REACH_MS = 300_000  # that is read on each side of a span, in search of its pauses
NO_BEAM = -1  # in place of one of the `daylight.METHODS`

_GROWTH = 3
_RESPONDS = 0.3  # a gauge that shows this share of what it should read is not dead
_CLEAR_OF_BAND = 20  # times the dead band, which a gauge should read before its silence counts
_DARK_SHARE = 0.05  # of the brightest gauge. One that should read more, and reads nothing, is dead.


@dataclass(frozen=True)
class Snapshot:
    """The beam's flux at each gauge, at one time or as the mean of a span."""

    readings: dict[str, Reading]
    daylight: str | None  # the weakest of the `daylight.METHODS` that was used; None with no beam
    daylight_u: float  # W/m², which all gauges share
    left_out: dict[str, int] = field(default_factory=dict)  # the checks that each failed

    def warnings(self) -> list[str]:
        """Returns a sentence for each gauge that is left out."""
        return [checks.left_out(name, bits) for name, bits in self.left_out.items()]


@dataclass(frozen=True, eq=False)
class BeamFlux:
    """The beam at each gauge, record by record.

    Beside `t` and `period_ms`, each has the beam's `flux` [W/m²], which is zero while there is no
    beam, and its `flux_u`; the `daylight_u` that all gauges share, and the daylight's `method`; and
    in `left_out` the checks for which the gauge does not count then.
    """

    gauges: dict[str, Columns]
    provisional: Span | None  # a beam whose pause afterwards has not come yet

    def _snapshot(self, chosen: Iterable[tuple[str, np.ndarray | slice]]) -> Snapshot:
        readings, left_out, methods, shared = {}, {}, {NO_BEAM}, []
        for name, numbers in chosen:
            rows = taken(self.gauges[name], numbers)
            if failed := raised(rows["left_out"]):
                left_out[name] = failed
            elif (known := ~np.isnan(rows["flux"])).any():
                weights = rows["period_ms"] * known
                # A calibration's error is the same in every record, so it does not average out.
                flux, u, daylight_u = (
                    _mean(rows[n], weights) for n in ("flux", "flux_u", "daylight_u")
                )
                readings[name] = Reading(flux, u)
                methods |= set(rows["method"][known].tolist())
                shared += [daylight_u] * (not math.isnan(daylight_u))
        if {daylight.BEFORE, daylight.AFTER} <= methods:  # as at the two ends of a long run
            methods = methods - {daylight.BEFORE, daylight.AFTER} | {daylight.BOTH}
        method = daylight.METHODS[max(methods)] if max(methods) != NO_BEAM else None
        return Snapshot(readings, method, statistics.fmean(shared) if shared else 0.0, left_out)

    def ending_in(self, start: float, end: float) -> Snapshot:
        """Returns the means of the records with start < t <= end."""
        return self._snapshot(
            (name, slice(*np.searchsorted(rows["t"], [start, end], "right")))
            for name, rows in self.gauges.items()
        )

    def ending_at(self, times: Mapping[str, int]) -> Snapshot:
        """Returns each of these gauges' record at its own time."""
        return self._snapshot(
            (name, rows["t"] == times[name]) for name, rows in self.gauges.items() if name in times
        )

    def nearest(self, time: float, reach_ms: float) -> Snapshot:
        """Returns each gauge's record that holds the time, or else its nearest within reach."""
        chosen = []
        for name, rows in self.gauges.items():
            away = np.maximum(time - rows["t"], rows["t"] - rows["period_ms"] + 1 - time).clip(0)
            chosen += [(name, away.argmin(keepdims=True))] if (away <= reach_ms).any() else []
        return self._snapshot(chosen)

    def step_ends(self, step_ms: int) -> list[int]:
        """Returns the end of each step that has records. It is a multiple of the step's length."""
        times = every_time(self.gauges.values())
        return list(map(int, np.unique(-(-times // step_ms) * step_ms)))

    def within(self, span: Span) -> "BeamFlux":
        """Returns it with only the records that count for a mean over the span."""
        gauges = {name: taken(rows, counting(rows, span)) for name, rows in self.gauges.items()}
        return BeamFlux(gauges, self.provisional)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    known = ~np.isnan(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else math.nan


def counting(rows: Columns, span: Span) -> np.ndarray:
    """Returns which records count for a mean over the span: those that lie wholly inside it.

    One that lies partly outside holds time without the beam. It counts only if none is whole.
    """
    began = rows["t"] - rows["period_ms"]
    whole = (began >= span[0]) & (rows["t"] <= span[1])
    return np.asarray(whole if whole.any() else (began < span[1]) & (rows["t"] > span[0]))


def _read(chain: Chain, gauges: list[Gauge], span: Span) -> dict[str, Columns]:
    found = {}
    for gauge in gauges:
        rows = chain.read(gauge, *span)
        failed = rows["checks"] & checks.OF_THE_GAUGE
        found[gauge.id] = rows | {"flux": np.where(failed, np.nan, rows["flux"])}
    return found


def _with_pauses(
    chain: Chain, gauges: list[Gauge], span: Span, marked: list[Span]
) -> tuple[dict[str, Columns], Scene]:
    """Reads the span, and on each side as far as the pauses around its beams."""
    (low, high), reach = (span[0] - FIRST_REACH_MS, span[1] + FIRST_REACH_MS), FIRST_REACH_MS
    rows = _read(chain, gauges, (low, high))
    while True:
        scene = Scene.of(rows, marked)
        beams = list(scene.stretches(span))
        lacks_before = not all(scene.is_settled(beam, False, low) for beam in beams)
        lacks_after = not all(scene.is_settled(beam, True, high) for beam in beams)
        # The record that holds the span's end may bear a much later time.
        lacks_end = not all((own["t"] >= span[1]).any() for own in rows.values())
        lacks_after |= lacks_end and high < span[1] + LONGEST_PERIOD_MS
        early = lacks_before and low > span[0] - pauses.REACH_MS
        late = lacks_after and high < min(span[1] + pauses.REACH_MS, instants.now())
        if not (early or late):
            return rows, scene
        reach *= _GROWTH
        parts = [_read(chain, gauges, (low - reach, low))] if early else []
        parts += [rows, _read(chain, gauges, (high, high + reach))] if late else [rows]
        rows = {name: joined([part[name] for part in parts]) for name in rows}
        low, high = low - reach * early, high + reach * late


def _dark_among_lit(
    lit: Mapping[str, Columns], light: Mapping[str, Daylight], target: Target
) -> list[str]:
    """Returns the gauges that give no signal where the others put a good part of the beam.

    This finds a dead thermopile whose water shows nothing, as under a weak beam.
    """
    beam, silent = {}, {}
    for name, rows in lit.items():
        if not np.isnan(rows["flux"]).all():
            flux = _mean(rows["flux"] - np.nan_to_num(light[name].flux), rows["period_ms"])
            beam[name] = Reading(flux, _mean(rows["flux_u"], rows["period_ms"]))
            limits = Limits(rows["sensitivity"][0])
            if np.nanmedian(np.abs(rows["gauge_flux"])) <= limits.offset_band_w_m2:
                silent[name] = limits.dead_band_w_m2
    others = {name: reading for name, reading in beam.items() if name not in silent}
    if not (silent and others):
        return []
    least = _DARK_SHARE * max(reading.flux for reading in others.values())
    return [
        name
        for name, expected in expected_flux(others, target, list(silent)).items()
        if expected > max(least, _CLEAR_OF_BAND * silent[name], beam[name].flux / _RESPONDS)
    ]


def _less_daylight(rows: Columns, light: Daylight) -> Columns:
    """Returns the beam's flux in these rows, with its uncertainty and that of the daylight."""
    flux, total_u = rows["flux"] - light.flux, rows["flux_u"]
    # What the gauge's error has in common with its pause drops out with the daylight. What is left
    # is the beam's share of it, or at least what it has grown by.
    share = (np.abs(flux) / np.maximum(np.abs(rows["flux"]), 1)).clip(max=1)
    left_u = np.maximum(share * total_u, np.abs(total_u - light.pause_u))
    flux_u = np.hypot(np.where(np.isnan(light.pause_u), total_u, left_u), light.own_u)
    return {"flux": flux, "flux_u": flux_u, "daylight_u": light.shared_u, "method": light.method}


def _in_stretch(
    rows: Mapping[str, Columns], scene: Scene, stretch: slice, target: Target
) -> Iterator[tuple[str, slice, Mapping[str, np.ndarray | int]]]:
    """Yields each gauge, its rows in one stretch of the scene, and its columns of `BeamFlux`."""
    sides = [scene.pause(stretch, after) for after in (False, True)]
    edges = [scene.times[stretch.start] - 1, scene.times[stretch.stop - 1]]
    during = {name: slice(*np.searchsorted(own["t"], edges, "right")) for name, own in rows.items()}
    lit, light = {}, {}
    for name, own in rows.items():
        if failed := checks.against_the_gauge(own["checks"][during[name]].tolist()):
            yield name, during[name], {"left_out": failed}
        elif during[name].start < during[name].stop:
            before, after = (daylight.Pause.of(own, scene.rows_in(own, side)) for side in sides)
            lit[name] = taken(own, during[name])
            light[name] = daylight.from_pauses(own, during[name], before, after)
    for name in _dark_among_lit(lit, light, target):
        yield name, during[name], {"left_out": checks.GAUGE_DEAD}
        del lit[name], light[name]
    for name, found in daylight.under_clouds(lit, daylight.with_fallbacks(lit, light)).items():
        yield name, during[name], _less_daylight(lit[name], found)


def _without_beam(rows: Columns) -> Columns:
    count = len(rows["t"])
    return {
        "t": rows["t"].copy(),
        "period_ms": rows["period_ms"].copy(),
        "flux": 0 * rows["flux"],
        "flux_u": np.full(count, np.nan),
        "daylight_u": np.zeros(count),
        "method": np.full(count, NO_BEAM),
        "left_out": np.zeros(count, np.int64),
    }


def beam_flux(chain: Chain, target: Target, span: Span, *, as_run: bool = False) -> BeamFlux:
    """Returns the beam's flux at each gauge that has a place, for the records that touch the span.

    Args:
        chain: The site's results.
        target: From `target_at`.
        span: In Unix milliseconds.
        as_run: The beam is known to be on in the span, as in a marked run.
    """
    gauges = [gauge for gauge in chain.records.gauges if gauge.id in target.places]
    runs = [run for run in marks.current(chain.store) if run.kind == marks.RUN]
    near = span[0] - 2 * pauses.REACH_MS, span[1] + 2 * pauses.REACH_MS
    marked = [(run.start, run.end or MAX_TIME) for run in runs if run.overlaps(*near)]
    marked = [other for other in marked if other != span] + [span] if as_run else marked
    rows, scene = _with_pauses(chain, gauges, span, marked)
    beam, waiting = {name: _without_beam(own) for name, own in rows.items()}, []
    for stretch in scene.stretches(span):
        for name, during, columns in _in_stretch(rows, scene, stretch, target):
            for column, values in columns.items():
                beam[name][column][during] = values
        if not scene.is_settled(stretch, True, int(scene.times[-1])):
            waiting += [int(scene.times[stretch.start]) - 1, int(scene.times[stretch.stop - 1])]
    for name, own in beam.items():
        beam[name] = taken(own, (own["t"] > span[0]) & (own["t"] - own["period_ms"] < span[1]))
    return BeamFlux(beam, (min(waiting), max(waiting)) if waiting else None)
