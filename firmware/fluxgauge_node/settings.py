"""The node's settings file, which `fluxgauge node settings` writes."""

import json
from binascii import unhexlify

from fluxgauge_protocol import fields, records, signing, topics

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

FORMAT = 1
_DEFAULTS = {
    "sample_ms": 1000,
    "record_ms": 10000,
    "weather_max_age_ms": 120000,
    "dome_factor": 4.0,
    "journal_kib": 512,
    "keepalive_s": 30,
}


class Settings:
    def __init__(self, given: "Message") -> None:
        values: Message = dict(_DEFAULTS)
        values.update(given)
        fields.integer(values, "version", FORMAT, FORMAT)
        self.site = _name(values, "site")
        self.node = _name(values, "node")
        self.key = _key(values)
        self.board = fields.text(values, "board")
        self.board_options = fields.section(values, "board_options")

        self.role = fields.text(values, "role")
        if self.role not in records.CHANNELS:
            raise fields.invalid("role", "gauge or weather")
        is_gauge = self.role == records.GAUGE
        self.serial = fields.text(values, "serial") if is_gauge else ""
        self.sensitivity = fields.sensitivity(values) if is_gauge else 0.0
        self.dome_factor = fields.number(values, "dome_factor", 0, 10)

        self.sample_ms = fields.integer(values, "sample_ms", 100, records.MAX_PERIOD_MS)
        self.record_ms = fields.integer(values, "record_ms", 100, records.MAX_PERIOD_MS)
        if self.record_ms % self.sample_ms:
            raise fields.invalid("record_ms", "a multiple of sample_ms")
        self.weather_max_age_ms = fields.integer(values, "weather_max_age_ms", 1)
        self.journal_kib = fields.integer(values, "journal_kib", 16)

        broker = fields.section(values, "broker")
        self.address = _address(broker)
        self.port = fields.integer(broker, "port", 1, 65535)
        self.username: str | None = broker.get("username")
        self.password: str | None = broker.get("password")
        self.keepalive_s = fields.integer(values, "keepalive_s", 1, 3600)

    def topic(self, kind: str) -> str:
        return topics.node(self.site, self.node, kind)


def _name(values: "Message", key: str) -> str:
    if not topics.valid_id(values.get(key)):
        raise fields.invalid(key, topics.ID_RULE)
    return str(values[key])


def _key(values: "Message") -> bytes:
    try:
        key = unhexlify(fields.text(values, "key"))
    except ValueError:
        key = b""
    if len(key) != signing.KEY_BYTES:
        raise fields.invalid("key", "64 hexadecimal digits")
    return key


def _address(broker: "Message") -> str:
    # MicroPython's name look-up blocks every task, sampling too, for as long as DNS takes.
    address = fields.text(broker, "address")
    parts = address.split(".")
    if len(parts) != 4 or not all(part.isdigit() and int(part) < 256 for part in parts):
        raise fields.invalid("address", "an IPv4 address, not a name")
    return address


def load(path: str) -> Settings:
    try:
        with open(path, "rb") as file:
            return Settings(json.loads(file.read()))
    except (OSError, ValueError, TypeError) as error:
        raise ValueError("%s: %s. Write it with `fluxgauge node settings`." % (path, error))
