"""The messages that carry measurements: a node's records and the site's weather."""

import json

from . import VERSION, fields
from .quantities import LIMITS, NAN, missing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .fields import Message

GAUGE = "gauge"
WEATHER = "weather"

# What each role samples, and what it adds to make a record.
CHANNELS = {
    GAUGE: ("gauge_mv", "t_water_in", "t_water_out", "t_air"),
    WEATHER: ("reference", "wind", "pir_net", "pir_case", "pir_dome", "t_air", "humidity"),
}
VALUES = {
    GAUGE: CHANNELS[GAUGE] + ("wind", "t_sky", "flux", "flux_u", "water_rate"),
    WEATHER: CHANNELS[WEATHER] + ("t_sky",),
}
BROADCAST = ("wind", "t_sky", "reference")
MAX_PERIOD_MS = 3600000
MAX_SAMPLES = 65535

_ORDER = ("boot", "seq", "t", "period_ms", "n", "flags")  # MicroPython's dicts keep none
COUNTERS = dict.fromkeys(_ORDER, (0, fields.MAX_COUNTER))
COUNTERS.update(
    boot=(1, fields.MAX_COUNTER),
    t=(0, fields.MAX_TIME),
    period_ms=(1, MAX_PERIOD_MS),
    n=(0, MAX_SAMPLES),
)
MAX_MODEL = 255
_FORMATS = {"gauge_mv": "%.8g", "sensitivity": "%.8g", "water_rate": "%.5f"}


def limits(name: str) -> tuple[float, float]:
    return LIMITS.get(name, (-1e30, 1e30))


def _number(name: str, value: float) -> str:
    if missing(value):
        return "null"
    return _FORMATS.get(name, "%.3f") % value


def as_sent(name: str, value: float) -> float:
    """`value` rounded as the wire rounds it, so that a node can use just what it reports."""
    return value if missing(value) else float(_number(name, value))


def _values(message: "Message", names: tuple[str, ...]) -> str:
    return ",".join('"%s":%s' % (name, _number(name, message.get(name, NAN))) for name in names)


def model_of(record: "Message") -> int:
    """Which model made a gauge's record. One that does not say is from a node with Eq. 9 alone."""
    if record.get("model") is None:
        return 1 if record["rev"] else 0
    return fields.integer(record, "model", 0, MAX_MODEL)


def encode_record(record: "Message") -> bytes:
    role = record["role"]
    parts = ['{"v":%d,"role":"%s","node":"%s"' % (VERSION, role, record["node"])]
    parts += ['"%s":%d' % (name, record[name]) for name in _ORDER]
    if role == GAUGE:
        parts.append('"serial":%s,"rev":%d' % (json.dumps(record["serial"]), record["rev"]))
        parts.append('"model":%d,%s' % (model_of(record), _values(record, ("sensitivity",))))
    parts.append(_values(record, VALUES[role]) + "}")
    return ",".join(parts).encode()


def identity(message: "Message") -> tuple[int, int]:
    """A record's boot and sequence number."""
    return fields.integer(message, "boot"), fields.integer(message, "seq")


def decode_record(payload: bytes) -> "Message":
    """A checked record, with NaN for each value that is null or absent."""
    message = fields.loads(payload)
    role = fields.text(message, "role")
    if role not in VALUES:
        raise fields.MessageError(fields.UNSUPPORTED, "role must be gauge or weather")
    record: Message = {name: fields.integer(message, name, *COUNTERS[name]) for name in _ORDER}
    record.update(role=role, node=fields.text(message, "node", fields.LONGEST_NODE))
    if role == GAUGE:
        record["serial"] = fields.text(message, "serial")
        record["rev"] = fields.integer(message, "rev", 0, fields.MAX_REVISION)
        record["sensitivity"], record["model"] = fields.sensitivity(message), model_of(message)
    for name in VALUES[role]:
        record[name] = fields.number_or_nan(message, name, *limits(name))
    return record


def encode_weather(record: "Message") -> bytes:
    """The broadcast that goes with a weather node's record."""
    head = '{"v":%d,"node":"%s","t":%d,"flags":%d,' % (
        VERSION,
        record["node"],
        record["t"],
        record["flags"],
    )
    return (head + _values(record, BROADCAST) + "}").encode()


def decode_weather(payload: bytes) -> "Message":
    """A checked broadcast. `node` and `t` are None if the publisher gave none."""
    message = fields.loads(payload)
    weather: Message = {"node": None, "t": None, "flags": 0}
    if message.get("node") is not None:
        weather["node"] = fields.text(message, "node", fields.LONGEST_NODE)
    if message.get("t") is not None:
        weather["t"] = fields.integer(message, "t", 0, fields.MAX_TIME)
    if message.get("flags") is not None:
        weather["flags"] = fields.integer(message, "flags")
    for name in BROADCAST:
        weather[name] = fields.number_or_nan(message, name, *LIMITS[name])
    return weather
