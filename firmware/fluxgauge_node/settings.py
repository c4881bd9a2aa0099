"""The node's settings file, which `fluxgauge node install` writes."""

import json
from binascii import a2b_base64, unhexlify

import fluxgauge_boot
from fluxgauge_protocol import fields, records, signing, topics
from fluxgauge_protocol.commands import Sampling

from .pins import PINS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection
    from typing import Any

    from fluxgauge_protocol.fields import Message

FORMAT = 2
_DEFAULTS = {"dome_factor": 4.0, "journal_kib": 512, "keepalive_s": 30}


class Instruments:
    """The weather node's. A constant of None means that the instrument is not fitted."""

    def __init__(self, given: "Message") -> None:
        self.pyranometer_uv: float | None = given.get("pyranometer_uv")
        self.pyrgeometer_uv: float | None = given.get("pyrgeometer_uv")
        self.dome_thermistor: bool = given.get("dome_thermistor", True)
        self.humidity_per_volt: float | None = given.get("humidity_per_volt")
        anemometer = fields.section(given, "anemometer")
        self.anemometer: str | None = anemometer.get("signal")
        self.wind_slope: float = anemometer.get("slope", 0.0)
        self.wind_offset: float = anemometer.get("offset", 0.0)


class Settings:
    def __init__(self, given: "Message") -> None:
        values: Message = dict(_DEFAULTS)
        values.update(given)
        fields.integer(values, "version", 1, FORMAT)
        self.site = _name(values, "site")
        self.node = _name(values, "node")
        self.formerly: list[str] = values.get("formerly") or []  # its ids before it was renamed
        self.key = _key(values)
        self.keys = [self.key] + [unhexlify(key) for key in values.get("former_keys", ())]
        self.image: str | None = values.get("image")  # the file that the firmware is in
        self.build: str | None = values.get("build")  # these two name what it runs, for the host
        self.stamp: str | None = values.get("stamp")
        self.update: int = values.get("update", 0)
        self.installed = fields.integer(values, "installed", 0, fields.MAX_TIME)

        self.board: str = _choice(values, "board", PINS)
        self.thermocouple: str = _choice(values, "thermocouple", ("T", "K"))
        self.mains_hz: int = _choice(values, "mains_hz", (50, 60))
        self.role: str = _choice(values, "role", records.CHANNELS)
        is_gauge = self.role == records.GAUGE
        self.serial = fields.text(values, "serial") if is_gauge else ""
        self.sensitivity = fields.sensitivity(values) if is_gauge else 0.0
        self.dome_factor = fields.number(values, "dome_factor", 0, 10)
        self.instruments = Instruments(values)
        self.sampling = Sampling(values)
        self.journal_kib = fields.integer(values, "journal_kib", 48)

        wifi = fields.section(values, "wifi")
        self.wifi_ssid: str = wifi.get("ssid") or ""
        self.wifi_password: str = wifi.get("password") or ""
        self.wifi_country: str | None = wifi.get("country")
        self.ntp = _server(values["ntp"]) if values.get("ntp") else None
        broker = fields.section(values, "broker")
        self.address, self.port = _server(broker)
        self.username: str | None = broker.get("username")
        self.password: str | None = broker.get("password")
        self.tls_name: str | None = broker.get("tls_name")
        self.keepalive_s = fields.integer(values, "keepalive_s", 1, 3600)

    def topic(self, kind: str) -> str:
        return topics.node(self.site, self.node, kind)


def _choice(values: "Message", key: str, choices: "Collection[Any]") -> "Any":
    if values.get(key) not in choices:
        raise fields.invalid(key, " or ".join(str(choice) for choice in choices))
    return values[key]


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


def _server(section: "Message") -> tuple[str, int]:
    # MicroPython's name look-up blocks every task, sampling too, for as long as DNS takes.
    address = fields.text(section, "address")
    parts = address.split(".")
    if len(parts) != 4 or not all(part.isdigit() and int(part) < 256 for part in parts):
        raise fields.invalid("address", "an IPv4 address, not a name")
    return address, fields.integer(section, "port", 1, 65535)


def _read() -> "Message":
    with open(fluxgauge_boot.chosen, "rb") as file:
        return dict(json.loads(file.read()))


def authorities() -> list[bytes]:
    """Their certificates, as DER. Settings of version 1 have theirs in a file beside them."""
    if given := _read().get("authorities"):
        return [a2b_base64(each) for each in given]
    with open("ca.der", "rb") as file:
        return [file.read()]


def load() -> Settings:
    try:
        return Settings(_read())
    except (OSError, ValueError, TypeError) as error:
        raise ValueError("The settings: %s. Run `fluxgauge node install`." % error)
