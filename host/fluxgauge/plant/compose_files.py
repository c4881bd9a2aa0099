"""A Compose project that runs a site's servers and its bridge."""

import importlib.metadata
import ipaddress
import os
import platform
import re
import shutil
import sys
from collections.abc import Mapping
from urllib.parse import urlsplit

import tomlkit

from ..errors import InputError
from ..files import read_settings
from ..nodes.bytecode import package_folder
from ..site.keys import credential
from ..site.setups.filing import COPY_MARK, open_setups
from ..site.site_file import Site
from ..store.influx_database import create_statement
from .broker_files import listening_addresses
from .grafana_content import SECRET_VARIABLE, URL_VARIABLE, reader_secret
from .influx_accounts import ADMIN, grants
from .templates import PlantFolder

_STORE_URL = "http://influxdb:8086"
_BROKER_PORT = 8883
# Compose and InfluxDB's start-up script read quotes, $ and # as more than text.
_PLAIN = re.compile(r"[][\w.~+/=@:,-]+", re.ASCII)
_NOT_FOR_A_BRIDGE = {"amqtt", "mpremote", "mpy-cross", "nptdms"}


class UnsuitedError(Exception):
    """The site describes servers that Compose cannot be."""


def _published(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def _http_address(url: str, section: str) -> str:
    parts = urlsplit(url)
    host = "127.0.0.1" if parts.hostname == "localhost" else str(parts.hostname)
    try:
        if parts.scheme == "http" and not parts.path:
            return _published(str(ipaddress.ip_address(host)), parts.port or 80)
    except ValueError:
        pass
    raise UnsuitedError(f"url under [{section}] is not of the form http://127.0.0.1:PORT")


def _environment(settings: Mapping[str, str | None]) -> str:
    for name, value in settings.items():
        if value and not _PLAIN.fullmatch(value):
            raise UnsuitedError(f"the secret for {name} has a sign other than _.~+/=@:,-")
    return "".join(f"{name}={value}\n" for name, value in settings.items() if value)


def _write_influxdb(site: Site, folder: PlantFolder) -> None:
    store = site.store
    settings = {
        "INFLUXDB_HTTP_AUTH_ENABLED": "true",
        "INFLUXDB_HTTP_LOG_ENABLED": "false",
        "INFLUXDB_DATA_QUERY_LOG_ENABLED": "false",
        "INFLUXDB_REPORTING_DISABLED": "true",
        "INFLUXDB_ADMIN_USER": ADMIN,
        "INFLUXDB_ADMIN_PASSWORD": credential(site, "influx_admin_password"),
        "INFLUXDB_USER": store.username,
        "INFLUXDB_USER_PASSWORD": credential(site, "influx_password"),
        "INFLUXDB_READ_USER": store.reader,
        "INFLUXDB_READ_USER_PASSWORD": store.reader and reader_secret(site)[0],
    }
    folder.write("influxdb.env", _environment(settings), secret=True)
    # The image's own INFLUXDB_DB is not quoted, and so fails on a hyphen.
    statements = [create_statement(site.database, store.retention_days), *grants(site)]
    folder.write("influxdb/database.iql", "\n".join(statements) + "\n")


def _write_bridge_site(site: Site, folder: PlantFolder) -> None:
    """The site as the bridge's container sees it, with only the secrets that a bridge needs."""
    content = site.model_dump(mode="json", exclude_none=True, exclude={"grafana", "alerts"})
    content |= {"keys": "site.keys", "data": "/data"}
    content["broker"] |= {"host": "mosquitto", "port": _BROKER_PORT, "tls_ca": "ca.pem"}
    for logger in content["loggers"]:
        logger["served"] = False  # the container cannot see its files
    content["store"]["url"] = _STORE_URL
    content["store"].pop("tls_ca", None)
    for name, source in (("ca.pem", site.broker.tls_ca), ("target.toml", site.target)):
        if source:
            folder.write(f"bridge/site/{name}", read_settings(site.folder / source))
    content |= {"target": "target.toml"} if site.target else {}
    folder.write("bridge/site/site.toml", tomlkit.dumps(content))
    open_setups(site)  # which the bridge reads, but never adds to
    folder.write(f"bridge/site/{COPY_MARK}", "Edit the site's own file, and provision again.\n")
    keys = {
        name: credential(site, name) for name in ("master", "broker_password", "influx_password")
    }
    folder.write("bridge/site/site.keys", tomlkit.dumps(keys), secret=True)


def _write_bridge_image(folder: PlantFolder) -> None:
    needs = [line for line in importlib.metadata.requires("fluxgauge") or () if ";" not in line]
    names = {re.split(r"[^\w.-]", line)[0] for line in needs} - _NOT_FOR_A_BRIDGE
    pins = "".join(f"{name}=={importlib.metadata.version(name)}\n" for name in sorted(names))
    folder.write("bridge/image/requirements.txt", pins)
    folder.render("bridge/image/Dockerfile", "Dockerfile", python=platform.python_version())
    shutil.rmtree(folder.path / "bridge/image/lib", ignore_errors=True)
    for package in map(package_folder, ("fluxgauge", "fluxgauge_protocol")):
        for source in package.rglob("*.py"):
            name = source.relative_to(package.parent).as_posix()
            folder.write(f"bridge/image/lib/{name}", source.read_text("utf-8"))


def write_compose_files(site: Site, folder: PlantFolder) -> None:
    """Raises UnsuitedError, and leaves no Compose file, if the site has other servers in mind."""
    (folder.path / "compose.yaml").unlink(missing_ok=True)
    if not site.store.username:
        raise UnsuitedError("its InfluxDB needs a username under [store]")
    store_address, grafana_address = _http_address(str(site.store.url), "store"), None
    _write_influxdb(site, folder)
    if site.grafana and site.grafana.username:
        grafana_address = _http_address(site.grafana.url, "grafana")
        settings = {
            "GF_SECURITY_ADMIN_USER": site.grafana.username,
            "GF_SECURITY_ADMIN_PASSWORD": credential(site, "grafana_password"),
            "GF_SERVER_ROOT_URL": site.grafana.url,
            "GF_ANALYTICS_REPORTING_ENABLED": "false",
            URL_VARIABLE: _STORE_URL,
            SECRET_VARIABLE: reader_secret(site)[0],
        }
        folder.write("grafana.env", _environment(settings), secret=True)
    _write_bridge_site(site, folder)
    _write_bridge_image(folder)
    try:
        site.data_folder.mkdir(parents=True, exist_ok=True)  # or Docker makes it, and for root
    except OSError as error:
        raise InputError(f"{site.data_folder}: {error.strerror}.") from None
    ids = 1000, 1000
    if sys.platform != "win32":
        ids = os.getuid(), os.getgid()
    folder.render(
        "mosquitto/container.conf",
        "mosquitto.conf",
        addresses=["0.0.0.0"],  # inside its container; Compose says who can reach it
        port=_BROKER_PORT,
        folder="/etc/fluxgauge",
        user="root" if ids[0] == 0 else "mosquitto",
    )
    folder.render(
        "compose.yaml",
        "compose.yaml",
        project=f"fluxgauge-{site.name.lower()}",
        owner="{}:{}".format(*ids),
        broker_addresses=[_published(a, site.broker.port) for a in listening_addresses(site)],
        store_address=store_address,
        grafana_address=grafana_address,
        data=site.data_folder.resolve(),
    )
