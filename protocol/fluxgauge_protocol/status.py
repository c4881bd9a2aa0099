"""What a node says of itself: its status, and the last will that says it has gone."""

from . import VERSION, fields

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .fields import Message

PERIOD_S = 30  # a connected node publishes its status at least this often
_COUNTS = (
    "made",
    "backlog",
    "lost",
    "ignored",
    "heap",
    "journal_percent",
    "safe_mode",
    "clock_set",
    "settings_rev",
    "best_model",
    "update",
    "update_have",
)
_TEXTS = ("role", "firmware", "serial", "digest", "settings_digest", "reset")


def encode(message: "Message") -> bytes:
    """The payload of a status or a last will."""
    return fields.dumps(dict(message, v=VERSION))


def connection(message: "Message") -> tuple[int, int]:
    """Which connection of which boot a status or a last will belongs to."""
    return fields.integer(message, "boot"), fields.integer(message, "link")


def decode_gone(payload: bytes) -> tuple[int, int]:
    return connection(fields.loads(payload))


def decode_status(payload: bytes) -> "Message":
    """A checked status. Each optional key is present, as None if the node left it out."""
    message = fields.loads(payload)
    boot, link = connection(message)
    status: Message = {
        "boot": boot,
        "link": link,
        "t": fields.integer(message, "t", 0, fields.MAX_TIME),
        "rev": fields.integer(message, "rev", 0, fields.MAX_REVISION),
        "refused": None,
    }
    for key in _TEXTS + ("stamp", "key", "update_state", "update_detail"):
        longest = 256 if key == "update_detail" else fields.LONGEST_TEXT
        status[key] = None if message.get(key) is None else fields.text(message, key, longest)
    for key in _COUNTS:
        status[key] = None if message.get(key) is None else fields.integer(message, key)
    status["rssi"] = None if message.get("rssi") is None else fields.integer(message, "rssi", -200)
    refused = fields.section(message, "refused")
    if refused:
        status["refused"] = {
            key: fields.text(refused, key, 256) for key in ("digest", "reason", "detail")
        }
    return status
