"""Notices records that the store lacks, from the holes in each node's sequence numbers."""

import bisect
import itertools
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..store.base import Store
from ..store.schema import Table

log = logging.getLogger(__name__)

GRACE_S = 5.0
_LONGEST_WAIT_S = 3600
_MOST_BOOTS = 4
_MOST_RUNS = 512
_ONE_READ_MS = 600_000  # holes this close together are looked up with one query


@dataclass(slots=True)
class _Run:
    """Records in an unbroken row. `due` and `checks` are of the hole that follows it."""

    first: int
    last: int
    t_first: int
    t_last: int
    due: float = 0.0
    checks: int = 0


def _insert(runs: list[_Run], seq: int, t: int) -> None:
    at = bisect.bisect_right(runs, seq, key=lambda run: run.first)
    before, after = runs[at - 1] if at else None, runs[at] if at < len(runs) else None
    if before and seq <= before.last:
        return
    if before and seq == before.last + 1:
        run, at = before, at - 1
        run.last, run.t_last = seq, t
    else:
        run = _Run(seq, seq, t, t, time.monotonic() + GRACE_S)
        if before and after:
            run.due, run.checks = before.due, before.checks
        elif before:
            before.due, before.checks = run.due, 0
        runs.insert(at, run)
    if after and after.first == seq + 1:
        after.first, after.t_first = run.first, run.t_first
        del runs[at]


def _missing(runs: list[_Run]) -> int:
    return sum(b.first - a.last - 1 for a, b in itertools.pairwise(runs) if a.checks)


class Gaps:
    """A hole counts once the store confirms it, since another bridge may have had those records."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._nodes: dict[tuple[Table, str], dict[int, list[_Run]]] = {}
        self._written_off = 0
        self._lacking: dict[tuple[Table, str], int] = {}
        self.missing = 0

    def add(self, table: Table, node: str, records: Iterable[tuple[int, int, int]]) -> None:
        """Takes the boot, sequence number and time of records that are stored."""
        with self._lock:
            boots = self._nodes.setdefault((table, node), {})
            for boot, seq, t in records:
                runs = boots.get(boot)
                if runs and seq == runs[-1].last + 1:
                    runs[-1].last, runs[-1].t_last = seq, t
                elif boot:  # boot 0 is for rows that no node numbered
                    _insert(runs := boots.setdefault(boot, []), seq, t)
                    if len(runs) > _MOST_RUNS:
                        self._written_off += _missing(runs[:2])
                        del runs[0]
            while len(boots) > _MOST_BOOTS:
                self._written_off += _missing(boots.pop(next(iter(boots))))

    def _due(self, key: tuple[Table, str], now: float) -> list[list[int]]:
        """The spans of the holes that are to be looked up."""
        with self._lock:
            holes = sorted(
                sorted((a.t_last, b.t_first))
                for runs in self._nodes[key].values()
                for a, b in itertools.pairwise(runs)
                if a.due <= now
            )
        spans = holes[:1]
        for start, end in holes[1:]:
            if start - spans[-1][1] < _ONE_READ_MS:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([start, end])
        return spans

    def _confirm(self, key: tuple[Table, str], now: float) -> None:
        with self._lock:
            boots = self._nodes[key].values()
            for runs in boots:
                for run in runs[:-1]:
                    if run.due <= now:
                        run.checks += 1
                        run.due = now + min(GRACE_S * 2 ** min(run.checks, 20), _LONGEST_WAIT_S)
            lacking = sum(map(_missing, boots))
        if lacking > self._lacking.get(key, 0):
            text = "The store lacks %d records of %s. It will send those that its journal holds."
            log.warning(text, lacking, key[1])
        self._lacking[key] = lacking

    def check(self) -> Iterator[None]:
        """Brings `missing` up to date. Yields after each query."""
        for key in list(self._nodes):
            (table, node), now = key, time.monotonic()
            boot, seq, t = map(table.columns.index, ("boot", "seq", "t"))
            for start, end in self._due(key, now):
                for rows in self._store.chunks(table, {"node": node}, start - 1, end):
                    known = [row for row in rows if row[boot] in self._nodes[key]]
                    self.add(table, node, ((row[boot], row[seq], row[t]) for row in known))
                    yield
            self._confirm(key, now)
        self.missing = self._written_off + sum(self._lacking.values())
