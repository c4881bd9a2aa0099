"""The settings file that a node reads at power-on. It holds the node's key."""

import socket
from typing import Any

from ..errors import InputError
from .keys import Keys
from .node_sections import Gauge
from .site import Site


def _address(site: Site) -> str:
    """Nodes take only an address, because a name look-up would stall their sampling."""
    try:
        return socket.gethostbyname(site.broker.host)
    except (OSError, UnicodeError):
        raise InputError(
            f'The broker\'s host "{site.broker.host}" has no IPv4 address. Check the site file.'
        ) from None


def node_settings(site: Site, node_id: str, board: str) -> dict[str, Any]:
    """`board` names the firmware module that drives the node's hardware."""
    node = site.node(node_id)
    settings: dict[str, Any] = {
        "version": 1,
        "site": site.name,
        "node": node.id,
        "key": Keys(site).signing_key(node.id).hex(),
        "board": board,
        "broker": {"address": _address(site), "port": site.broker.port},
        **site.sampling.milliseconds(),
    }
    if isinstance(node, Gauge):
        return settings | {"role": "gauge", "serial": node.serial, "sensitivity": node.sensitivity}
    return settings | {"role": "weather", "dome_factor": node.dome_factor}
