"""MQTT topic names."""

from . import VERSION

RECORD = "record"
STATUS = "status"
GONE = "gone"
RECEIPT = "receipt"
CALIBRATION = "calibration"
SETTINGS = "settings"
ASK_TIME = "ask_time"
TIME = "time"
UPDATE = "update"

FROM_NODE = (RECORD, STATUS, GONE, ASK_TIME)
TO_NODE = (RECEIPT, CALIBRATION, SETTINGS, TIME, UPDATE)

ID_RULE = "1 to 32 letters, digits, '_' or '-', starting with a letter or digit"
_ALPHANUMERIC = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"


def valid_id(name: object) -> bool:
    """Whether `name` may name a site or a node. Such names are safe in topics, paths and tags."""
    return (
        isinstance(name, str)
        and 0 < len(name) <= 32
        and name[0] in _ALPHANUMERIC
        and all(letter in _ALPHANUMERIC or letter in "_-" for letter in name)
    )


def _checked(name: str) -> str:
    if not valid_id(name):
        raise ValueError("%r is not a valid id: use %s" % (name, ID_RULE))
    return name


def _root(site: str) -> str:
    return "fluxgauge/v%d/%s/" % (VERSION, _checked(site))


def weather(site: str) -> str:
    return _root(site) + "weather"


def node(site: str, node_id: str, kind: str) -> str:
    return "%snode/%s/%s" % (_root(site), _checked(node_id), kind)


def bridges(site: str) -> str:
    """Where bridges announce themselves. No node can have this id, and the host may use it."""
    return _root(site) + "node/_bridges/hello"


def every_node(site: str, kind: str) -> str:
    """The filter that matches this kind of message from all nodes."""
    return "%snode/+/%s" % (_root(site), kind)


def split(topic: str) -> tuple[str, str]:
    """The node id and kind of a topic that an `every_node` filter matched."""
    parts = topic.split("/")
    return parts[-2], parts[-1]
