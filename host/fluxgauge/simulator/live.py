"""Keeps a simulated site running in real time, so that there is something to watch."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from .. import instants
from ..bridge.service import Bridge
from ..site.site_file import Site
from ..web import USUAL_ADDRESS
from ..web.server import LivePage
from . import demo_site, heliostats, nodes
from .beam_run import publish_dni
from .plant import Plant
from .weather import generated

_HOURS = 3  # of signals around noon, which the boards play in a loop
_FIRST_MINUTE = 630
_HASTE = 3  # the demo's test is played again and again, so many times as fast
_CHECK_S = 1.0
_DNI_EVERY_MS = 5000


def run_live(
    site: Site,
    running: Callable[[LivePage], None] = lambda page: None,
    *,
    page: str | None = None,
    cpython: bool = False,
) -> int:
    """Calls `running` once the nodes are online. Ends at Ctrl-C, and gives how much was stored.

    Without the address of a `page`, the usual port is tried, and then any free one.
    """
    demo_site.check_simulated(site)
    weather = generated(1, seed=1)
    rows = weather.table.iloc[_FIRST_MINUTE:][: _HOURS * 60].reset_index(drop=True)
    minutes = (3 + _HASTE * np.arange(len(rows), dtype=float)) % heliostats.RUN_MINUTES
    rows, beam = heliostats.under_cloud(rows, minutes)
    felt = demo_site.channels(site, replace(weather, table=rows), beam)
    record_ms = site.sampling.milliseconds()["record_ms"]
    start, published = instants.now() // record_ms * record_ms, 0
    cpython = cpython or not nodes.has_micropython()
    bridge = Bridge(site, "demo")
    with suppress(KeyboardInterrupt), bridge, ExitStack() as stack:
        served = stack.enter_context(LivePage(site, page or USUAL_ADDRESS, bridge.is_busy))
        if not served.url and not page:
            served = stack.enter_context(LivePage(site, "0", bridge.is_busy))
        plant = stack.enter_context(Plant(site, felt, start, demo_site.flash_folder(site), cpython))
        bridge.connection.wait()
        plant.power_on(start + _HOURS * 3_600_000, real_time=True)
        running(served)
        while True:
            if instants.now() - published > _DNI_EVERY_MS:
                publish_dni(site, bridge, beam, start, published := instants.now())
            bridge.wait(_CHECK_S)
            for node in plant.nodes.values():
                node.ask()  # raises if it has stopped
    return bridge.counters.stored
