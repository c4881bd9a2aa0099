"""A thermocouple taken alone, as on a slug calorimeter or a plate thermometer."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..base import ledger as ledgers
from ..base.evidence import Course, Curve
from ..base.grid import Array
from ..base.ledger import Ledger, Separation, Span, running_sum
from ..base.slab import Slab, heat_taken
from ..base.sunlight import Known
from ..base.target import Backing
from .conduction import Plate
from .stages import Solved, at_rest, spans_of, stage_of, surface_share
from .thermocouples import FEWEST_SAMPLES, Channels, Onset

_HOT = 0.3  # of the flux is radiated. Radiation then shows the flux whatever the heat capacity.
_GROWTH_U = 0.3  # of the heat capacity, over the whole rise
_BLANKET = Backing(
    thickness_m=0.025, conductivity_w_m_k=0.1, density_kg_m3=150, specific_heat_j_kg_k=1000
)
_MOST_VALUES = 4000
_NO_RADIATION_TO = 500  # K


def _ledger(times: Array, rise: Array, noise: float, plate: Plate, hot: bool) -> Ledger:
    target = plate.target
    stored = plate.metal.heat_stored(plate.ambient)(rise) * target.needed("thickness_m")
    radiated = replace(plate, convection=0).loss(rise, plate.emissivity)
    radiated, exposed = running_sum(times, radiated), running_sum(times, rise)
    gained = stored + radiated + (heat_taken(target.backing, times, rise) if target.backing else 0)
    record = Ledger(times, gained, plate.faces * exposed, noise * plate.capacity)
    if not hot:
        return record
    soaked = heat_taken(_BLANKET, times, rise) - Slab(_BLANKET).conductance * exposed
    missing = np.c_[_GROWTH_U * stored * rise / rise.max() / 2, soaked]
    return replace(record, stored=stored, radiated=radiated, missing=missing)


def _record(channels: Channels, number: int) -> tuple[Array, Array, float]:
    """The readings without their gaps, as means of a few if there are very many, and the noise."""
    known = np.isfinite(channels.values[:, number])
    both = np.c_[channels.times, channels.values[:, number]][known]
    group = 1 + len(both) // _MOST_VALUES
    times, values = both[: len(both) // group * group].reshape(-1, group, 2).mean(1).T
    return times, values, float(channels.noise[number]) / math.sqrt(group)


def _notes(found: Separation, plate: Plate, rise: Array) -> list[str]:
    notes = []
    if abs(found.capacity - 1) > 0.05:
        notes.append(
            f"The plate's heat capacity comes out as {found.capacity:.0%} of the target file's, so "
            "the flux rests on what it radiates when hot. Check the thickness and the "
            "emissivities, and describe any [backing]."
        )
    if not plate.emissivity and plate.ambient + rise.max() > _NO_RADIATION_TO:
        notes.append("The plate gets hot, and the target file gives no emissivity_front. Add it.")
    return notes


def _one(
    channels: Channels,
    number: int,
    plate: Plate,
    onsets: list[Onset],
    window: float | None,
    known: Known,
) -> list[Solved]:
    name, (times, values, noise) = channels.names[number], _record(channels, number)
    rise = values - at_rest(channels, onsets[0])[number]
    fastest = plate.capacity * np.percentile(np.abs(np.gradient(rise, times)), 99)
    hot = replace(plate, convection=0).loss(rise, plate.emissivity).max() > _HOT * fastest
    described = plate.emissivity and len(plate.metal.specific_heat) > 1
    spans: list[Span] = []
    for onset, _, end in spans_of(channels, onsets, window, None if hot or described else np.inf):
        inside = times[(times > onset.time + onset.blur) & (times <= end)]
        crossed = inside[inside > onset.time + onset.blur + plate.crossing_s / 2]
        inside = crossed if len(crossed) > max(len(inside) / 2, FEWEST_SAMPLES) else inside
        if len(inside) < FEWEST_SAMPLES - 1:
            if spans:
                break
            raise InputError(
                f"The stage that starts at {onset.time:g} s has only {len(inside)} readings. "
                "Give a longer --window, or other times with --onset."
            )
        spans.append(Span(inside[0], inside[-1], inside[0] - onset.time - onset.blur))
    record = _ledger(times, rise, noise, plate, hot and window is None)
    ends = np.interp([(span.start, span.end) for span in spans], times, rise)
    falling = [at for at in range(1, len(spans)) if ends[at, 1] < ends[at, 0]]
    spans, found = ledgers.with_cooling(record, spans, falling, known)
    air = replace(plate, convection=found.convection)
    loss = air.loss_coefficient() * plate.faces / surface_share(plate.target)
    solved: list[Solved] = []
    for onset, span, spell in zip(onsets, spans, found.spells, strict=False):
        u = math.hypot(spell.mean_u, spell.hidden_u)
        stage = stage_of(air, onset.time, span.end, spell.mean, loss)
        stage = replace(stage, loss_coefficient_u_w_m2_k=found.convection_u)
        middles = (spell.times[1:] + spell.times[:-1]) / 2
        measured = np.interp(spell.times, times, rise)
        notes = []
        if not solved:
            share = u / (abs(spell.mean) + 1e-30)
            notes = _notes(found, plate, rise) + ledgers.doubts(found, share)
        solved.append(
            Solved(
                stage,
                np.array([spell.mean]),
                None,
                notes,
                found.steady,
                np.array([u]),
                (Course(name, "W/m²", middles, spell.flux, spell.flux_u),),
                (Curve(name, spell.times, measured, measured - spell.residuals / plate.capacity),),
            )
        )
    return solved


def each_alone(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, known: Known
) -> list[Solved]:
    """Each thermocouple as if it had a plate of its own. A stage's figures are the hottest's."""
    each = [_one(channels, at, plate, onsets, window, known) for at in range(len(channels.names))]
    solved = []
    for stage in zip(*each, strict=False):
        points = np.concatenate([one.points for one in stage])
        solved.append(
            replace(
                stage[int(np.abs(points).argmax())],
                points=points,
                points_u=np.concatenate([one.points_u for one in stage]),
                courses=tuple(one.courses[0] for one in stage),
                curves=tuple(one.curves[0] for one in stage),
            )
        )
    return solved
