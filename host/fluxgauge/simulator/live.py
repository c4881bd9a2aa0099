"""Keeps a simulated site running in real time, so that there is something to watch."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from .. import instants
from ..bridge.service import Bridge
from ..site.site_file import Site
from . import demo_site, nodes
from .plant import Plant
from .weather import generated

_DAYS = 1  # of signals, which the boards play in a loop
_MORNING_MS = 9 * 3_600_000  # so that the sun is up, whatever the hour
_CHECK_S = 1.0


def run_live(
    site: Site, running: Callable[[], None] = lambda: None, *, cpython: bool = False
) -> int:
    """Calls `running` once the nodes are online. Ends at Ctrl-C, and gives how much was stored."""
    demo_site.check_simulated(site)
    weather = generated(_DAYS + 1, seed=1)
    later = weather.table.iloc[_MORNING_MS // 60_000 :].reset_index(drop=True)
    felt = demo_site.channels(site, replace(weather, table=later))
    start = instants.now() // 60_000 * 60_000
    cpython = cpython or not nodes.has_micropython()
    bridge = Bridge(site, "demo")
    with (
        suppress(KeyboardInterrupt),
        bridge,
        Plant(site, felt, start, demo_site.flash_folder(site), cpython) as plant,
    ):
        bridge.connection.wait()
        plant.power_on(start + _DAYS * instants.DAY_MS, real_time=True)
        running()
        while True:
            bridge.wait(_CHECK_S)
            for node in plant.nodes.values():
                node.ask()  # raises if it has stopped
    return bridge.counters.stored
