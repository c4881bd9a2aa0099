"""The signed messages that the host sends to a node: receipts, time, calibrations, settings."""

from . import VERSION, fields, signing
from .correction import Model
from .records import MAX_PERIOD_MS, WEATHER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .fields import Message

MAX_RUNS = 64  # in one receipt, which keeps it under the size limit
WEATHER_MIN_SAMPLE_MS = 1000  # its instruments are read one after another


def encode_receipts(key: bytes, topic: str, boot: int, seqs: list[int]) -> list[bytes]:
    """Signed receipts for these records of one boot."""
    runs: list[list[int]] = []
    for seq in sorted(seqs):
        if runs and seq <= runs[-1][1] + 1:
            runs[-1][1] = seq
        else:
            runs.append([seq, seq])
    bodies = [
        '{"v":%d,"boot":%d,"seqs":[%s]}'
        % (VERSION, boot, ",".join("[%d,%d]" % (a, b) for a, b in runs[at : at + MAX_RUNS]))
        for at in range(0, len(runs), MAX_RUNS)
    ]
    return [signing.sign(key, topic, body.encode()) for body in bodies]


def decode_receipt(key: bytes, topic: str, payload: bytes) -> tuple[int, list[list[int]]]:
    """The boot, and the runs [first, last] of sequence numbers, that the host has stored."""
    message = fields.loads(signing.verify(key, topic, payload))
    runs = message.get("seqs")
    if not isinstance(runs, list) or not all(
        isinstance(run, list) and len(run) == 2 and type(run[0]) is type(run[1]) is int
        for run in runs
    ):
        raise fields.invalid("seqs", "a list of [first, last] pairs of integers")
    return fields.integer(message, "boot"), runs


def encode_time_question(nonce: int) -> bytes:
    return fields.dumps({"v": VERSION, "nonce": nonce})


def decode_time_question(payload: bytes) -> int:
    return fields.integer(fields.loads(payload), "nonce")


def encode_time(key: bytes, topic: str, nonce: int, time: int) -> bytes:
    body = '{"v":%d,"nonce":%d,"t":%d}' % (VERSION, nonce, time)
    return signing.sign(key, topic, body.encode())


def decode_time(key: bytes, topic: str, payload: bytes) -> tuple[int, int]:
    """The nonce of the question that this answers, and the host's time."""
    message = fields.loads(signing.verify(key, topic, payload))
    return fields.integer(message, "nonce"), fields.integer(message, "t", 0, fields.MAX_TIME)


def same_sensitivity(one: float, other: float) -> bool:
    """Equal, allowing for a board's single precision."""
    return abs(one - other) <= 1e-5 * other


class Revision:
    """A signed, numbered message that a node keeps and runs until a newer one comes."""

    def __init__(self, key: bytes, topic: str, payload: bytes) -> None:
        """Raises MessageError unless the signature and every field are sound."""
        message = fields.loads(signing.unverified_body(payload))
        # Another node's message fails the signature too, but this reason is the useful one.
        addressee = fields.text(message, "node", fields.LONGEST_NODE)
        if addressee != topic.split("/")[-2]:
            raise fields.MessageError(fields.WRONG_GAUGE, "it is for node " + addressee)
        signing.verify(key, topic, payload)
        self.digest = signing.digest(payload)
        self.rev = fields.integer(message, "rev", 1, fields.MAX_REVISION)
        self._read(message)

    def _read(self, message: "Message") -> None:
        raise NotImplementedError

    def check_node(self, role: str, serial: str, sensitivity: float) -> None:
        """Raises MessageError if it does not suit this node."""
        raise NotImplementedError

    def check_newer(self, last_rev: int) -> None:
        if self.rev <= last_rev:
            detail = "revision %d is not after revision %d" % (self.rev, last_rev)
            raise fields.MessageError(fields.REPLAYED, detail)


class SignedCalibration(Revision):
    def _read(self, message: "Message") -> None:
        self.serial = fields.text(message, "serial")
        self.sensitivity = fields.sensitivity(message)
        self.model = Model(fields.section(message, "model"))

    def check_node(self, role: str, serial: str, sensitivity: float) -> None:
        if self.serial != serial:
            detail = "it is for serial number %s, and this gauge is %s" % (self.serial, serial)
            raise fields.MessageError(fields.WRONG_GAUGE, detail)
        if not same_sensitivity(self.sensitivity, sensitivity):
            detail = "it is for sensitivity %g, and this gauge has %g"
            raise fields.MessageError(fields.WRONG_GAUGE, detail % (self.sensitivity, sensitivity))


class Sampling:
    """How often a node samples and records, and for how long it trusts the weather."""

    def __init__(self, message: "Message") -> None:
        self.sample_ms = fields.integer(message, "sample_ms", 100, MAX_PERIOD_MS)
        self.record_ms = fields.integer(message, "record_ms", 100, MAX_PERIOD_MS)
        if self.record_ms % self.sample_ms:
            raise fields.invalid("record_ms", "a multiple of sample_ms")
        self.weather_max_age_ms = fields.integer(message, "weather_max_age_ms", 1)


class SignedSettings(Revision):
    def _read(self, message: "Message") -> None:
        self.sampling = Sampling(message)

    def check_node(self, role: str, serial: str, sensitivity: float) -> None:
        if role == WEATHER and self.sampling.sample_ms < WEATHER_MIN_SAMPLE_MS:
            raise fields.invalid("sample_ms", "%d or more for weather" % WEATHER_MIN_SAMPLE_MS)


def settings_body(node: str, rev: int, sampling: "Message") -> bytes:
    """The bytes of a settings message, ready for `signing.sign`."""
    return fields.dumps(dict(sampling, v=VERSION, node=node, rev=rev))


def calibration_body(
    node: str, serial: str, sensitivity: float, rev: int, model: "Message"
) -> bytes:
    """The bytes of a calibration message, ready for `signing.sign`."""
    return fields.dumps(
        {
            "v": VERSION,
            "node": node,
            "serial": serial,
            "sensitivity": sensitivity,
            "rev": rev,
            "model": model,
        }
    )
