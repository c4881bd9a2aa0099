"""Proposes a run where gauges read more than the sun alone can give."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from fluxgauge_protocol import flags

from .. import instants
from ..measurement import marks
from ..measurement.marks import PROPOSED, RUN, Run
from ..store.base import Row, Store

log = logging.getLogger(__name__)

BEAM_W_M2 = 2000.0  # at a cloud's edge, sunlight reaches about 1600
_PAUSE_MS = 600_000  # a shorter one, as under a cloud, does not end a run
_FILING_S = 10.0

Span = tuple[int, int]


def lit_spans(records: Iterable[Row]) -> list[Span]:
    return [
        (row["t"] - row["period_ms"], row["t"])
        for row in records
        if (row["flux"] or 0) > BEAM_W_M2 and not row["flags"] & flags.CLOCK_UNSET
    ]


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start - joined[-1][1] <= _PAUSE_MS:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def _name(start: int) -> str:
    return time.strftime("beam-%Y%m%d-%H%M%S", time.gmtime(start // 1000))


def propose(store: Store, lit: Iterable[Span]) -> None:
    """Adds proposals, or stretches those nearby. One that the user removed stays removed."""
    spans = _joined(lit)
    known = marks.every(store) if spans else []
    for start, end in spans:
        if any(r.kind == RUN and not r.removed and r.overlaps(start, end) for r in known):
            continue
        around = start - _PAUSE_MS - 1, end + _PAUSE_MS + 1
        near = [r for r in known if r.key.startswith("beam-") and r.overlaps(*around)]
        if not near:
            # Its key follows from the records, so that two bridges mostly make the same one.
            run = marks.save(store, Run(_name(start), PROPOSED, start, end, key=_name(start)))
            log.info("A beam was on at %s. It is proposed as %s.", instants.iso(start), run.name)
            continue
        # Late records can join two proposals into one.
        first, *others = sorted(near, key=lambda run: run.removed)
        whole = min(start, *(r.start for r in near)), max(end, *(r.last for r in near))
        if whole != (first.start, first.end):
            marks.save(store, replace(first, start=whole[0], end=whole[1]))
        for other in (other for other in others if not other.removed):
            marks.save(store, replace(other, removed=True))
        known = marks.every(store)


class Proposals:
    """Gathers the lit records on the bridge's thread, and files them on another."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._filing = threading.Lock()
        self._lit: list[Span] = []
        self._filed = -float("inf")

    def note(self, records: Iterable[Row]) -> None:
        if lit := lit_spans(records):
            with self._lock:
                self._lit = _joined(self._lit + lit)

    def file_if_due(self) -> Iterator[None]:
        if self._lit and time.monotonic() - self._filed > _FILING_S:
            self.file()
        yield

    def file(self) -> None:
        with self._filing:
            lit = self._lit
            propose(self._store, lit)
        self._filed = time.monotonic()
        with self._lock:
            self._lit = [span for span in self._lit if span not in lit]
