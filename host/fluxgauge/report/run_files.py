"""A run's figures as JSON and as lines of text."""

import math
from dataclasses import asdict
from typing import Any

from .. import __version__, instants
from ..mapping.base.description import with_uncertainty
from ..measurement import daylight
from ..runs.summary import RunSummary
from . import map_files

_J_PER_KWH = 3.6e6


def summary(found: RunSummary) -> dict[str, Any]:
    """What `run report --json` prints. NaN or None stands for what cannot be said."""
    beam = map_files.summary(found.beam.map) if found.beam else None
    energy, efficiency = found.energy_j, found.optical_efficiency
    course = [
        {"time": instants.iso(step.end)}
        | {key: getattr(step.beam, key, None) for key in ("power_w", "power_u_w", "centroid_m")}
        for step in found.steps
    ]
    shared = ("power_w", "power_u_w", "power_interval_w", "centroid_m", "aperture_share")
    return {
        "site": found.site,
        **found.run.described(),
        "seconds": found.seconds,
        "gauges": {name: asdict(figures) for name, figures in found.gauges.items()},
        **{key: beam[key] if beam else None for key in shared},
        "energy_j": energy[0],
        "energy_u_j": energy[1],
        "energy_interval_j": energy[2:] if beam else None,
        "dni_w_m2": found.dni_w_m2,
        "mirror_m2": found.mirror_m2,
        "peak_concentration": found.peak_concentration[0],
        "peak_concentration_u": found.peak_concentration[1],
        "optical_efficiency": efficiency[0],
        "optical_efficiency_u": efficiency[1],
        "optical_efficiency_interval": None if math.isnan(efficiency[0]) else efficiency[2:],
        "daylight": found.daylight,
        "left_out": found.left_out,
        "setup": found.setup,
        "as_recorded": found.as_recorded,
        "map": beam,
        "course": course,
        "warnings": found.warnings,
        "notes": found.notes,
        "fluxgauge": __version__,
    }


def _with_interval(figure: tuple[float, ...], scale: float, unit: str) -> str:
    value, u, *ends = (number * scale for number in figure)
    low, high = (with_uncertainty(end, u).split(" ±")[0] for end in ends)
    return f"{with_uncertainty(value, u)}{unit} (95%: {low} to {high})"


def described(found: RunSummary) -> dict[str, str]:
    """The figures for people, by their labels. Those that cannot be said are left out."""
    minutes, seconds = divmod(round(found.seconds), 60)
    rows = {"Start": instants.iso(found.run.start), "Length": f"{minutes} min {seconds} s"}
    if found.beam:
        flux_map = found.beam.map
        power = (flux_map.power_w, flux_map.power_u_w, *flux_map.power_interval_w)
        rows["Mean power"] = _with_interval(power, 1e-3, " kW")
        rows["Energy"] = _with_interval(found.energy_j, 1 / _J_PER_KWH, " kWh")
        peak = with_uncertainty(flux_map.beam.peak / 1e3, found.beam.peak_u_w_m2 / 1e3)
        rows["Peak of the map"] = f"{peak} kW/m²"
        places = zip(flux_map.beam.centroid_m, found.beam.centroid_u_m, strict=True)
        rows["Centroid"] = ", ".join(with_uncertainty(*place) for place in places) + " m"
        rows["Daylight"] = daylight.METHOD_TEXT[found.daylight or "included"]
        if aperture := flux_map.target.aperture:
            rows["In the aperture"] = f"{flux_map.share_inside(aperture):.0%}"
    if not math.isnan(found.dni_w_m2):
        rows["Direct sunlight"] = f"{found.dni_w_m2:.0f} W/m²"
    if not math.isnan(found.peak_concentration[0]):
        rows["Peak concentration"] = with_uncertainty(*found.peak_concentration)
    if not math.isnan(found.optical_efficiency[0]):
        rows["Mirror area"] = f"{found.mirror_m2:g} m²"
        rows["Optical efficiency"] = _with_interval(found.optical_efficiency, 100, "%")
    return rows | {"Corrected with": _corrected_with(found)}


def _corrected_with(found: RunSummary) -> str:
    """Such as "revision 2 (g1, g2); the factory constant (g3)"."""
    users: dict[str, list[str]] = {}
    for name, one in found.gauges.items():
        for rev in (revision["rev"] for revision in one.revisions):
            users.setdefault(f"revision {rev}" if rev else "the factory constant", []).append(name)
    each = [f"{what} ({', '.join(names)})" for what, names in users.items()]
    return "; ".join(each if len(each) > 1 else users) + ", as recorded" * found.as_recorded


def _cell(value: float, style: str) -> str:
    return "–" if math.isnan(value) else format(value, style)


def _flux(value: float, u: float) -> str:
    return "–" if math.isnan(value) else with_uncertainty(value, u)


def gauge_table(found: RunSummary) -> list[list[str]]:
    """With its headings first."""
    rows = [["Gauge", "Mean [W/m²]", "Peak [W/m²]", "Variation", "Suns", "Covered"]]
    for name, one in found.gauges.items():
        rows.append(
            [
                *(name, _flux(one.flux, one.flux_u), _flux(one.peak, one.peak_u)),
                *(_cell(one.variation, ".1%"), _cell(one.concentration, ".2f")),
                f"{one.coverage:.0%}",
            ]
        )
    return [row[:4] + row[5:] for row in rows] if math.isnan(found.dni_w_m2) else rows


def comparison(runs: list[RunSummary]) -> list[list[str]]:
    """A column for each run, with the headings first."""
    columns = [
        described(found)
        | {f"{n} [W/m²]": _flux(one.flux, one.flux_u) for n, one in found.gauges.items()}
        for found in runs
    ]
    labels = dict.fromkeys(label for one in sorted(columns, key=len)[::-1] for label in one)
    rows = [[label, *(column.get(label, "–") for column in columns)] for label in labels]
    return [["Run", *(found.run.name for found in runs)], *rows]
