"""A simulated site: a node for each instrument of a site file, all on one clock."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxgauge_protocol.records import CHANNELS

from ..errors import FluxgaugeError
from ..nodes.board_settings import NodeSetup, node_setup
from ..site.site_file import Site
from .instruments import at_minutes
from .nodes import SimulatedNode, copy_firmware

_PATIENCE_S = 90
_MOST_BACKLOG = 24
_INSTRUMENTS = {
    "pyranometer_uv": 8.5,
    "pyrgeometer_uv": 3.9,
    "humidity_per_volt": 100.0,
    "anemometer": {"signal": "voltage", "slope": 25.0, "offset": 0.0},
}


def simulated_setup(site: Site, node: str) -> NodeSetup:
    """As for a real node, but a simulated weather station has every instrument."""
    setup = node_setup(site, node)
    return replace(setup, settings=setup.settings | _INSTRUMENTS)


class Plant:
    """`channels` gives what each node's instruments feel, by the minute from the time `start`."""

    def __init__(
        self,
        site: Site,
        channels: dict[str, pd.DataFrame],
        start: int,
        folder: Path,
        cpython: bool = False,
    ) -> None:
        self._channels = channels
        self._start = self.now = start
        periods = site.sampling.milliseconds()
        self._sample_ms, self._record_ms = periods["sample_ms"], periods["record_ms"]
        copy_firmware(folder / "_lib")
        self.nodes = {
            node: SimulatedNode(
                folder / node, folder / "_lib", simulated_setup(site, node), cpython
            )
            for node in site.nodes
        }
        self._gauges = [self.nodes[gauge.id] for gauge in site.gauges]
        self._weather = self.nodes[site.weather.id] if site.weather else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes.values():
            node.power_off()

    def power_on(self, until: int, real_time: bool = False) -> None:
        """Boots the nodes with signals that last to `until`, and waits for them to connect."""
        times = np.arange(self.now, until, self._sample_ms) + self._sample_ms
        for name, node in self.nodes.items():
            table = self._channels[name][list(CHANNELS[node.settings["role"]])]
            node.load(at_minutes(table, (times - self._start) / 60_000), self.now, real_time)
            node.power_on()
        self._wait(lambda state: state["online"], "did not connect to the broker")

    def run(self, until: int) -> Iterator[int]:
        """Lets time pass a record at a time, as fast as the host stores. Yields each new time."""
        while self.now + self._record_ms <= until:
            self.now += self._record_ms
            command = {"until": self.now + self._sample_ms * 7 // 8}
            if self._weather:
                self._weather.ask(**command)
                command["weather"] = self.now
            for gauge in self._gauges:
                gauge.tell(**command)
            for gauge in self._gauges:
                gauge.answer()
            self._wait(lambda state: state["backlog"] < _MOST_BACKLOG, "gets no receipts")
            yield self.now

    def settle(self) -> None:
        """Waits until every record has its receipt."""
        self._wait(lambda state: state["backlog"] == 0, "gets no receipts")

    def _wait(self, done: Callable[[dict[str, Any]], bool], failure: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        for name, node in self.nodes.items():
            while not done(node.state):
                if time.monotonic() > deadline:
                    raise FluxgaugeError(f"The simulated node {name} {failure}.")
                time.sleep(0.005)
                node.ask()
