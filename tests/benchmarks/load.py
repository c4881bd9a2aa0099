"""Records from many nodes, sent to a broker as cheaply as can be, and the servers to take them."""

import json
import socket
import struct
from contextlib import contextmanager
from random import Random

from support.influx import Influx
from support.servers import Mosquitto
from support.sites import make_site, record, topic

DATABASE = "fluxgauge_test"


def varied(seq, node, random=Random(0), **changes):  # noqa: B008 - one stream for the whole run
    names = ("t_water_in", "t_water_out", "t_air", "t_sky")
    values = {name: round(random.uniform(270, 300), 3) for name in names}
    values |= {name: round(random.uniform(0, 9), 3) for name in ("gauge_mv", "wind", "flux_u")}
    return record(seq, node, **values, flux=round(random.uniform(0, 9000), 3), **changes)


def packet(said):
    """An MQTT PUBLISH at QoS 0."""
    name = topic(said["node"], "record").encode()
    body = struct.pack("!H", len(name)) + name + json.dumps(said, separators=(",", ":")).encode()
    return bytes([0x30, len(body) & 0x7F | 0x80, len(body) >> 7]) + body


def connect(port, node=None):
    """With a node, it subscribes to that node's receipts."""
    link = socket.create_connection(("127.0.0.1", port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
    assert link.recv(4) == b"\x20\x02\x00\x00"
    if node:
        name = topic(node, "receipt").encode()
        link.sendall(bytes([0x82, len(name) + 5, 0, 1, 0, len(name)]) + name + b"\x00")
        assert link.recv(5)[0] == 0x90
    return link


@contextmanager
def plant(folder, nodes):
    queue = "max_queued_messages 1000000"
    with Mosquitto(folder / "broker", queue) as broker, Influx(folder / "influx") as influx:
        influx.query(f"CREATE DATABASE {DATABASE}")
        store = {"kind": "influxdb", "url": influx.url}
        sampling = {"sample_seconds": 1, "record_seconds": 1}
        yield make_site(folder, broker, nodes, store=store, sampling=sampling), influx


def count(influx):
    found = influx.query("SELECT count(seq) FROM gauge", DATABASE)
    return found[0]["values"][0][1] if found else 0
