"""The demo's test run: heliostats on the calibrated gauges, logged more finely than the days."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import sleep
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol import VERSION, fields, topics

from ..bridge.service import Bridge
from ..derived.rebuild import derivations, summarize
from ..measurement.marks import add_run
from ..report.run_page import write_run_report
from ..report.story import RunStory
from ..runs.summary import measure_run
from ..site.node_sections import Sampling
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from . import demo_site, heliostats
from .heliostats import RUN_MINUTES, Beam
from .plant import Plant
from .weather import Weather

NAME = "four-heliostats"
LEAD_MINUTES = 10  # logged finely before the run, so that the nodes know the water's rate again
MINUTES = LEAD_MINUTES + RUN_MINUTES
_NOTE = "Simulated. Four heliostats come onto the target one after another, and a cloud passes."
_SAMPLING = {"sample_seconds": 10, "record_seconds": 30}


def publish_dni(site: Site, bridge: Bridge, beam: Beam, start: int, time: int) -> None:
    """As a pyrheliometer's logger would. Minute zero of `beam` is at `start`."""
    minute = (time - start) / 60_000 % len(beam.dni)
    dni = round(float(np.interp(minute, np.arange(len(beam.dni)), beam.dni)), 1)
    message = fields.dumps({"v": VERSION, "t": time, "dni": dni})
    bridge.connection.publish(topics.weather(site.name), message)


@dataclass(frozen=True)
class TestDay:
    """From midnight on. The fine logging begins at the minute `lead`."""

    channels: dict[str, pd.DataFrame]
    beam: Beam
    lead: int

    @classmethod
    def after(cls, site: Site, weather: Weather) -> Self:
        rows, begins = heliostats.sunniest_day(weather.table)
        rows, beam = heliostats.under_cloud(rows, np.arange(len(rows), dtype=float) - begins)
        channels = demo_site.channels(site, replace(weather, table=rows), beam)
        return cls(channels, beam, begins - LEAD_MINUTES)


def _wait_for_dni(site: Site, count: int) -> None:
    with open_store(site) as store:
        for _ in range(600):
            if store.count(schema.WEATHER, {"node": schema.SUN}) >= count:
                return
            sleep(0.05)


def play(
    site: Site, day: TestDay, midnight: int, cpython: bool, progress: Callable[[float], None]
) -> tuple[RunStory, int]:
    """Gives the run, and how many records the nodes made."""
    site = site.model_copy(update={"sampling": Sampling.model_validate(_SAMPLING)})
    first = midnight + day.lead * 60_000
    start, end = first + LEAD_MINUTES * 60_000, first + MINUTES * 60_000
    felt = {node: rows.iloc[day.lead :] for node, rows in day.channels.items()}
    flash = demo_site.flash_folder(site)
    with Bridge(site, "demo") as bridge, Plant(site, felt, first, flash, cpython) as plant:
        bridge.connection.wait()
        plant.power_on(end)
        for now in plant.run(end):
            progress((now - first) / (end - first))
        plant.settle()
        # Sent afterwards, since the stepped nodes take each broadcast as their cue to go on.
        for time in (times := range(first, end + 1, 30_000)):
            publish_dni(site, bridge, day.beam, midnight, time)
        _wait_for_dni(site, len(times))
        made = sum(node.state["made"] for node in plant.nodes.values())
    add_run(site, NAME, start, end, note=_NOTE, mirror_m2=heliostats.MIRRORS_M2)
    if derivations(site):
        summarize(site, first, end)
    found = measure_run(site, NAME, target=None if site.target else demo_site.TARGET)
    page = site.folder / "run.html"
    write_run_report(page, found)
    minutes = np.linspace(start - midnight, end - midnight, 1000) / 60_000
    power = day.beam.power()
    return RunStory(
        found, float(np.interp(minutes, np.arange(len(power)), power).mean()), page
    ), made
