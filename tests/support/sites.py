"""A site to test on, and a client that speaks to it as the specification says."""

import hashlib
import hmac
import json
from contextlib import contextmanager

from fluxgauge.messaging.connection import Connection
from fluxgauge.site.creation import create_site
from fluxgauge.site.keys import Keys
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.revisions import Registry
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from fluxgauge_protocol import signing
from support.campaigns import SENSITIVITY
from support.ports import free_port
from support.servers import eventually

T0 = 1_780_000_200_000  # a whole ten minutes in 2026


def make_site(folder, broker=None, gauges=("g1", "g2"), **sections):
    """On `broker`, a running server, or else on the embedded one."""
    where = {"embedded": False, "port": broker.port} if broker else {"port": free_port()}
    listed = [
        Gauge(id=g, serial=f"SN-{g}", sensitivity=SENSITIVITY) if isinstance(g, str) else g
        for g in gauges
    ]
    return create_site(folder / "site.toml", "test", listed, {"broker": where} | sections)


def topic(node, kind):
    return f"fluxgauge/v1/test/node/{node}/{kind}"


def record(seq, node="g1", **changes):
    return {
        "v": 1,
        "role": "gauge",
        "node": node,
        "boot": 7,
        "seq": seq,
        "t": T0 + 10_000 * (seq + 1),
        "period_ms": 10_000,
        "n": 10,
        "flags": 1,
        "serial": f"SN-{node}",
        "rev": 0,
        "sensitivity": SENSITIVITY,
        "gauge_mv": 0.5,
        "t_water_in": 300.0,
        "t_water_out": 300.2,
        "t_air": 297.0,
        "wind": 2.0,
        "t_sky": 280.0,
        "flux": 461.865,
        "flux_u": 115.8,
    } | changes


def signed(site, node, kind, body, key=None):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    text = topic(node, kind).encode() + b"\n" + body
    signature = hmac.new(key or Keys(site).signing_key(node), text, hashlib.sha256).hexdigest()
    return b'{"sig":"%s","msg":%s}' % (signature.encode(), body)


class Client:
    def __init__(self, site, filters):
        self.site = site
        self.heard = []
        self.connection = Connection(site, filters, self.heard.append)

    def send(self, to, message):
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        self.connection.publish(to, payload)

    def messages(self, node, kind):
        return [json.loads(m.payload) for m in list(self.heard) if m.topic == topic(node, kind)]

    def receipted(self, node="g1"):
        """The sequence numbers in receipts, each of which must be rightly signed."""
        seqs = set()
        for message in [m for m in list(self.heard) if m.topic == topic(node, "receipt")]:
            body = message.payload[80:-1]
            assert message.payload == signed(self.site, node, "receipt", body)
            for first, last in json.loads(body)["seqs"]:
                seqs.update(range(first, last + 1))
        return seqs


@contextmanager
def client(site, filters=("fluxgauge/v1/test/#",)):
    made = Client(site, filters)
    with made.connection:
        eventually(lambda: made.connection.problem is None)
        yield made


def stored(site, node="g1", table=schema.GAUGE):
    with open_store(site) as store:
        return store.read(table, {"node": node})


def running(site, gauge, calibration):
    """Files a calibration as one that the node has reported running."""
    registry = Registry(site)
    revision = registry.add(site.gauge(gauge), calibration, 0)
    digest = signing.digest(registry.signed(revision)[1])
    registry.note(revision, {"digest": digest, "refused": None})
