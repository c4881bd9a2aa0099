"""Checked access to the fields of a JSON message that came from the network."""

import json

from . import VERSION
from .quantities import NAN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Message = dict[str, Any]

MAX_BYTES = 2048
MAX_COUNTER = (1 << 30) - 1  # a small integer on a 32-bit board
MAX_REVISION = 65535
LONGEST_TEXT = 64
LONGEST_NODE = 32
SENSITIVITY_LIMITS = (1e-3, 1e7)
MAX_TIME = 4102444800000  # the start of 2100, in Unix milliseconds

MALFORMED = "malformed"
UNSUPPORTED = "unsupported"
TOO_LARGE = "too_large"
FORGED = "forged"
REPLAYED = "replayed"
WRONG_GAUGE = "wrong_gauge"
WRONG_BOARD = "wrong_board"
NOT_SAVED = "not_saved"


class MessageError(ValueError):
    """A message is refused: `reason` is one of the codes above, `detail` is for people."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason + ": " + detail)
        self.reason = reason
        self.detail = detail


def dumps(message: "Message") -> bytes:
    return json.dumps(message, separators=(",", ":")).encode()


def loads(payload: bytes) -> "Message":
    """The JSON object in `payload`, if it is of this version of the protocol."""
    if len(payload) > MAX_BYTES:
        raise MessageError(TOO_LARGE, "the limit is %d bytes" % MAX_BYTES)
    try:
        message = json.loads(payload.decode())
    except (ValueError, TypeError, RuntimeError):  # the last: nested too deeply
        message = None
    if not isinstance(message, dict):
        raise MessageError(MALFORMED, "not a JSON object")
    if integer(message, "v", 0, MAX_COUNTER) != VERSION:
        raise MessageError(UNSUPPORTED, "protocol version %d is not known" % message["v"])
    return message


def invalid(key: str, expected: str) -> MessageError:
    return MessageError(MALFORMED, "%s must be %s" % (key, expected))


def integer(message: "Message", key: str, low: int = 0, high: int = MAX_COUNTER) -> int:
    value = message.get(key)
    if type(value) is not int or not low <= value <= high:
        raise invalid(key, "an integer from %d to %d" % (low, high))
    return value


def _as_float(value: "Any", key: str, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise invalid(key, "a number from %g to %g" % (low, high))
    return float(value)


def number(message: "Message", key: str, low: float, high: float) -> float:
    return _as_float(message.get(key), key, low, high)


def number_or_nan(message: "Message", key: str, low: float, high: float) -> float:
    return NAN if message.get(key) is None else number(message, key, low, high)


def numbers(values: object, key: str, count: int, limit: float) -> list[float]:
    if not isinstance(values, (list, tuple)) or len(values) != count:
        raise invalid(key, "a list of %d numbers" % count)
    return [_as_float(value, key, -limit, limit) for value in values]


def text(message: "Message", key: str, longest: int = LONGEST_TEXT) -> str:
    value = message.get(key)
    if not (
        isinstance(value, str)
        and 0 < len(value) <= longest
        and all(" " <= letter <= "~" for letter in value)
    ):
        raise invalid(key, "1 to %d printable ASCII characters" % longest)
    return value


def printable(given: str) -> str:
    """What is left of it that `text` would take."""
    return "".join(letter for letter in given[:200] if " " <= letter <= "~")


def section(message: "Message", key: str) -> "Message":
    """The object under `key`; an empty one if there is none."""
    value = message.get(key)
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise invalid(key, "an object")
    return value


def sensitivity(message: "Message") -> float:
    return number(message, "sensitivity", *SENSITIVITY_LIMITS)
