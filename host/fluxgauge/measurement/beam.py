"""Each gauge's share of the beam: its flux less the daylight. Every power starts from this."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..calibration.health import checks
from ..calibration.health.sensors import Limits
from ..mapping.base.target import Target
from ..mapping.gauges.method import Reading, expected_flux
from ..site.node_sections import Gauge
from ..store.base import Columns
from . import daylight, marks, pauses
from .chain import Chain, Span
from .columns import joined, raised, taken
from .pauses import Scene

FIRST_REACH_MS = 300_000  # that is read on each side of a span, in search of its pauses
_GROWTH = 3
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
    """`gauges` have t, period_ms, flux and flux_u. While there is no beam, the flux is zero."""

    gauges: dict[str, Columns]
    provisional: Span | None  # a beam whose pause afterwards has not come yet

    def _snapshot(self, chosen: Iterable[tuple[str, np.ndarray | slice]]) -> Snapshot:
        readings, left_out, methods, shared = {}, {}, [-1], []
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
                methods.append(int(rows["method"][known].max()))
                shared += [daylight_u] * (not math.isnan(daylight_u))
        method = daylight.METHODS[max(methods)] if max(methods) >= 0 else None
        return Snapshot(readings, method, float(np.mean(shared)) if shared else 0.0, left_out)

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
        times = np.concatenate(
            [np.zeros(0, np.int64), *(rows["t"] for rows in self.gauges.values())]
        )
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
        early = low > span[0] - pauses.REACH_MS and not all(
            scene.is_settled(b, False, low) for b in beams
        )
        late = high < min(span[1] + pauses.REACH_MS, instants.now())
        late = late and not all(scene.is_settled(b, True, high) for b in beams)
        if not (early or late):
            return rows, scene
        reach *= _GROWTH
        parts = [_read(chain, gauges, (low - reach, low))] if early else []
        parts += [rows, _read(chain, gauges, (high, high + reach))] if late else [rows]
        rows = {name: joined([part[name] for part in parts]) for name in rows}
        low, high = low - reach * early, high + reach * late


def _dark_among_lit(lit: dict[str, Columns], target: Target) -> list[str]:
    """The gauges that give no signal where the others put a good part of the beam.

    This finds a dead thermopile whose water shows nothing, as under a weak beam.
    """
    means = {name: rows for name, rows in lit.items() if not np.isnan(rows["flux"]).all()}
    bands = {name: Limits(rows["sensitivity"][0]).dead_band_w_m2 for name, rows in means.items()}
    dark = [
        name
        for name, rows in means.items()
        if np.nanmedian(np.abs(rows["gauge_flux"])) <= bands[name]
    ]
    others = {
        name: Reading(
            float(np.nanmean(rows["flux"] - rows["daylight"])),
            _mean(rows["flux_u"], rows["period_ms"]),
        )
        for name, rows in means.items()
        if name not in dark
    }
    if not dark or not others:
        return []
    least = _DARK_SHARE * max(reading.flux for reading in others.values())
    expected = expected_flux(others, target, dark)
    return [name for name, flux in expected.items() if flux > max(least, 20 * bands[name])]


def _take_daylight_off(
    rows: dict[str, Columns], beam: dict[str, Columns], scene: Scene, stretch: slice, target: Target
) -> None:
    """Fills in `beam` for the rows of one stretch."""
    sides = [scene.pause(stretch, after) for after in (False, True)]
    edges = [scene.times[stretch.start] - 1, scene.times[stretch.stop - 1]]
    lit, places = {}, {}
    for name, own in rows.items():
        during = slice(*np.searchsorted(own["t"], edges, "right"))
        if failed := checks.against_the_gauge(own["checks"][during].tolist()):
            beam[name]["left_out"][during] = failed
        elif during.start < during.stop:
            before, after = (daylight.Pause.of(own, scene.rows_in(own, side)) for side in sides)
            lit[name] = taken(own, during) | daylight.from_pauses(own, during, before, after)
            places[name] = during
    found = {name: own | {"daylight": np.nan_to_num(own["daylight"])} for name, own in lit.items()}
    for name in _dark_among_lit(found, target):
        beam[name]["left_out"][places[name]] = checks.GAUGE_DEAD
        del lit[name]
    daylight.without_pause(lit)
    for name, own in lit.items():
        flux, total_u = own["flux"] - own["daylight"], own["flux_u"]
        # What the gauge's error has in common with its pause drops out with the daylight.
        share = (np.abs(flux) / np.maximum(np.abs(own["flux"]), 1)).clip(max=1)
        u = np.maximum(share * total_u, np.abs(total_u - own["pause_u"]))
        u = np.hypot(np.where(np.isnan(own["pause_u"]), total_u, u), own["noise"])
        for column, values in (own | {"flux": flux, "flux_u": u}).items():
            if column in beam[name]:
                beam[name][column][places[name]] = values


def _without_beam(rows: Columns) -> Columns:
    count = len(rows["t"])
    return {
        "t": rows["t"].copy(),
        "period_ms": rows["period_ms"].copy(),
        "flux": 0 * rows["flux"],
        "flux_u": np.full(count, np.nan),
        "daylight_u": np.zeros(count),
        "method": np.full(count, -1),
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
    for stretch in scene.stretches((span[0], span[1] + scene.period_ms - 1)):
        _take_daylight_off(rows, beam, scene, stretch, target)
        if not scene.is_settled(stretch, True, int(scene.times[-1])):
            waiting += [int(scene.times[stretch.start]) - 1, int(scene.times[stretch.stop - 1])]
    for name, own in beam.items():
        beam[name] = taken(own, (own["t"] > span[0]) & (own["t"] - own["period_ms"] < span[1]))
    return BeamFlux(beam, (min(waiting), max(waiting)) if waiting else None)
