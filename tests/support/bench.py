"""The firmware on MicroPython, with real Mosquitto and the real bridge."""

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes.push import push
from fluxgauge.simulator.nodes import SimulatedNode
from fluxgauge.simulator.plant import simulated_setup
from support import campaigns
from support.campaigns import PAPER
from support.servers import Mosquitto, eventually
from support.sites import T0, make_site

FELT = [0.5, 300.0, 300.2, 295.0]


class Bench:
    def __init__(self, folder, lib, stack, **sections):
        self.folder, self._lib, self.stack = folder, lib, stack
        self.broker = stack.enter_context(Mosquitto(folder / "broker"))
        self.site = make_site(folder, self.broker, **sections)
        self.now = T0

    def bridge(self):
        bridge = self.stack.enter_context(Bridge(self.site))
        bridge.connection.wait()
        return bridge

    def node(self, name="g1", real_time=False, felt=FELT, cpython=False, **settings):
        """Not yet powered."""
        setup = simulated_setup(self.site, name)
        node = SimulatedNode(self.folder / name, self._lib, setup, cpython)
        node.settings.update(settings)
        node.load([felt], T0, real_time)
        self.stack.callback(node.power_off)
        return node

    def run(self, node, seconds, **more):
        self.now += 1000 * seconds
        return node.ask(until=self.now + 900, **more)

    def calibrate(self, **changes):
        calibration = campaigns.calibration(**{"coefficients": PAPER, "ranges": {}} | changes)
        return push(self.site, "g1", calibration, force=True, wait=60)


def online(node):
    eventually(lambda: node.ask()["online"])
    return node


def settled(node):
    eventually(lambda: node.ask()["backlog"] == 0, 120)
