"""Writes a new site file and its keys."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from ..errors import InputError
from ..files import PathLike, explain, write_text
from .keys import keys_path, new_keys_file
from .node_sections import Gauge
from .site_file import Site, load_site

# What `fluxgauge provision` needs to write a whole stack. It listens on loopback alone.
PLANT: dict[str, Any] = {
    "broker": {
        "embedded": False,
        "port": 8883,
        "username": "fluxgauge",
        "tls_ca": "ca.pem",
        "tls_name": "broker.fluxgauge.internal",
    },
    "store": {
        "kind": "influxdb",
        "url": "http://127.0.0.1:8086",
        "username": "fluxgauge",
        "reader": "grafana",
    },
    "grafana": {"url": "http://127.0.0.1:3000", "username": "admin"},
}
_COMMENTS = {
    "name": "part of every MQTT topic",
    "keys": "the secrets",
    "data": "series, calibrations and messages set aside",
    "broker.embedded": "false to use Mosquitto or another broker",
    "broker.host": "for nodes to reach it, this computer's address on their network",
    "hardware.board": "esp32, pico_w or pico2_w",
    "weather.dome_factor": "the pyrgeometer's k in Eq. 8",
}
_GAUGE_KEYS = ("id", "serial", "sensitivity", "x", "y")
_POSITION_EXAMPLE = """
# latitude = 37.09  # degrees north. With a position, `fit` looks for tilt and grazing loss.
# longitude = -2.36  # degrees east"""
_GAUGE_EXAMPLE = """
# Add a block like this for each gauge.
# [[gauges]]
# id = "g1"
# serial = "12345"
# sensitivity = 923.73  # W/m² per mV, from the maker's certificate
# x = 0.5  # metres right of the target's lower left corner
# y = 0.5  # metres above it
"""


def parse_gauge(text: str) -> Gauge:
    """A gauge from "ID,SERIAL,SENSITIVITY" or "ID,SERIAL,SENSITIVITY,X,Y"."""
    parts = [part.strip() for part in text.split(",")]
    if len(parts) not in (3, 5):
        raise InputError(f'--gauge "{text}" must be ID,SERIAL,SENSITIVITY, and then X,Y if known.')
    return checked_gauge(dict(zip(_GAUGE_KEYS, parts, strict=False)), f'--gauge "{text}"')


def checked_gauge(given: Mapping[str, Any], source: str) -> Gauge:
    """`source` names the values in an error."""
    try:
        return Gauge.model_validate(given)
    except ValidationError as error:
        raise explain(source, error) from None


def _text(site: Site) -> str:
    content = site.model_dump(mode="json", exclude_none=True, exclude={"gauges"})
    if not site.loggers:
        del content["loggers"]
    if (
        site.loggers
        or site.latitude is not None
        or any(g.formerly or g.earlier for g in site.gauges)
    ):
        content["version"] = 2
    if site.gauges:
        content["gauges"] = [gauge.model_dump(exclude_defaults=True) for gauge in site.gauges]
    document: Any = tomlkit.parse(tomlkit.dumps(content))
    for key, comment in _COMMENTS.items():
        section, _, name = key.rpartition(".")
        if not section or section in document:
            (document[section] if section else document).item(name).comment(comment)
    text = tomlkit.dumps(document)
    if site.latitude is None:
        text = text.replace("\n\n[", _POSITION_EXAMPLE + "\n\n[", 1)
    return text + ("" if site.gauges else _GAUGE_EXAMPLE)


def _ignore_in_git(folder: Path, patterns: Sequence[str]) -> None:
    path = folder / ".gitignore"
    old = path.read_text("utf-8", "replace") if path.exists() else ""
    new = "".join(f"{pattern}\n" for pattern in patterns if pattern not in old.splitlines())
    with open(path, "a", encoding="utf-8") as file:
        file.write(("\n" if new and old and not old.endswith("\n") else "") + new)


def create_site(
    path: PathLike,
    name: str | None = None,
    gauges: Sequence[Gauge] = (),
    sections: Mapping[str, Any] | None = None,
) -> Site:
    """Writes a new site file, and its keys beside it.

    A keys file that is already there is kept, since nodes may rely on it.

    Args:
        path: The site file, or the folder for a site.toml.
        name: The site's name; the folder's by default.
        gauges: The gauges to list in it.
        sections: Other parts of the file, such as {"broker": {"port": 1884}}.

    Returns:
        The site.

    Raises:
        InputError: The file exists already, or a value is not valid.
    """
    path = Path(path)
    path = path / "site.toml" if path.is_dir() else path
    folder = path.resolve().parent
    default_name = re.sub(r"[^A-Za-z0-9_-]+", "-", folder.name).strip("_-")[:32] or "site"
    content = {
        "folder": folder,
        "name": default_name if name is None else name,
        "keys": f"{path.stem}.keys",
        "data": f"{path.stem}-data",
        "weather": {},
        "gauges": gauges,
    }
    try:
        site = Site.model_validate(content | dict(sections or {}))
        write_text(path, _text(site), overwrite=False, own=True)
    except ValidationError as error:
        raise explain(path, error) from None
    except FileExistsError:
        raise InputError(f"{path}: it exists already. Edit it, or name another.") from None
    _ignore_in_git(folder, ["*.keys", "*.db*", "settings.json"])
    if not keys_path(site).exists():
        write_text(keys_path(site), new_keys_file(), secret=True, overwrite=False, own=True)
    return load_site(path)
