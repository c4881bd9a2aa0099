"""What makes a board one node of a site: its settings, which hold its secrets, and the CA."""

import base64
import hmac
import json
import re
import socket
from dataclasses import dataclass, field
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from fluxgauge_protocol.commands import WEATHER_MIN_SAMPLE_MS

from .. import instants
from ..errors import InputError
from ..files import read_settings
from ..site.authority import Authority
from ..site.keys import Keys, secret
from ..site.node_sections import Gauge, Sampling, WeatherNode
from ..site.site_file import Site
from .bytecode import build_of

_NTP_PORT = 123
_FIRST_UPDATE_S = 1_700_000_000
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


def _authorities(site: Site) -> list[bytes]:
    if not site.broker.tls_ca:
        return []
    path = site.folder / site.broker.tls_ca
    found = _CERTIFICATE.findall(read_settings(path))
    try:
        if not 0 < len(found) <= 2:
            raise ValueError
        return [
            x509.load_pem_x509_certificate(pem.encode()).public_bytes(Encoding.DER) for pem in found
        ]
    except ValueError:
        raise InputError(
            f"{path}: a node takes one PEM certificate, that of the broker's authority. While "
            "that is being replaced, it takes two."
        ) from None


def _check_handshake(site: Site, authority: bytes, board: str) -> None:
    """With P-256, the handshake already holds a Pico W for half of its watchdog's time."""
    key = x509.load_der_x509_certificate(authority).public_key()
    most = 2048 if isinstance(key, rsa.RSAPublicKey) else 256
    if board == "pico_w" and (bits := getattr(key, "key_size", 0)) > most:
        raise InputError(
            f"{site.broker.tls_ca}: its key has {bits} bits, and a Pico W's watchdog could reset "
            "it in the handshake. Use P-256 or RSA-2048, or another board."
        )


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
        broker |= {"username": keys.broker_user(node.id), "password": keys.broker_password(node.id)}
    if site.broker.tls_ca:
        broker["tls_name"] = site.broker.tls_name or host
    settings: dict[str, Any] = {
        "version": 1,
        "site": site.name,
        "node": node.id,
        "key": keys.signing_keys(node.id)[0].hex(),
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
    return NodeSetup(settings, next(iter(_authorities(site)), None))


def update_number() -> int:
    """It rises with time, so that no copy of the site's folder can repeat one."""
    return instants.now() // 1000 - _FIRST_UPDATE_S


def stored_settings(site: Site, node_id: str, image: bytes) -> dict[str, Any]:
    """All that a board keeps in its settings file, apart from where its image is.

    Its `stamp` changes whenever the node would, and gives none of the secrets away.
    """
    settings, authorities = node_setup(site, node_id).settings, _authorities(site)
    settings |= {"version": 2, "build": build_of(image)}
    for authority in authorities:
        _check_handshake(site, authority, settings["board"])
    keys = Keys(site)
    lasting = json.dumps(
        [settings | {"installed": 0}, bool(authorities and keys.previous)], sort_keys=True
    ).encode()
    stamp = hmac.digest(keys.derived("stamp", node_id), lasting + b"".join(authorities), "sha256")
    if (
        authorities
        and keys.previous
        and Authority(site).publish(site.folder / str(site.broker.tls_ca))
    ):
        coming = x509.load_pem_x509_certificate(Authority(site, coming=True).certificate().encode())
        authorities.append(coming.public_bytes(Encoding.DER))
    encoded = [base64.b64encode(authority).decode() for authority in authorities]
    return settings | {"authorities": encoded, "stamp": stamp[:8].hex(), "update": update_number()}
