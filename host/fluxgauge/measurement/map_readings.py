"""The gauges' results as the `map` commands take them."""

import itertools
from dataclasses import replace

import numpy as np

from fluxgauge_protocol import flags

from ..calibration.health import checks
from ..errors import InputError
from ..instants import iso
from ..mapping.base.target import Target
from ..mapping.gauges.method import Gauges
from ..mapping.gauges.readings import MAX_GAP_MS, MAX_PERIODS, History, Trace
from . import power, records
from .beam import NO_BEAM, BeamFlux, beam_flux
from .chain import Chain, Span
from .columns import raised
from .target import target_at, without_points

_DOUBTFUL = flags.UNCALIBRATED | flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT | flags.AIR_FAULT


def newest_time(chain: Chain) -> int:
    if (time := records.newest_time(chain.store)) is None:
        raise InputError(f"The store of the site {chain.setups.site.name} holds no readings yet.")
    return time


def _placed(chain: Chain, given: Target, span: Span) -> Target:
    target = target_at(chain.setups, sum(span) / 2, given)
    if not (target and any(gauge.id in target.places for gauge in chain.records.gauges)):
        raise InputError(
            f"No gauge of the site {chain.setups.site.name} has a place. Give each x and y in the "
            "site file, or its id under [points] in the target file."
        )
    return target


def total_flux(chain: Chain, given: Target, span: Span) -> tuple[Target, History]:
    """Returns the target of that time, and all that fell on its gauges, daylight included.

    The readings reach a minute beyond the span. Their notes name each gauge that is in doubt.
    """
    target, traces, notes = _placed(chain, given, span), {}, []
    later = []  # gauges that were added to the site afterwards
    name = f"The store of the site {chain.setups.site.name}"
    for gauge in (gauge for gauge in chain.records.gauges if gauge.id in target.places):
        rows = chain.read(gauge, span[0] - MAX_GAP_MS, span[1] + MAX_GAP_MS)
        if not len(rows["t"]) and not chain.setups.value(gauge.id, "listed", span[1]):
            later.append(gauge.id)
            continue
        if failed := checks.against_the_gauge(rows["checks"].tolist()):
            notes.append(checks.left_out(gauge.id, failed))
            continue
        flux = np.where(rows["checks"] & checks.OF_THE_GAUGE, np.nan, rows["flux"])
        # A record is the mean of the period that ends at its time.
        traces[gauge.id] = Trace.of(rows["t"] - rows["period_ms"] / 2, flux, rows["flux_u"])
        doubts = [
            *flags.names(raised(rows["flags"]) & _DOUBTFUL),
            *checks.names(raised(rows["checks"])),
        ]
        notes += [f"{gauge.id} has readings flagged {', '.join(doubts)}."] if doubts else []
    if not any(len(trace.times) for trace in traces.values()):
        said = f"Its newest reading is from {iso(newest_time(chain))}. Check the time and its zone."
        raise InputError(" ".join([f"{name} has no flux at that time. {said}", *notes]))
    return without_points(target, later), History(name, traces, True, tuple(notes))


def _lit(chain: Chain, target: Target, span: Span, as_run: bool) -> BeamFlux:
    """Whoever asks for a map says that a beam was on, even if it is too weak to be found."""
    beam = beam_flux(chain, target, span, as_run=as_run)
    found = any((rows["method"] != NO_BEAM).any() for rows in beam.gauges.values())
    return beam if found or as_run else beam_flux(chain, target, span, as_run=True)


def whole_span(chain: Chain, start: int | None, end: int | None) -> Span:
    """Returns the span, with the time of the first or the newest record for an open end."""
    end = newest_time(chain) if end is None else end
    if start is None:
        firsts = (next(chain.results(gauge, None, end), None) for gauge in chain.records.gauges)
        start = min(
            (int((r["t"] - r["period_ms"])[r["timed"]].min(initial=end)) for r in firsts if r),
            default=end,
        )
    return start, end


def map_beam(
    chain: Chain, given: Target, span: Span, *, as_run: bool, one_aim: bool
) -> tuple[Gauges, str | None]:
    """Returns the map of the beam alone, and how its daylight was found.

    The span is that of a run, or any other, or one instant if its two ends are the same.
    """
    target, history = total_flux(chain, given, span)
    if span[0] == span[1]:
        beam = _lit(chain, target, (span[0] - MAX_GAP_MS, span[1] + MAX_GAP_MS), as_run=False)
        snapshot = beam.nearest(span[0], MAX_GAP_MS)
        if snapshot.daylight is None and snapshot.readings:
            raise InputError(
                f"No beam was on the gauges at {iso(span[0])}. Give another time with --at."
            )
        fitted, notes = power.map_of(snapshot, target, one_aim), history.chosen(span[0])[1]
    else:
        mean = power.mean_beam(_lit(chain, target, span, as_run), target, span, one_aim)
        fitted, snapshot, notes = mean.fitted, mean.snapshot, history.chosen(None, *span)[1]
    # Which gauges are left out is the beam's to say, since it knows how long it was on.
    notes = [note for note in notes if "is left out of the map" not in note]
    return replace(fitted, warnings=(*notes, *fitted.warnings)), snapshot.daylight


def beam_course(chain: Chain, given: Target, span: Span, step_ms: int) -> list[power.Step]:
    """Returns the beam in each step of the span that has records."""
    moved = (time // step_ms * step_ms for time in chain.setups.moves())
    edges = sorted({*span, *(time for time in moved if span[0] < time < span[1])})
    steps: list[power.Step] = []
    for part in itertools.pairwise(edges):
        target = _placed(chain, given, part)
        beam = beam_flux(chain, target, part).within(part)
        if len(steps) + len(beam.step_ends(step_ms)) > MAX_PERIODS:
            raise InputError(
                f"A series has at most {MAX_PERIODS:,} periods. Give a longer --every or a shorter "
                "span."
            )
        steps += power.course(beam, target, step_ms)
    return steps
