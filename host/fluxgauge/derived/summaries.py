"""What the dashboards show of the results, by the minute: flux, checks, losses and residuals."""

from collections.abc import Iterator

import numpy as np

from fluxgauge_protocol import correction, equations, flags
from fluxgauge_protocol.fields import MAX_TIME

from ..calibration.health import checks
from ..instants import HOUR_MS
from ..measurement import marks
from ..measurement.chain import Chain
from ..measurement.columns import joined, taken
from ..site.node_sections import Gauge
from ..store import schema
from ..store.base import Columns, Row
from ..store.schema import Table
from .follower import Derivation, Inputs, Spans, cover, weather_nodes

STEP_MS = 60_000
_GAUGES_AT_ONCE = 25
_DARK = 5.0  # W/m², by the reference
_BRIGHT = 300.0
# A gauge that reads this many times the reference, and this much more, is under a mirror.
_BEAM_FACTOR, _BEAM_MARGIN = 1.3, 300.0
_FALLBACKS = flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT | flags.AIR_FAULT
# These are found some time after they began, and then hold from their first row on.
_FOUND_LATE = sum(checks.SPOILS.values())
_USED = (
    *("t", "flux", "flux_u", "flags", "checks", "rev", "reference", "own_reference"),
    *("t_water_in", "t_water_out", "t_air", "wind", "t_sky", "c1", "c2", "c3"),
)


def _means(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """The mean of the rows from each of `firsts` to the next, or NaN where none has a value."""
    total, count = (
        np.add.reduceat(v, firsts, dtype=float) for v in (np.nan_to_num(values), ~np.isnan(values))
    )
    return np.asarray(total / np.where(count, count, np.nan))


def _loss_terms(rows: Columns) -> Columns:
    """The three losses of Eq. 9 [W/m²], with the calibration that counts for each record."""
    water = correction.mean_water(rows["t_water_in"], rows["t_water_out"], np.where)
    terms = equations.regressors(0, water, rows["t_air"], rows["wind"], rows["t_sky"])
    return {
        name: rows[f"c{n}"] * terms[n]
        for n, name in enumerate(("natural", "forced", "radiation"), 1)
    }


def _summary(gauge: Gauge, rows: Columns, firsts: np.ndarray, lasts: np.ndarray) -> Columns:
    averaged = _loss_terms(rows) | {name: rows[name] for name in ("flux", "flux_u", "reference")}
    summary = {name: _means(values, firsts) for name, values in averaged.items()}
    summary |= {name: np.bitwise_or.reduceat(rows[name], firsts) for name in ("flags", "checks")}
    flux, reference, own = (
        summary["flux"],
        summary["reference"],
        _means(rows["own_reference"], firsts),
    )
    # At a beam's edge, a gauge reads little more than daylight. So marked runs are left out too.
    free = ~np.logical_or.reduceat(rows["marked"], firsts)
    residual = np.where(free & (flux < _BEAM_FACTOR * own + _BEAM_MARGIN), flux - own, np.nan)
    # As in `drift`, a fallback for a missing input is not held against the calibration.
    whole = free & (summary["flags"] & _FALLBACKS == 0)
    return summary | {
        "n": lasts + 1 - firsts,
        "rev": rows["rev"][lasts],
        "runs": np.array([f"{gauge.id} runs revision {rev}" for rev in rows["rev"][lasts]]),
        "flux_min": np.fmin.reduceat(rows["flux"], firsts),
        "flux_max": np.fmax.reduceat(rows["flux"], firsts),
        "residual": residual,
        "night_offset": np.where(whole & (reference < _DARK), flux, np.nan),
        "gain_error": residual / np.where(whole & (reference > _BRIGHT), reference, np.nan),
    }


def _as_rows(node: str, series: Columns) -> list[Row]:
    cells = zip(*(values.tolist() for values in series.values()), strict=True)
    return [dict(zip(series, row, strict=True), node=node) for row in cells]


class Summaries(Derivation):
    """A row for each minute that has records, under the id that they are stored with."""

    def affected(self, touched: Spans) -> Iterator[Spans]:
        sources = weather_nodes(self.site)
        weather = [touched[node] for node in sources if node in touched]
        gauges = (name for name, node in self.site.senders.items() if isinstance(node, Gauge))
        nodes = dict.fromkeys([*(gauges if weather else ()), *touched])
        spans = [
            (node, cover(weather + ([touched[node]] if node in touched else []), STEP_MS))
            for node in nodes
            if node not in sources
        ]
        for at in range(0, len(spans), _GAUGES_AT_ONCE):
            # The water's rate in the minute before rests on these records too.
            yield {
                node: (start - STEP_MS, end)
                for node, (start, end) in spans[at : at + _GAUGES_AT_ONCE]
            }

    def inputs(self, chain: Chain, piece: Spans) -> Inputs:
        start, end = cover(piece.values(), STEP_MS)
        runs = [
            run
            for run in marks.current(chain.store)
            if run.kind in (marks.RUN, marks.PROPOSED)
            and run.overlaps(start - marks.SETTLING_MS, end)
        ]
        found = {}
        for node, span in piece.items():
            gauge = chain.records.stored_as(node)
            parts = [
                taken({name: rows[name] for name in _USED}, rows["timed"])
                for rows in chain.of_node(gauge, node, *span)
            ]
            if parts and len((rows := joined(parts))["t"]):
                marked = np.zeros(len(rows["t"]), bool)
                for run in (run for run in runs if run.concerns((node, gauge.id))):
                    marked |= (rows["t"] > run.start) & (
                        rows["t"] <= (run.end or MAX_TIME) + marks.SETTLING_MS
                    )
                found[node] = rows | {"marked": marked}
        return found

    def rows(self, chain: Chain, piece: Spans, inputs: Inputs) -> dict[Table, list[Row]]:
        made: dict[Table, list[Row]] = {schema.SUMMARY: [], schema.POSITION: []}
        for node, rows in inputs.items():
            gauge, ends = chain.records.stored_as(node), -(-rows["t"] // STEP_MS) * STEP_MS
            firsts = np.flatnonzero(np.diff(ends, prepend=-1))
            lasts = np.append(firsts[1:], len(ends)) - 1
            made[schema.SUMMARY] += _as_rows(
                node, _summary(gauge, rows, firsts, lasts) | {"t": ends[firsts]}
            )
            if chain.setups.filed(gauge.id, "place"):
                for row in _as_rows(node, {name: rows[name][lasts] for name in ("t", "flux")}):
                    if place := chain.setups.value(gauge.id, "place", row["t"]):
                        made[schema.POSITION].append({**row, "x": place[0], "y": place[1]})
        return made

    def outdated(self, chain: Chain, piece: Spans, inputs: Inputs) -> Spans:
        """The hour before, if a sensor's fault reaches back into minutes that do not show it."""
        found = {}
        for node, rows in inputs.items():
            if fault := int(rows["checks"][0]) & _FOUND_LATE:
                start = piece[node][0]
                before = chain.store.arrays(schema.SUMMARY, {"node": node}, start - HOUR_MS, start)
                shown = [np.nan_to_num(part["checks"][-1]) for part in before]
                if shown and fault & ~int(shown[-1]):
                    found[node] = start - HOUR_MS, start
        return found
