"""Everything that was measured in a run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from .. import instants
from ..errors import InputError
from ..mapping.base.target import Target
from ..mapping.gauges.method import FEWEST_GAUGES, Gauges, Reading
from ..mapping.gauges.readings import History
from ..measurement import marks
from ..measurement.map_readings import with_site_gauges
from ..measurement.marks import Run
from ..readers.maps.target_file import read_target
from ..site.site_file import Site
from ..site.stores import open_store
from ..store.base import Store
from . import power, readings, sunlight
from .power import Step
from .readings import GaugeFigures
from .sunlight import Sampled

DNI_U = 0.015  # a pyrheliometer of the first class, in the field
_DNI_RANGE = (1.0, 1500.0)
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
    daylight: str | None = None  # "reference", "before the run" or "included"
    dni_w_m2: float = math.nan
    dni_series: Sampled | None = field(default=None, repr=False)
    mirror_m2: float | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # why a figure is missing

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
    for name, one in gauges.items():
        if math.isnan(one.flux):
            yield f"{name} has no flux in this run."
        elif one.coverage < 0.98:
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


def _with_beam(
    site: Site, store: Store, found: RunSummary, target: Target, one_aim: bool
) -> RunSummary:
    span = found.run.start, found.run.last
    records = {
        name: rows
        for name, rows in found.records.items()
        if name in target.places and rows["flux"].notna().any()
    }
    if len(records) < FEWEST_GAUGES:
        raise InputError(
            f"it needs {FEWEST_GAUGES} gauges with a position and a flux, and {len(records)} have "
            "both."
        )
    traces, daylight = sunlight.less_daylight(site, store, records, *span)
    history = History(found.run.name, traces)
    means = {}
    for name, mean in history.over().items():
        # What the gauge's gaps added to its uncertainty holds for the beam's share too.
        gapped = found.gauges[name].flux_u ** 2 - float(records[name]["flux_u"].mean()) ** 2
        means[name] = Reading(mean.flux, math.sqrt(mean.flux_u**2 + max(gapped, 0)))
    period = max(round(rows["period_ms"].median()) for rows in records.values())
    steps = power.course(history, target, span, max(period, 1000))
    beam, stretched = power.mean_map(means, target, steps, daylight, one_aim)
    warnings = [*found.warnings, *beam.warnings, *stretched]
    if (covered := max(found.gauges[name].coverage for name in records)) < 0.98:
        low, high = (end / beam.map.power_w for end in beam.map.power_interval_w)
        top = max((step.beam.power_w for step in steps if step.beam), default=0) / beam.map.power_w
        admits = low * covered, high * (covered + (1 - covered) * max(top, 1))
        beam = replace(beam, map=replace(beam.map, admits=admits))
        warnings.append(
            f"No gauge has more than {covered:.0%} of the run. The interval holds anything from no "
            "beam to the strongest one in the rest."
        )
    return replace(found, beam=beam, steps=tuple(steps), daylight=daylight, warnings=(*warnings,))


def measure_run(
    site: Site,
    name: str,
    *,
    target: Target | None = None,
    dni: float | None = None,
    mirror_m2: float | None = None,
    one_aim: bool = False,
) -> RunSummary:
    """Works out what was measured in a run.

    Args:
        site: The site, from `load_site`.
        name: The run's name. One that is still going on is taken up to now.
        target: From `read_target`; by default, the one that the site file names.
        dni: The run's mean direct normal irradiance [W/m²], in place of the stored one.
        mirror_m2: The area of the mirrors, in place of the one that the run was marked with.
        one_aim: All heliostats are known to aim at one point, as for `map_gauges`.

    Returns:
        The `gauges`' figures, and with a target the `beam`, its `steps` and its `energy_j`.

    Raises:
        InputError: There is no such run, or it holds no flux.
        StoreError: The store cannot be used.
    """
    marks.check_mirror(mirror_m2)
    if dni is not None and not _DNI_RANGE[0] <= dni <= _DNI_RANGE[1]:
        raise InputError("The direct normal irradiance must be from 1 to 1500 W/m².")
    if target is None and site.target:
        target = read_target(site.folder / site.target)
    with open_store(site) as store:
        run = marks.find(store, name)
        warnings = [f"{run.name} is still going on, so this is up to now."] * (run.end is None)
        run = replace(run, end=run.last)
        span = run.start, run.last
        records = {
            gauge.id: readings.read(site, store, gauge, *span)
            for gauge in (*site.gauges, *site.retired)
            if run.concerns((gauge.id, *gauge.formerly))
        }
        records = {n: rows for n, rows in records.items() if n in site.nodes or len(rows)}
        if not any(rows["flux"].notna().any() for rows in records.values()):
            raise InputError(
                f'The store has no flux in "{run.name}", from {instants.iso(span[0])} to '
                f"{instants.iso(span[1])}. Check its times and their zone."
            )
        series = sunlight.stored(site, store, "dni", *span)
        dni, notes = _dni(series, span) if dni is None else (dni, [])
        swing, known = readings.swing_of(records), {g.id: g for g in (*site.gauges, *site.retired)}
        gauges = {
            name: readings.figures(site, known[name], rows, span, dni, swing)
            for name, rows in records.items()
        }
        found = RunSummary(
            site=site.name,
            run=run,
            gauges=gauges,
            records=records,
            dni_w_m2=dni,
            dni_series=series if len(series.times) else None,
            mirror_m2=mirror_m2 or run.mirror_m2,
            warnings=(*warnings, *_doubts(gauges)),
        )
        if target is None:
            notes.insert(0, "There is no map, since neither the site file nor --target names one.")
        else:
            target = with_site_gauges(target, site)
            try:
                found = _with_beam(site, store, found, target, one_aim)
            except InputError as error:
                notes.insert(0, f"There is no map: {str(error)[:1].lower()}{str(error)[1:]}")
    if found.beam and not found.mirror_m2:
        notes.append("The optical efficiency needs the mirrors' area. Give it with --mirror-area.")
    if found.optical_efficiency[2] > 1:
        text = "The optical efficiency is over 100%. Check the mirror area and the irradiance."
        found = replace(found, warnings=(*found.warnings, text))
    return replace(found, notes=tuple(notes))
