"""What makes a board one node of a site: its settings, which hold its secrets, and the CA."""

import re
import socket
import ssl
from dataclasses import dataclass, field
from typing import Any

from fluxgauge_protocol.commands import WEATHER_MIN_SAMPLE_MS

from .. import instants
from ..errors import InputError
from ..files import read_settings
from ..site.keys import Keys, secret
from ..site.node_sections import Gauge, Sampling, WeatherNode
from ..site.site_file import Site

_NTP_PORT = 123
_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.S)


@dataclass(frozen=True)
class NodeSetup:
    settings: dict[str, Any] = field(repr=False)
    authority: bytes | None  # the certificate that the broker's is checked against, as DER


def _address(host: str) -> str:
    """Nodes take only an address, because a name look-up would stall their sampling."""
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise InputError(f'The host "{host}" has no IPv4 address. Check the site file.') from None


def _authority(site: Site) -> bytes | None:
    if not site.broker.tls_ca:
        return None
    path = site.folder / site.broker.tls_ca
    found = _CERTIFICATE.findall(read_settings(path))
    try:
        (only,) = found
        return ssl.PEM_cert_to_DER_cert(only)
    except ValueError:
        raise InputError(
            f"{path}: a node takes one PEM certificate, that of the broker's authority."
        ) from None


def sampling_for(site: Site, node: Gauge | WeatherNode) -> Sampling:
    """The site's sampling, slowed for a weather node if the gauges' is too fast for it."""
    sampling = site.sampling
    slowest = WEATHER_MIN_SAMPLE_MS / 1000
    if isinstance(node, Gauge) or sampling.sample_seconds >= slowest:
        return sampling
    record = max(slowest, round(sampling.record_seconds / slowest) * slowest)
    return sampling.model_copy(update={"sample_seconds": slowest, "record_seconds": record})


def node_setup(site: Site, node_id: str) -> NodeSetup:
    node, keys, hardware = site.board(node_id), Keys(site), site.hardware
    host = site.broker.node_host or site.broker.host
    broker: dict[str, Any] = {"address": _address(host), "port": site.broker.port}
    if site.broker.username:
        broker |= {"username": node.id, "password": keys.broker_password(node.id)}
    if site.broker.tls_ca:
        broker["tls_name"] = site.broker.tls_name or host
    settings: dict[str, Any] = {
        "version": 1,
        "site": site.name,
        "node": node.id,
        "key": keys.signing_key(node.id).hex(),
        "installed": instants.now(),
        "board": node.board or hardware.board,
        "thermocouple": node.thermocouple or hardware.thermocouple,
        "mains_hz": hardware.mains_hz,
        "wifi": {
            "ssid": hardware.wifi_ssid,
            "password": secret(site, "wifi_password"),
            "country": hardware.wifi_country,
        },
        "broker": broker,
        **sampling_for(site, node).milliseconds(),
    }
    if hardware.ntp_host:
        settings["ntp"] = {"address": _address(hardware.ntp_host), "port": _NTP_PORT}
    if isinstance(node, Gauge):
        settings |= {"role": "gauge", "serial": node.serial, "sensitivity": node.sensitivity}
        settings |= {"formerly": list(node.formerly)} if node.formerly else {}
    else:
        settings |= {"role": "weather"} | node.model_dump(exclude={"id", "board", "thermocouple"})
    return NodeSetup(settings, _authority(site))
