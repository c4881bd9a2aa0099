"""Applies the alert rules to the store, as Grafana would, but with no waiting time."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from .. import instants
from ..derived.summaries import Summaries
from ..measurement.chain import Chain
from ..site.alert_rules import RULES, Rule
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store

_HOUR_MS = 3_600_000
_MEDIANS = [rule for rule in RULES if rule.median]
_SETTLED_MS = 2 * _HOUR_MS  # an older hour is worked out again only every hour, for late records
_REFRESH_MS = 300_000

_Values = dict[tuple[str, str], list[float]]  # by field and node


@dataclass(frozen=True)
class Alert:
    rule: Rule
    nodes: tuple[str, ...]  # none if there is no data at all


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _value(rule: Rule, row: Row) -> float | None:
    value, less = row[rule.field], row[rule.less] if isinstance(rule.less, str) else rule.less
    if not (_is_number(value) and _is_number(less)):
        return None
    return float(value & rule.mask if rule.mask else value - less)


def _fails(rule: Rule, value: float, limit: float) -> bool:
    value *= rule.scale
    return {"gt": value > limit, "lt": value < limit, "outside_range": abs(value) > limit}[
        rule.test
    ]


class Alerts:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._summaries = Summaries(site)
        self._hours: dict[int, tuple[int, _Values]] = {}  # with when each was worked out
        self._medians: Mapping[tuple[str, str], float] = {}
        self._last: dict[tuple[str, str], tuple[int, float]] = {}  # by rule and node

    def _of_hour(self, hour: int, found: _Values) -> Iterator[None]:
        """From the records, since only InfluxDB keeps the summaries."""
        span = hour * _HOUR_MS, (hour + 1) * _HOUR_MS
        for piece in self._summaries.affected({gauge.id: span for gauge in self._site.gauges}):
            chain = Chain(self._site, self._store, quick=True)
            inputs = self._summaries.inputs(chain, piece)
            rows = self._summaries.rows(chain, piece, inputs)[schema.SUMMARY]
            for row in (row for row in rows if row["rev"] > 0 and row["t"] > span[0]):
                for rule in (rule for rule in _MEDIANS if _is_number(row[rule.field])):
                    found[rule.field, row["node"]].append(row[rule.field])
            yield

    def refresh(self) -> Iterator[None]:
        """Brings the medians up to date. That is slow at first, so it pauses often."""
        now, longest = instants.now(), max(rule.seconds for rule in _MEDIANS) * 1000
        hours = range((now - longest) // _HOUR_MS + 1, now // _HOUR_MS + 1)
        changed = False
        for hour in hours:
            age = _HOUR_MS if now - hour * _HOUR_MS > _SETTLED_MS else _REFRESH_MS
            if now - self._hours.get(hour, (0, {}))[0] > age:
                found: _Values = defaultdict(list)
                yield from self._of_hour(hour, found)
                self._hours[hour], changed = (now, found), True
        if changed:
            self._hours = {hour: self._hours[hour] for hour in hours}
            every: _Values = defaultdict(list)
            for _, found in self._hours.values():
                for key, values in found.items():
                    every[key] += values
            self._medians = {key: statistics.median(values) for key, values in every.items()}

    def firing(self, now: int) -> list[Alert]:
        since = now - 1000 * max(rule.seconds for rule in RULES if not rule.median)
        tables = (schema.STATUS, schema.GAUGE, schema.WEATHER)
        latest = {table: self._store.latest(table, since) for table in tables}
        found = []
        for rule in RULES:
            if rule.median:
                values = {n: v for (field, n), v in self._medians.items() if field == rule.field}
            else:
                # A value that goes missing, as when a hot sensor breaks, does not end an alert.
                for node, row in (pair for t in rule.tables for pair in latest[t].items()):
                    if (value := _value(rule, row)) is not None:
                        self._last[rule.name, node] = row["t"], value
                values = {
                    node: value
                    for (name, node), (time, value) in self._last.items()
                    if name == rule.name and now - time <= 1000 * rule.seconds
                }
            limit = rule.limit_at(self._site)
            nodes = [
                n for n in self._site.senders if n in values and _fails(rule, values[n], limit)
            ]
            if nodes or (rule.on_no_data and not values):
                found.append(Alert(rule, tuple(nodes)))
        return found
