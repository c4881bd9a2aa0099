"""Everything that was measured in a run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from .. import instants
from ..calibration.alignment import LONGEST_PERIOD_MS
from ..calibration.health import checks
from ..errors import InputError
from ..mapping.base.target import Target
from ..mapping.gauges.method import Gauges
from ..measurement import daylight, marks, power
from ..measurement.beam import FIRST_REACH_MS, beam_flux
from ..measurement.chain import Chain, Span
from ..measurement.columns import taken
from ..measurement.marks import Run
from ..measurement.power import Step
from ..measurement.target import target_at, without_points
from ..measurement.weather import Sampled
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..site.stores import open_store
from ..store.base import Columns, as_frame
from . import readings
from .readings import GaugeFigures

DNI_U = 0.015  # a pyrheliometer of the first class, in the field
_DNI_RANGE = (1.0, 1500.0)

_SHOWN = ("t", "period_ms", "flags", "rev", "serial", "flux", "flux_u", "checks")
_ENOUGH = 0.9  # of a run, for a mean to stand for the whole
# A beam raises these as a rule, and each record's uncertainty allows for them.
_USUAL_FLAGS = flags.FLUX_EXTRAPOLATED | flags.CONDITIONS_EXTRAPOLATED | flags.SKY_ESTIMATED
_USUAL_FLAGS |= flags.TRANSIENT | flags.NO_WATER_RATE


@dataclass(frozen=True, eq=False, kw_only=True)
class RunSummary:
    """The result of `measure_run`. NaN stands for what cannot be said."""

    site: str
    run: Run  # with an end, even if it is still going on
    gauges: dict[str, GaugeFigures]
    records: dict[str, pd.DataFrame] = field(repr=False)
    beam: Gauges | None = None  # the mean map, without the daylight
    steps: tuple[Step, ...] = ()
    daylight: str | None = None  # the weakest of `daylight.METHODS` that a gauge needed
    dni_w_m2: float = math.nan
    dni_series: Sampled | None = field(default=None, repr=False)
    mirror_m2: float | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # why a figure is missing

    def __repr__(self) -> str:
        beam = self.beam.map if self.beam else "no map"
        counts = f"{len(self.gauges)} gauges, {len(self.warnings)} warnings"
        return f"<RunSummary {self.run.name!r}: {beam}, {counts}>"

    left_out: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the map, and why
    setup: tuple[str, ...] = ()  # the later statements of the set-up's history that were used
    as_recorded: bool = False

    @property
    def seconds(self) -> float:
        return (self.run.last - self.run.start) / 1000

    def _scaled(self, factor: float, share_u: float = 0.0) -> tuple[float, float, float, float]:
        """The power times a factor: its value, its standard uncertainty and its 95% interval."""
        if not self.beam:
            return math.nan, math.nan, math.nan, math.nan
        flux_map = self.beam.map
        value, ends = flux_map.power_w * factor, np.array(flux_map.power_interval_w) * factor
        low, high = value + np.hypot(ends - value, 2 * share_u * value) * (-1, 1)
        return value, math.hypot(flux_map.power_u_w * factor, share_u * value), max(low, 0), high

    @property
    def energy_j(self) -> tuple[float, float, float, float]:
        """Its value, its standard uncertainty, and the two ends of its 95% interval."""
        return self._scaled(self.seconds)

    @property
    def optical_efficiency(self) -> tuple[float, float, float, float]:
        """The power on the target over the direct sunlight on the mirrors' area; as `energy_j`."""
        return self._scaled(1 / (self.dni_w_m2 * (self.mirror_m2 or math.nan)), DNI_U)

    @property
    def peak_concentration(self) -> tuple[float, float]:
        """The mean map's peak over the direct normal irradiance, and its standard uncertainty."""
        if not self.beam:
            return math.nan, math.nan
        peak = self.beam.map.beam.peak
        u = math.hypot(self.beam.peak_u_w_m2, DNI_U * peak)
        return peak / self.dni_w_m2, u / self.dni_w_m2


def _dni(series: Sampled, span: tuple[int, int]) -> tuple[float, list[str]]:
    mean, coverage = series.mean(*span)
    if coverage >= _ENOUGH and mean >= _DNI_RANGE[0]:
        return mean, []
    held = f"it for only {coverage:.0%} of the run" if 0 < coverage < _ENOUGH else "none"
    return math.nan, [
        "Concentration and efficiency need the direct normal irradiance, and the store has "
        f"{held}. Publish it as dni in the weather, or give its mean with --dni."
    ]


def _doubts(gauges: Mapping[str, GaugeFigures]) -> Iterator[str]:
    for check, meaning in checks.MEANINGS.items():
        if counts := {
            name: one.checks[check] for name, one in gauges.items() if check in one.checks
        }:
            each = ", ".join(f"{name} in {count} records" for name, count in counts.items())
            yield f"The check {check} failed for {each}: {meaning}."
    for name, one in gauges.items():
        if math.isnan(one.flux):
            yield f"{name} has no flux in this run."
        elif one.coverage < power.WELL_COVERED:
            yield (
                f"{name} has a flux for {one.coverage:.0%} of the run. Its uncertainty is widened, "
                "and its peak may have been missed."
            )
        if raised := [flag for flag in one.flags if flag not in flags.names(_USUAL_FLAGS)]:
            yield f"{name} has records flagged {', '.join(raised)}."
        if len(one.revisions) > 1:
            yield f"{name} changed its calibration during the run."
        if any(revision["verdict"] == "unfit" for revision in one.revisions):
            yield f"{name} ran a calibration that was judged unfit."


def _results(chain: Chain, run: Run) -> dict[str, tuple[Gauge, Columns]]:
    """For each gauge that was in service or has records, those whose period touches the run."""
    found = {}
    for gauge in chain.records.gauges:
        if run.concerns((gauge.id, *gauge.formerly)):
            # As far as the beam will want them, which also holds the record at the run's end.
            rows = chain.read(gauge, run.start - FIRST_REACH_MS, run.last + FIRST_REACH_MS)
            if not (rows["t"] >= run.last).any():
                rows = chain.read(gauge, run.start - FIRST_REACH_MS, run.last + LONGEST_PERIOD_MS)
            rows = taken(rows, (rows["t"] > run.start) & (rows["t"] - rows["period_ms"] < run.last))
            if len(rows["t"]) or chain.setups.value(gauge.id, "listed", run.last):
                found[gauge.id] = gauge, rows
    if all(np.isnan(rows["flux"]).all() for _, rows in found.values()):
        failed = {
            name: int(np.bitwise_or.reduce(rows["checks"], initial=0))
            for name, (_, rows) in found.items()
        }
        why = "".join(
            f" In {name}, {checks.explained(bits)}." for name, bits in failed.items() if bits
        )
        raise InputError(
            f'The store has no flux in "{run.name}", from {instants.iso(run.start)} to '
            f"{instants.iso(run.last)}.{why or ' Check its times and their zone.'}"
        )
    return found


def _as_table(rows: Columns) -> pd.DataFrame:
    """`t` is each record's time, and `middle` that of its period."""
    table = as_frame({name: rows[name] for name in _SHOWN})
    return table.assign(t=rows["t"], middle=rows["t"] - rows["period_ms"] / 2)


def _with_beam(chain: Chain, found: RunSummary, given: Target | None, one_aim: bool) -> RunSummary:
    """With the map, or else with a first note that says why there is none."""
    span: Span = found.run.start, found.run.last
    target = target_at(chain.setups, sum(span) / 2, given)
    if problem := chain.setups.problem:
        if not target:
            raise InputError(problem)
        said = f"{problem} Until that is put right, the last good set-up counts."
        found = replace(found, warnings=(*found.warnings, said))
    if not target:
        why = "There is no map, since neither the site file nor --target names one."
        return replace(found, notes=(why, *found.notes))
    others = {gauge.id for gauge in chain.records.gauges} - found.gauges.keys()
    target = without_points(target, others)
    gauges = {
        name: replace(one, place_m=target.places.get(name)) for name, one in found.gauges.items()
    }
    found, warnings = replace(found, gauges=gauges), list(found.warnings)
    if any(
        span[0] < time < span[1] for time in chain.setups.cuts([None, *gauges], ["place", "target"])
    ):
        warnings.append(
            "A gauge or the target was moved during the run. The map has them as in its middle."
        )
    try:
        mean = power.mean_beam(beam_flux(chain, target, span, as_run=True), target, span, one_aim)
    except InputError as error:
        why = f"There is no map: {str(error)[:1].lower()}{str(error)[1:]}"
        return replace(found, notes=(why, *found.notes))
    notes = list(found.notes)
    if mean.snapshot.daylight == daylight.METHODS[daylight.REFERENCE]:
        notes.append(
            "The store has no pause of the beam near this run, so the reference is taken for the "
            "daylight. Nothing shows that the gauges agree with it, and the interval is wider."
        )
    return replace(
        found,
        beam=mean.fitted,
        steps=mean.steps,
        daylight=mean.snapshot.daylight,
        left_out={name: tuple(checks.names(bits)) for name, bits in mean.snapshot.left_out.items()},
        warnings=(*warnings, *mean.fitted.warnings),
        notes=tuple(notes),
    )


def measure_run(
    site: Site,
    name: str,
    *,
    target: Target | None = None,
    dni: float | None = None,
    mirror_m2: float | None = None,
    one_aim: bool = False,
    as_recorded: bool = False,
) -> RunSummary:
    """Works out what was measured in a run.

    Args:
        site: The site, from `load_site`.
        name: The run's name. One that is still going on is taken up to now.
        target: From `read_target`; by default, the site's own as it was during the run.
        dni: The run's mean direct normal irradiance [W/m²], in place of the stored one.
        mirror_m2: The area of the mirrors, in place of the one that the run was marked with.
        one_aim: All heliostats are known to aim at one point, as for `map_gauges`.
        as_recorded: Take each flux as it was stored, and ignore what `recompute` and `setup` said
            afterwards.

    Returns:
        The `gauges`' figures, and with a target the `beam`, its `steps` and its `energy_j`.

    Raises:
        InputError: There is no such run, or it holds no flux.
        StoreError: The store cannot be used.
    """
    marks.check_mirror(mirror_m2)
    if dni is not None and not _DNI_RANGE[0] <= dni <= _DNI_RANGE[1]:
        raise InputError("The direct normal irradiance must be from 1 to 1500 W/m².")
    with open_store(site) as store:
        chain, run = Chain(site, store, as_recorded=as_recorded), marks.find(store, name)
        warnings = [f"{run.name} is still going on, so this is up to now."] * (run.end is None)
        run = replace(run, end=run.last)
        span, read = (run.start, run.last), _results(chain, run)
        series = chain.weather.sampled("dni", *span)
        dni, notes = _dni(series, span) if dni is None else (dni, [])
        swing = power.swing_of({name: rows for name, (_, rows) in read.items()})
        gauges = {
            name: readings.figures(chain, *both, span, dni, swing) for name, both in read.items()
        }
        used = chain.setups.used(gauges, *span)
        found = RunSummary(
            site=site.name,
            run=run,
            gauges=gauges,
            records={name: _as_table(rows) for name, (_, rows) in read.items()},
            dni_w_m2=dni,
            dni_series=series if len(series.times) else None,
            mirror_m2=mirror_m2 or run.mirror_m2,
            warnings=(*warnings, *_doubts(gauges)),
            notes=tuple(notes),
            setup=tuple(f"{s.what()}, {s.when()} (change {c.number})" for s, c in used),
            as_recorded=as_recorded,
        )
        found = _with_beam(chain, found, target, one_aim)
    notes = list(found.notes)
    if found.beam and not found.mirror_m2:
        notes.append("The optical efficiency needs the mirrors' area. Give it with --mirror-area.")
    if found.optical_efficiency[2] > 1:
        text = "The optical efficiency is over 100%. Check the mirror area and the irradiance."
        found = replace(found, warnings=(*found.warnings, text))
    return replace(found, notes=tuple(notes))
