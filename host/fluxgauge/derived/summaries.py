"""What the dashboards show beside the records: loss terms, residuals and positions."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fluxgauge_protocol import correction, equations, flags
from fluxgauge_protocol.fields import MAX_TIME

from ..calibration.result import Calibration
from ..errors import InputError
from ..measurement import marks
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store
from ..store.schema import Table
from .follower import (
    Derivation,
    Floats,
    Inputs,
    Spans,
    columns,
    cover,
    read_points,
    read_records,
    weather_nodes,
)

STEP_MS = 60_000
_GAUGES_AT_ONCE = 25
_DARK = 5.0  # W/m², by the reference
_BRIGHT = 300.0
# A gauge that reads this many times the reference, and this much more, is under a mirror.
_BEAM_FACTOR, _BEAM_MARGIN = 1.3, 300.0
_FALLBACKS = flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT
# Among the inputs, the spans of runs. At a beam's edge, a gauge reads little more than daylight.
_MARKED = Table("marked", ("node",), {"end": int})


def _sums(values: Floats) -> tuple[Floats, Floats]:
    """Running sums of the values and of their number."""
    known = np.isfinite(values)
    return np.r_[0, np.where(known, values, 0).cumsum()], np.r_[0, known.cumsum()]


def _means(values: Floats, first: np.ndarray, beyond: np.ndarray) -> Floats:
    """The mean of each slice first:beyond, or NaN where it has no value."""
    total, count = _sums(values)
    with np.errstate(invalid="ignore"):
        return np.asarray((total[beyond] - total[first]) / (count[beyond] - count[first]))


def _timed(records: dict[str, Floats]) -> dict[str, Floats]:
    sure = np.nan_to_num(records["flags"]).astype(int) & flags.CLOCK_UNSET == 0
    return {name: values[sure] for name, values in records.items()}


class Summaries(Derivation):
    """A row for each gauge and minute that has records."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._gauges = {
            name: node for name, node in site.senders.items() if isinstance(node, Gauge)
        }
        self._registry = Registry(site)
        self._weather = weather_nodes(site)
        self._calibrations: dict[tuple[str, int], Calibration] = {}

    def affected(self, touched: Spans) -> Iterator[Spans]:
        weather = [touched[node] for node in self._weather if node in touched]
        spans = [
            (node, cover(held, STEP_MS))
            for node in self._gauges
            if (held := weather + ([touched[node]] if node in touched else []))
        ]
        for at in range(0, len(spans), _GAUGES_AT_ONCE):
            yield dict(spans[at : at + _GAUGES_AT_ONCE])

    def inputs(self, store: Store, piece: Spans) -> Inputs:
        table = schema.GAUGE
        found: Inputs = {
            (table, n): read_records(store, self._gauges[n], n, s) for n, s in piece.items()
        }
        t, period = map(table.columns.index, ("t", "period_ms"))
        covered = [(p[0][t] - (p[0][period] or 0), p[-1][t]) for p in found.values() if p]
        for node in self._weather if covered else ():
            points = read_points(store, schema.WEATHER, node, cover(covered, 1))
            found[schema.WEATHER, node] = points
        if covered:
            start, end = cover(covered, STEP_MS)
            runs = [r for r in marks.current(store) if r.overlaps(start - marks.SETTLING_MS, end)]
            for node in piece:
                own = (run for run in runs if run.kind in (marks.RUN, marks.PROPOSED))
                found[_MARKED, node] = [
                    (node, run.start, (run.end or MAX_TIME) + marks.SETTLING_MS)
                    for run in own
                    if run.concerns((node, self._gauges[node].id))
                ]
        return found

    def rows(self, inputs: Inputs) -> dict[Table, list[Row]]:
        timed = {
            key: _timed(columns(key[0], points))
            for key, points in inputs.items()
            if points and key[0] is not _MARKED
        }
        weather = [records for (table, _), records in timed.items() if table is schema.WEATHER]
        made: dict[Table, list[Row]] = {schema.SUMMARY: [], schema.POSITION: []}
        for (table, node), records in timed.items():
            if table is schema.GAUGE and len(records["t"]):
                gauge = self._gauges[node]
                steps = np.ceil(records["t"] / STEP_MS)
                first = np.flatnonzero(np.diff(steps, prepend=-1))
                last = np.r_[first[1:], len(steps)] - 1
                summary = self._summary(gauge, records, weather, first, last)
                ends = steps[first] * STEP_MS
                for _, start, end in inputs.get((_MARKED, node), ()):
                    for name in ("residual", "night_offset", "gain_error"):
                        summary[name][(ends > start) & (ends <= end)] = np.nan
                made[schema.SUMMARY] += _as_rows(node, summary | {"t": ends})
                if gauge.x is not None and gauge.y is not None:
                    newest = _as_rows(node, {name: records[name][last] for name in ("t", "flux")})
                    made[schema.POSITION] += [{**row, "x": gauge.x, "y": gauge.y} for row in newest]
        return made

    def _summary(
        self,
        gauge: Gauge,
        records: dict[str, Floats],
        weather: list[dict[str, Floats]],
        first: np.ndarray,
        last: np.ndarray,
    ) -> dict[str, np.ndarray]:
        values = self._loss_terms(gauge.id, records) | {"flux": records["flux"]}
        summary = {name: _means(series, first, last + 1) for name, series in values.items()}
        edges = records["t"][first] - np.nan_to_num(records["period_ms"][first]), records["t"][last]
        reference = np.full(len(first), np.nan)
        for source in weather:
            low, high = (np.searchsorted(source["t"], edge, "right") for edge in edges)
            found = _means(source["reference"], low, high)
            reference = np.where(np.isnan(reference), found, reference)

        raised = np.bitwise_or.reduceat(np.nan_to_num(records["flags"]).astype(int), first)
        flux = summary["flux"]
        comparable = gauge.sees_reference & (flux < _BEAM_FACTOR * reference + _BEAM_MARGIN)
        residual = np.where(comparable, flux - reference, np.nan)
        # As in `drift`, a fallback for a missing input is not held against the calibration.
        whole = raised & _FALLBACKS == 0
        return summary | {
            "n": last + 1 - first,
            "rev": records["rev"][last],
            "runs": np.array([f"{gauge.id} runs revision {r:.0f}" for r in records["rev"][last]]),
            "flags": raised,
            "reference": reference,
            "residual": residual,
            "night_offset": np.where(whole & (reference < _DARK), flux, np.nan),
            "gain_error": residual / np.where(whole & (reference > _BRIGHT), reference, np.nan),
        }

    def _loss_terms(self, node: str, records: dict[str, Floats]) -> dict[str, Floats]:
        """The three losses of Eq. 9, with the revision and the model that each record names."""
        water = correction.mean_water(records["t_water_in"], records["t_water_out"], np.where)
        terms = equations.regressors(0, water, records["t_air"], records["wind"], records["t_sky"])
        by_record = np.full((4, len(water)), np.nan)
        for rev in np.unique(records["rev"][records["rev"] > 0]):
            key = node, int(rev)
            if key not in self._calibrations:
                with suppress(InputError):  # this computer lacks the revision's file
                    self._calibrations[key] = self._registry.revision(*key).calibration
            if calibration := self._calibrations.get(key):
                own = records["rev"] == rev
                by_record[:, own] = np.c_[list(calibration.coefficients)]
                extended = own & (records["model"] == correction.EXTENDED)
                by_record[:, extended] = np.c_[list(calibration.running.coefficients[:4])]
        names = ("natural", "forced", "radiation")
        return {name: by_record[n] * terms[n] for n, name in enumerate(names, 1)}


def _as_rows(node: str, series: dict[str, np.ndarray]) -> list[Row]:
    cells = zip(*(values.tolist() for values in series.values()), strict=True)
    return [dict(zip(series, row, strict=True), node=node) for row in cells]
