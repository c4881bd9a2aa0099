"""The demo's site, and what its simulated instruments feel."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..files import write_text
from ..mapping.base.target import Aperture, Target
from ..site.node_sections import Gauge
from ..site.site_file import Site
from . import instruments
from .faults import NONE, Faults
from .heliostats import TARGET_M, Beam
from .weather import Weather

_SEED = 2012
_SERIAL = "SIM-"
# Eight gauges on two rings about the centre of a 2 m target.
_POSITIONS = (
    *((1.0, 1.3), (1.3, 1.0), (1.0, 0.7), (0.7, 1.0)),
    *((1.5, 1.5), (1.5, 0.5), (0.5, 0.5), (0.5, 1.5)),
)
TARGET = Target(width_m=TARGET_M, height_m=TARGET_M, aperture=Aperture(diameter_m=1.0))
TARGET_FILE = "simulated-target.toml"


def write_target(folder: Path) -> None:
    text = (
        f"[target]\nwidth_m = {TARGET_M}\nheight_m = {TARGET_M}\n\n[aperture]\ndiameter_m = 1.0\n"
    )
    if not (folder / TARGET_FILE).exists():
        write_text(folder / TARGET_FILE, text, own=True)


def _drawn(count: int) -> tuple[list[instruments.SimulatedGauge], np.random.Generator]:
    random = np.random.default_rng(_SEED)
    return [instruments.SimulatedGauge.drawn(random) for _ in range(count)], random


def simulated_gauges() -> list[Gauge]:
    drawn = zip(_drawn(len(_POSITIONS))[0], _POSITIONS, strict=True)
    return [
        Gauge(id=f"g{n}", serial=f"{_SERIAL}{n:03d}", sensitivity=gauge.sensitivity, x=x, y=y)
        for n, (gauge, (x, y)) in enumerate(drawn, 1)
    ]


def check_simulated(site: Site) -> None:
    """A real site must get no invented records, and no calibration fitted to them."""
    real = [gauge.id for gauge in site.gauges if not gauge.serial.startswith(_SERIAL)]
    if real or not site.gauges or not site.weather:
        problem = f"{real[0]} is a real gauge" if real else "it lacks gauges or a weather node"
        raise InputError(
            f"The demo cannot play {site.name}: {problem}. It needs serial numbers that begin with "
            f"{_SERIAL}. Make a site for it with `fluxgauge init --plant --simulated`."
        )


def flash_folder(site: Site) -> Path:
    return site.data_folder / "simulated-nodes"


def channels(site: Site, weather: Weather, beam: Beam | None = None) -> dict[str, pd.DataFrame]:
    """For each node. A gauge has the same faults of manufacture under any weather."""
    drawn, random = _drawn(len(site.gauges))
    water = instruments.cooling_water(weather.table, random)
    station = instruments.weather_station(weather.table, random)
    felt = {site.weather.id: station} if site.weather else {}
    for gauge, physics in zip(site.gauges, drawn, strict=True):
        stated = replace(physics, sensitivity=gauge.sensitivity)
        faults = NONE
        if beam and gauge.x is not None and gauge.y is not None:
            faults = Faults(beam=beam.flux(gauge.x, gauge.y), lit_hours=(0, 24))
        felt[gauge.id] = stated.channels(weather.table, water, random, faults)
    return felt
