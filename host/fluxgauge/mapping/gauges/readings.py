"""Gauges' readings through time, and their values at an instant or over a span."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...instants import iso
from ..base.grid import Array
from ..base.target import Target
from .method import BeamEstimate, Reading, estimate_beam

MAX_GAP_MS = 60_000
MAX_PERIODS = 100_000


@dataclass(frozen=True, eq=False)
class Trace:
    """One gauge's finite readings, in order of time [Unix ms]."""

    times: Array
    flux: Array
    flux_u: Array

    @classmethod
    def of(cls, times: Array, flux: Array, flux_u: Array) -> "Trace":
        known = np.flatnonzero(np.isfinite(flux))
        order = known[np.argsort(times[known], kind="stable")]
        return cls(times[order].astype(float), flux[order], flux_u[order])

    def within(self, start: float, end: float) -> slice:
        first, last = np.searchsorted(self.times, [start, end], "right")
        return slice(int(first), int(last))


@dataclass(frozen=True)
class History:
    source: str
    traces: Mapping[str, Trace]
    timed: bool = True
    notes: tuple[str, ...] = ()

    @property
    def extent(self) -> tuple[int, int]:
        times = [t for trace in self.traces.values() for t in (*trace.times[:1], *trace.times[-1:])]
        if not times:
            raise InputError(f"{self.source}: no gauge has a reading.")
        return int(min(times)), int(max(times))

    def at(self, time: float) -> dict[str, Reading]:
        """Between the readings on each side, of those within a minute. Others are left out."""
        found = {}
        for name, trace in self.traces.items():
            near = trace.within(time - MAX_GAP_MS - 1, time + MAX_GAP_MS)
            if near.start < near.stop:
                values = (
                    np.interp(time, trace.times[near], v[near]) for v in (trace.flux, trace.flux_u)
                )
                found[name] = Reading(*map(float, values))
        return found

    def over(self, start: float | None = None, end: float | None = None) -> dict[str, Reading]:
        """The means for start < time <= end. A calibration's error does not average out."""
        found = {}
        for name, trace in self.traces.items():
            rows = trace.within(
                -math.inf if start is None else start, math.inf if end is None else end
            )
            if rows.start < rows.stop:
                stated = trace.flux_u[rows][np.isfinite(trace.flux_u[rows])]
                u = float(stated.mean()) if stated.size else math.nan
                found[name] = Reading(float(trace.flux[rows].mean()), u)
        return found

    def chosen(
        self, at: int | None, start: int | None = None, end: int | None = None
    ) -> tuple[dict[str, Reading], list[str]]:
        """The readings at an instant, or else over a span, and what the user should know."""
        if not self.timed and (start, end) != (None, None):
            raise InputError(f"{self.source}: its readings have no times. Leave out the span.")
        first, last = self.extent
        found = self.at(at) if at is not None and self.timed else self.over(start, end)
        if not found:
            raise InputError(
                f"{self.source}: no reading at that time. The readings run from {iso(first)} to "
                f"{iso(last)}. Check the time and its zone."
            )
        notes = [*self.notes, *(f"{n} has no reading then." for n in self.traces if n not in found)]
        brightest = self.traces[max(found, key=lambda name: found[name].flux)]
        flux = brightest.flux[brightest.within(start or -math.inf, end or math.inf)]
        if at is None and flux.std() > 0.1 * abs(flux.mean()):
            notes.append(
                "The flux changes by over 10% in this span, so the map is of its mean. "
                "For one time, give --at."
            )
        return found, notes

    def beams(
        self, target: Target, period_ms: int, start: int | None = None, end: int | None = None
    ) -> Iterator[tuple[int, BeamEstimate | None]]:
        """The beam in each period that has readings, with the time at which the period ends."""
        first, last = self.extent
        times = np.concatenate([trace.times for trace in self.traces.values()])
        after, until = first - 1 if start is None else start, last + 1 if end is None else end
        ends = np.unique(np.ceil(times[(times > after) & (times <= until)] / period_ms)) * period_ms
        if not self.timed or len(ends) > MAX_PERIODS:
            raise InputError(
                f"{self.source}: a series needs times, and at most {MAX_PERIODS:,} periods. "
                "Give a longer --every or a shorter span."
            )
        for time in ends:
            found = self.over(max(time - period_ms, after), min(time, until))
            flux, flux_u = np.transpose([(one.flux, one.flux_u) for one in found.values()])
            yield int(time), estimate_beam(target.positions(list(found)), flux, flux_u, target)
