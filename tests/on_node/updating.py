"""An update on a Pico W's 848 KiB of real LittleFS, with a full journal."""

import gc
import os
import sys

import vfs
from bench import KEY, SETTINGS, InstantClock, LittleFs, calibration, record

from fluxgauge_protocol import signing

TOPIC = "fluxgauge/v1/test/node/g1/update"


class Booted:
    """Goes through the loader, and builds the node from the image that it chooses."""

    def __init__(self):
        for name in list(sys.modules):
            if name.startswith(("fluxgauge_node", "fluxgauge_protocol", "fluxgauge_boot")):
                del sys.modules[name]
        if "/fluxgauge" in sys.path:
            sys.path.remove("/fluxgauge")
            vfs.umount("/fluxgauge")
        gc.collect()
        __import__("fluxgauge_boot").run(self._start)

    def _start(self):
        from fluxgauge_node import board, node, settings
        from fluxgauge_node.storage.state import State

        assert node.__file__.startswith("/fluxgauge/")
        self.state = State()
        self.state.failures = 0
        made = board.Board(settings.load())
        made.clock = InstantClock()
        gc.threshold(-1)
        self.node = node.Node(made, self.state)

    def hear(self, topic, payload):
        self.node.link._deliver(topic.encode(), payload)
        return self.node.status()

    def receipt(self, boot=None):
        topic = TOPIC.replace("update", "receipt")
        body = '{"v":1,"boot":%d,"seqs":[[0,0]]}' % (boot or self.state.boot)
        return self.hear(topic, signing.sign(KEY, topic, body.encode()))


def prepared(records):
    import json

    with open("old.image", "rb") as file:
        image = file.read()
    disk = LittleFs(212, 256)
    for name, content in (
        ("image.a", image),
        ("settings.json", json.dumps(dict(SETTINGS, image="image.a", build="old", update=5))),
        ("calibration.a", calibration(3)),
        ("fluxgauge_boot.mpy", bytes(3000)),
        ("main.py", bytes(600)),
        ("boot.py", bytes(600)),
    ):
        with open(name, "wb") as file:
            file.write(content)
    booted = Booted()
    for seq in range(records):
        booted.node.journal.add(record(seq, booted.state.boot))
    booted.node.journal.commit()
    return disk


def whole_update(messages):
    booted = Booted()
    for message in messages:
        booted.node.link._deliver(TOPIC.encode(), message.encode())
    Booted().receipt()


def cut_at_every_write(messages, first, step):
    """Gives how often each outcome came."""
    disk = prepared(12000)
    image, before = disk.image(), Booted().node.status()
    assert before["journal_percent"] == 100
    outcomes, cut = {}, first
    while True:
        disk.power_on(image)
        disk.flash.writes_left = cut
        whole_update(messages)
        finished = disk.flash.writes_left >= 0
        disk.power_on()
        booted = Booted()
        said = booted.node.status()
        assert (said["rev"], said["backlog"]) == (3, before["backlog"]), (cut, said)
        outcome = said["firmware"].split("+")[1] + " " + said["update_state"]
        assert outcome != "old rolled_back" or said["update_detail"]
        outcomes[outcome] = outcomes.get(outcome, 0) + 1
        if finished:
            assert outcome == "new kept"
            return outcomes
        cut += step


def heard(*sessions):
    """Each session is a boot, and its messages. Gives the status at the end of each."""
    prepared(0)
    said = []
    for messages in sessions:
        booted = Booted()
        for message in messages:
            if message in ("receipt", "old receipt"):
                booted.receipt(booted.state.boot - (message != "receipt"))
            else:
                booted.hear(TOPIC, message.encode())
        said.append(dict(booted.node.status(), files=os.listdir()))
    return said
