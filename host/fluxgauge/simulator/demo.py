"""The whole loop on simulated gauges: log uncorrected, fit, push, and log corrected."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from .. import instants
from ..calibration.alignment import milliseconds
from ..calibration.result import Calibration
from ..errors import InputError
from ..files import PathLike, write_text
from ..fleet.bridge import Bridge
from ..fleet.embedded_broker import free_port
from ..fleet.new_site import create_site
from ..fleet.node_sections import Gauge
from ..fleet.push import push
from ..fleet.site import Site
from ..fleet.stores import open_store
from ..fleet.upkeep import fit_site
from ..report.demo_page import write_demo_page
from ..report.story import GaugeStory, Story
from ..store import schema
from . import instruments, nodes
from .plant import Plant
from .weather import MINUTES_A_DAY, Weather, generated

Progress = Callable[[str, float], None]  # a stage, and the share of it that is done

DAYS = 10
_SAMPLING = {"sample_seconds": 150, "record_seconds": 600, "weather_max_age_seconds": 900}
_RECORD_MS = _SAMPLING["record_seconds"] * 1000
_SAMPLE_MS = _SAMPLING["sample_seconds"] * 1000
_SEED = 2012
# Eight gauges on two rings about the centre of a 2 m target.
_POSITIONS = (
    *((1.0, 1.3), (1.3, 1.0), (1.0, 0.7), (0.7, 1.0)),
    *((1.5, 1.5), (1.5, 0.5), (0.5, 0.5), (0.5, 1.5)),
)
_MARKER = ".fluxgauge-demo"
_MADE_HERE = ("site.toml", "site.keys", "site-data", "nodes", "demo.html")


def _clear(folder: Path) -> None:
    """Removes an earlier demo, and nothing that a demo did not make."""
    present = [folder / name for name in _MADE_HERE if (folder / name).exists()]
    if present and not (folder / _MARKER).exists():
        raise InputError(f"{present[0]}: the demo would replace this. Name another --dir.")
    write_text(folder / _MARKER, "`fluxgauge demo` replaces its files here each time it runs.\n")
    for path in present:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _build(folder: Path, weather: Weather) -> tuple[Site, dict[str, pd.DataFrame]]:
    random = np.random.default_rng(_SEED)
    drawn = [instruments.SimulatedGauge.drawn(random) for _ in _POSITIONS]
    gauges = [
        Gauge(id=f"g{n}", serial=f"SIM-{n:03d}", sensitivity=gauge.sensitivity, x=x, y=y)
        for n, (gauge, (x, y)) in enumerate(zip(drawn, _POSITIONS, strict=True), 1)
    ]
    sections = {"broker": {"port": free_port()}, "sampling": _SAMPLING}
    site = create_site(folder / "site.toml", "demo", gauges, sections)
    water = instruments.cooling_water(weather.table, random)
    channels = {"weather": instruments.weather_station(weather.table, random)}
    for gauge, physics in zip(gauges, drawn, strict=True):
        channels[gauge.id] = physics.channels(weather.table, water, random)
    return site, channels


def _log(plant: Plant, until: int, stage: str, progress: Progress) -> None:
    begun = plant.now
    for now in plant.run(until):
        progress(stage, (now - begun) / (until - begun))
    plant.settle()


def _fit_and_push(site: Site, start: int, progress: Progress) -> dict[str, Calibration | str]:
    """Each gauge's calibration, or why it has none."""
    results: dict[str, Calibration | str] = {}
    for gauge, fitted in fit_site(site, start=start):
        try:
            if isinstance(fitted, InputError):
                raise fitted
            pushed = push(site, gauge, fitted.calibration, wait=60)
            results[gauge] = fitted.calibration if pushed.state == "applied" else str(pushed.detail)
        except InputError as error:
            results[gauge] = str(error)
        progress("Fitting and pushing", len(results) / len(site.gauges))
    return results


def _truth(weather: Weather, start: int, times: np.ndarray) -> np.ndarray:
    """The true flux, averaged over the instants at which each record was sampled."""
    instants_ms = times[:, None] - np.arange(0, _RECORD_MS, _SAMPLE_MS) - start
    minutes = np.arange(len(weather.table))
    return np.asarray(np.interp(instants_ms / 60_000, minutes, weather.table["irradiance"]).mean(1))


def run_demo(
    folder: PathLike = "fluxgauge-demo",
    weather: Weather | None = None,
    progress: Progress = lambda stage, share: None,
    *,
    cpython: bool = False,
) -> Story:
    """Plays the story in `folder`, and leaves a site there with its store and a page of plots."""
    folder = Path(folder)
    weather = weather or generated(DAYS)
    days = len(weather.table) // MINUTES_A_DAY
    length = days * instants.DAY_MS
    start = weather.start or (instants.now() - length) // _RECORD_MS * _RECORD_MS
    first_days = min(days - 1, round(0.6 * days))
    middle, end = start + first_days * instants.DAY_MS, start + length
    _clear(folder)
    site, channels = _build(folder, weather)

    cpython = cpython or not nodes.has_micropython()
    with Bridge(site) as bridge, Plant(site, channels, start, folder / "nodes", cpython) as plant:
        bridge.connection.wait()
        plant.power_on(end)
        _log(plant, middle, "Logging uncorrected", progress)
        results = _fit_and_push(site, start, progress)
        _log(plant, end, "Logging corrected", progress)
        states = {name: node.state for name, node in plant.nodes.items()}

    gauges = []
    with open_store(site) as store:
        stored = len(store.read(schema.WEATHER, {"node": "weather"}, start, end))
        for gauge in site.gauges:
            rows = store.read(schema.GAUGE, {"node": gauge.id}, start, end)
            times, result = milliseconds(rows.index), results[gauge.id]
            rows = rows.assign(truth=_truth(weather, start, times), later=times > middle)
            calibration, problem = (None, result) if isinstance(result, str) else (result, None)
            rev = states[gauge.id]["rev"]
            gauges.append(GaugeStory(gauge.id, gauge.serial, rev, calibration, problem, rows))
    story = Story(
        folder=folder,
        runtime=states["weather"]["runtime"],
        weather=weather.origin,
        days=(first_days, days - first_days),
        record_minutes=_RECORD_MS / 60_000,
        made=sum(state["made"] for state in states.values()),
        stored=stored + sum(len(gauge.records) for gauge in gauges),
        gauges=gauges,
        notes=[*weather.notes, *(f"{g.id}: {g.problem}" for g in gauges if g.problem)],
    )
    write_demo_page(story)
    return story
