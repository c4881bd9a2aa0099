"""The whole loop on simulated gauges: log uncorrected, fit, push, log corrected, and run a test."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .. import instants
from ..bridge.service import Bridge
from ..calibration.alignment import milliseconds
from ..calibration.result import Calibration
from ..derived.rebuild import derivations, summarize
from ..errors import InputError
from ..files import PathLike, write_text
from ..measurement.chain import Chain
from ..measurement.records import newest_time
from ..messaging.embedded_broker import free_port
from ..nodes.push import push
from ..recalibration.refit import fit_site
from ..report.demo_page import write_demo_page
from ..report.story import GaugeStory, Story
from ..site.creation import create_site
from ..site.node_sections import Sampling
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import as_frame
from . import beam_run, demo_site, nodes
from .plant import Plant
from .weather import MINUTES_A_DAY, Weather, generated

Progress = Callable[[str, float], None]  # a stage, and the share of it that is done

DAYS = 10
_SAMPLING = {"sample_seconds": 150, "record_seconds": 600, "weather_max_age_seconds": 900}
_RECORD_MS = _SAMPLING["record_seconds"] * 1000
_SAMPLE_MS = _SAMPLING["sample_seconds"] * 1000
_MARKER = ".fluxgauge-demo"
_MADE_HERE = ("site.toml", "site.keys", "site-data", "demo.html", "run.html", demo_site.TARGET_FILE)


def _clear(folder: Path) -> None:
    """Removes an earlier demo, and nothing that a demo did not make."""
    present = [folder / name for name in _MADE_HERE if (folder / name).exists()]
    if present and not (folder / _MARKER).exists():
        raise InputError(f"{present[0]}: the demo would replace this. Name another --dir.")
    write_text(folder / _MARKER, "`fluxgauge demo` replaces its files here each time it runs.\n")
    for path in present:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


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


def new_demo_site(folder: PathLike) -> Site:
    """On the embedded broker and SQLite. It takes the place of an earlier demo in `folder`."""
    _clear(Path(folder))
    demo_site.write_target(Path(folder))
    sections = {"broker": {"port": free_port()}, "target": demo_site.TARGET_FILE}
    return create_site(Path(folder, "site.toml"), "demo", demo_site.simulated_gauges(), sections)


def has_history(site: Site) -> bool:
    """Raises InputError for a site that is not simulated."""
    demo_site.check_simulated(site)
    with open_store(site) as store:
        return newest_time(store) is not None


def _check_unplayed(site: Site, start: int) -> None:
    if has_history(site) or any(Registry(site).numbers(gauge.id) for gauge in site.gauges):
        raise InputError(
            f"{site.name} has records or calibrations already. Give --live to carry on from them, "
            "or make a site with another name."
        )
    days = site.store.retention_days
    if days and start < instants.now() - (days - 1) * instants.DAY_MS:
        raise InputError(
            f"The demo's records begin at {instants.iso(start)}, which retention_days = {days} "
            "does not keep. Take that key out of the site file."
        )


def run_demo(
    site: Site,
    weather: Weather | None = None,
    progress: Progress = lambda stage, share: None,
    *,
    cpython: bool = False,
) -> Story:
    """Plays the story through the site's broker and store, and leaves a page of plots beside it."""
    weather = weather or generated(DAYS)
    days = len(weather.table) // MINUTES_A_DAY
    length = days * instants.DAY_MS
    test_day = beam_run.TestDay.after(site, weather)
    morning, test = test_day.lead * 60_000, beam_run.MINUTES * 60_000
    start = weather.start or (instants.now() - length - morning - test) // _RECORD_MS * _RECORD_MS
    first_days = min(days - 1, round(0.6 * days))
    middle, end = start + first_days * instants.DAY_MS, start + length
    _check_unplayed(site, start)
    site = site.model_copy(update={"sampling": Sampling.model_validate(_SAMPLING)})
    folder, station = site.folder, next(reversed(site.nodes))
    channels = {
        node: pd.concat([rows[: days * MINUTES_A_DAY], test_day.channels[node]], ignore_index=True)
        for node, rows in demo_site.channels(site, weather).items()
    }
    flash = demo_site.flash_folder(site)
    shutil.rmtree(flash, ignore_errors=True)

    cpython = cpython or not nodes.has_micropython()
    with Bridge(site, "demo") as bridge, Plant(site, channels, start, flash, cpython) as plant:
        bridge.connection.wait()
        plant.power_on(end + morning)
        _log(plant, middle, "Logging uncorrected", progress)
        results = _fit_and_push(site, start, progress)
        _log(plant, end + morning, "Logging corrected", progress)
        states = {name: node.state for name, node in plant.nodes.items()}
    if derivations(site):
        summarize(site, start, end + morning)
    run, made = beam_run.play(site, test_day, end, cpython, partial(progress, "Running a test"))

    gauges = []
    with open_store(site) as store:
        stored = store.count(schema.WEATHER, {"node": station})
        stored += sum(store.count(schema.GAUGE, {"node": gauge.id}) for gauge in site.gauges)
        for gauge in site.gauges:
            rows = as_frame(Chain(site, store, as_recorded=True).read(gauge, start, end))
            times, result = milliseconds(rows.index), results[gauge.id]
            rows = rows.assign(truth=_truth(weather, start, times), later=times > middle)
            calibration, problem = (None, result) if isinstance(result, str) else (result, None)
            rev = states[gauge.id]["rev"]
            gauges.append(GaugeStory(gauge.id, gauge.serial, rev, calibration, problem, rows))
    story = Story(
        folder=folder,
        runtime=states[station]["runtime"],
        weather=weather.origin,
        days=(first_days, days - first_days),
        record_minutes=_RECORD_MS / 60_000,
        made=made + sum(state["made"] for state in states.values()),
        stored=stored,
        run=run,
        gauges=gauges,
        notes=[*weather.notes, *(f"{g.id}: {g.problem}" for g in gauges if g.problem)],
    )
    write_demo_page(story)
    return story
