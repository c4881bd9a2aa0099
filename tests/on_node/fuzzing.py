"""Seeded damage to sound input. Nothing may raise what the node does not expect, or hang."""

import json
import random

from bench import KEY, T0, InstantClock, QuietLink, calibration, settings

from fluxgauge_node.net import mqtt, ntp
from fluxgauge_node.roles.gauge import GaugeRole
from fluxgauge_node.slots import Slots
from fluxgauge_node.storage import segments
from fluxgauge_protocol import commands, fields, records, signing, status

ROOT = "fluxgauge/v1/test/node/g1/"
ODD = [None, True, -1, 0, 1 << 70, 1e38, -0.0, "", "é", "\x00", [], [[]], {}, [1, 2], {"a": 1}]
TOKENS = [b"NaN", b"1e999", b"\xff\xfe", b'"', b"[" * 900, b'{"a":' * 300, b"9" * 400, b"\\ud800"]


def damaged(data):
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(data) + 1)
        end = min(len(data), at + random.choice((0, 1, 1, 5, 1000)))
        pieces = (b"", bytes((random.getrandbits(8),)), random.choice(TOKENS))
        data = data[:at] + random.choice(pieces) + data[end:]
    return bytes(data)


def with_odd_value(value):
    """A copy with one value, at any depth, replaced."""
    if isinstance(value, (dict, list)) and value and random.random() < 0.9:
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value = value.copy()
        value[key] = with_odd_value(value[key])
        return value
    return random.choice(ODD)


def spoiled(body):
    if random.random() < 0.5:
        return damaged(body)
    return json.dumps(with_odd_value(json.loads(body))).encode()


async def messages(seed, rounds):
    """Signed ones are damaged before signing too, as by a host with a fault."""
    random.seed(seed)
    link, kept, given = QuietLink(), InstantClock(), settings()
    kept.set(T0)
    remote = Slots(given, link, "settings", commands.SignedSettings)
    role = GaugeRole(given, kept, link, lambda: (remote.running or given).sampling)
    link.handlers["receipt"] = lambda data: commands.decode_receipt(KEY, ROOT + "receipt", data)
    link.handlers["time"] = lambda data: commands.decode_time(KEY, ROOT + "time", data)
    sampling = {"sample_ms": 500, "record_ms": 1000, "weather_max_age_ms": 9000}
    taken = 0
    for rev in range(1, rounds):
        kind, body = random.choice(
            (
                ("calibration", signing.unverified_body(calibration(rev)).replace(b"x" * 600, b"")),
                ("settings", commands.settings_body("g1", rev, sampling)),
                ("receipt", b'{"v":1,"boot":3,"seqs":[[1,4],[6,6]]}'),
                ("time", b'{"v":1,"nonce":3,"t":1780000200000}'),
                ("weather", b'{"v":1,"node":"w","flags":0,"wind":2.5,"t_sky":270}'),
            )
        )
        payload = spoiled(body)
        if kind != "weather":
            payload = signing.sign(KEY, ROOT + kind, payload)
            payload = damaged(payload) if random.random() < 0.2 else payload
        try:
            link.handlers[kind](payload[: fields.MAX_BYTES])
            taken += 1
        except fields.MessageError:
            pass
        # Whatever was taken, the node must still make a record and a status that the host reads.
        made = {"role": "gauge", "node": "g1", "boot": 1, "seq": rev, "t": kept.now(), "n": 1}
        made.update(period_ms=1000, flags=0, gauge_mv=1.0, t_water_in=300.0, t_water_out=300.0)
        made["t_air"] = 290.0
        await role.complete(made)
        shared = segments.shared_by(made)
        records.decode_record(
            records.encode_record(segments.unpack(shared, segments.pack(shared, made)))
        )
        said = dict(role.status(), boot=1, link=1, t=T0, refused=link.refused)
        status.decode_status(status.encode(said))
    return {"taken": taken, "ran": link.taken}


class Bytes:
    def __init__(self, data):
        self.data, self.written, self.largest_read = data, b"", 0

    def write(self, data):
        self.written += data

    async def drain(self):
        pass

    async def readexactly(self, count):
        self.largest_read = max(self.largest_read, count)
        if count > len(self.data):
            raise EOFError
        taken, self.data = self.data[:count], self.data[count:]
        return taken


async def packets(seed, rounds):
    random.seed(seed)
    sound = b"\x20\x02\0\0\x90\x03\0\x01\0\x30\x07\0\x03a/bhi\xd0\0\x31\x85\x01\0\x03a/b" + bytes(
        128
    )
    received = 0
    for _ in range(rounds):
        stream = Bytes(damaged(sound))
        client = mqtt.Client(stream, 100, lambda: None)
        try:
            await client.connect("id", 30, ("will", b"gone"))
            while True:
                await client.receive()
                received += 1
        except (EOFError, mqtt.ProtocolError):
            assert stream.largest_read <= 256
        ntp.decode(damaged(bytes(48)), bytes(8))
        segments.parse_header(damaged(segments.header({"node": "g1"})))
    return received


async def test_packets_are_byte_for_byte_those_of_the_standard():
    stream = Bytes(b"\x20\x02\0\0")
    client = mqtt.Client(stream, 100, lambda: None)
    await client.connect("id", 10, ("w", b"x"), "u", "p")
    await client.subscribe(["a/b"])
    await client.publish("a/b", bytes(316), retain=True)
    await client.ping()
    assert stream.written == (
        b"\x10\x1a\0\x04MQTT\x04\xe6\0\x0a\0\x02id\0\x01w\0\x01x\0\x01u\0\x01p"
        b"\x82\x08\0\x01\0\x03a/b\0"
        b"\x31\xc1\x02\0\x03a/b" + bytes(316) + b"\xc0\0"
    )
