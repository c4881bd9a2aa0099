"""The compiled firmware on 64-bit MicroPython, whose pointers are twice a board's size."""

import json

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes.board_settings import node_setup
from fluxgauge.nodes.bytecode import image_for
from fluxgauge.nodes.push import push
from support import campaigns, interpreter
from support.servers import Mosquitto
from support.sites import T0, make_site


def main(folder):
    print(f"  an image: {len(image_for('pico_w')) / 1024:.0f} KiB")
    lib = interpreter.compiled_library(folder / "lib")
    with Mosquitto(folder / "broker") as broker:
        site = make_site(folder, broker)
        (folder / "settings.json").write_text(json.dumps(node_setup(site, "g1").settings))
        push(site, "g1", campaigns.calibration(), force=True, wait=0)
        with Bridge(site) as bridge:
            bridge.connection.wait()
            run = interpreter.call(lib, folder, "endurance", "publishes", T0, 100, heap="192K")
            allocated = interpreter.call(lib, folder, "endurance", "allocations", T0 + 10**7)
    print(f"  heap in use, the chip models' too: {run['marks'][-1][0] / 1024:.0f} of 192 KiB")
    print(f"  allocated for each sample, the chip models' too: {allocated / 1024:.1f} KiB")
