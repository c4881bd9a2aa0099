"""The system under test: real nodes, Mosquitto, a store and two bridges, joined by cables."""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import tomlkit

from fluxgauge import instants
from fluxgauge.nodes.bytecode import image_for
from fluxgauge.simulator.nodes import MICROPYTHON, SimulatedNode
from fluxgauge.simulator.plant import simulated_setup
from fluxgauge.site.keys import secret
from fluxgauge.site.site_file import load_site
from soak.cable import Cable
from soak.ledger import Ledger
from support.servers import eventually
from support.stack import Stack
from support.supervised import Supervised

GAUGES = ("g1", "g2", "g3")
# The lowest and highest value of each channel, between which the signals jump at random.
FELT = {
    "gauge": ([-0.1, 298, 298, 290], [40, 302, 302, 296]),
    "weather": ([0, 0, -110, 290, 290, 290, 30], [900, 8, -20, 291, 291, 291, 60]),
}


class Node:
    def __init__(self, rig, name, lib, random):
        self.cables = [rig.cable(rig.broker.port)]
        setup = simulated_setup(rig.site, name)
        plain = SimulatedNode(rig.folder / "nodes" / name, lib, setup)
        plain.command = [*MICROPYTHON, str(lib / "witnessed.py")]
        plain.settings["broker"]["port"] = self.cables[0].port
        plain.settings["keepalive_s"] = 3  # so that a short freeze passes its deadline
        low, high = FELT[setup.settings["role"]]
        plain.load(random.uniform(low, high, (997, len(low))), instants.now(), real_time=True)
        image = image_for(setup.settings["board"], debug=True)  # the ledger needs its names
        self.board = Supervised(plain, rig.site, watchdog=False, image=image)
        self.start, self.kill, self.signal = self.board.start, self.board.kill, self.board.signal


class Bridge:
    def __init__(self, rig, name, options):
        self.cables = [rig.cable(server.port) for server in (rig.broker, rig.influx)]
        text = (rig.folder / "site.toml").read_text()
        for server, cable in zip((rig.broker, rig.influx), self.cables, strict=True):
            text = text.replace(str(server.port), str(cable.port))
        (site := rig.folder / f"{name}.toml").write_text(text)
        script = Path(__file__).with_name("serve.py")
        self._command = [sys.executable, script, "serve", "--site", site, "--name", name, *options]
        self.log, self.process = rig.folder / f"{name}.log", None

    def start(self):
        # Until it has set its handler, a step of its clock must not kill it.
        usual = signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        with open(self.log, "ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        signal.signal(signal.SIGUSR1, usual)

    def kill(self):
        if self.process:
            ended = self.process.poll()
            self.process.kill()
            self.process.wait()
            self.process = None
            assert ended is None, f"a bridge stopped by itself:\n{self.log.read_text()[-3000:]}"


class Rig(Stack):
    def __init__(self, folder, gauges, lib, seed, bridge_options=(), sqlite=False):
        super().__init__(folder, gauges, sampling={"sample_seconds": 0.1, "record_seconds": 0.1})
        if sqlite:
            document = tomlkit.parse((folder / "site.toml").read_text())
            document["store"] = {"kind": "sqlite"}
            (folder / "site.toml").write_text(tomlkit.dumps(document))
            self.site = load_site(folder)
        random = np.random.default_rng(seed)
        self.nodes = {name: Node(self, name, lib, random) for name in self.site.nodes}
        self.bridges = {name: Bridge(self, name, bridge_options) for name in ("east", "west")}

    def cable(self, to):
        self.callback((made := Cable(to)).close)
        return made

    def switch_on(self):
        for part in (*self.bridges.values(), *self.nodes.values()):
            self.callback(part.kill)
            part.start()
        for bridge in self.bridges.values():
            eventually(lambda b=bridge: "Connected to the broker" in b.log.read_text())
        self.drain()

    def drain(self):
        """Waits until each node has made records, and has receipts for all but three."""
        for node in self.nodes.values():
            eventually(lambda n=node: (s := n.board.ask())["made"] > 3 >= s["backlog"], 150)

    def switch_off(self):
        """Stops the nodes with nothing on their flash that is still to be delivered.

        The three records that `drain` allows may be on flash, waiting for their next try. Such a
        node is run again. If it has really lost them, no run delivers them, and the audit says so.
        """
        self.drain()
        for node in self.nodes.values():
            node.kill()
        for name in (owed := Ledger(self.folder / "nodes").undelivered()):
            print(f"{name} was stopped with {sorted(owed[name])} on flash, and is run again.")
            self.nodes[name].start()
            with suppress(AssertionError):
                eventually(lambda n=name: n not in Ledger(self.folder / "nodes").undelivered(), 40)
            self.nodes[name].kill()

    def rows(self):
        account = self.site.store.reader, secret(self.site, "influx_reader_password")
        found = self.influx.query(
            "SELECT * FROM gauge; SELECT * FROM weather", self.site.database, account
        )
        return [dict(zip(s["columns"], row, strict=True)) for s in found for row in s["values"]]
