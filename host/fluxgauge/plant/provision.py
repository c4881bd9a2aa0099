"""Writes all that a site's servers need: their configuration, accounts, secrets and services."""

import ipaddress
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import PathLike
from ..site.keys import Keys, add_secrets
from ..site.site_file import Site, load_site, site_file
from .broker_files import write_broker_files
from .compose_files import UnsuitedError, write_compose_files
from .grafana_content import GrafanaContent, reader_secret
from .templates import PlantFolder, user_name

_LONGEST_COMMON_NAME = 64


@dataclass(frozen=True)
class Provision:
    folder: Path
    compose: Path | None
    services: list[Path]
    new_secrets: list[str]  # their names in the keys file
    warnings: list[str]


def _check(site: Site, path: Path) -> None:
    broker, example = site.broker, 'as in tls_name = "broker.fluxgauge.internal"'
    needed = {
        "embedded = false": not broker.embedded,
        'username = "fluxgauge"': broker.username,
        'tls_ca = "ca.pem"': broker.tls_ca,
        'tls_name = "broker.fluxgauge.internal"': broker.tls_name,
    }
    if lacking := [line for line, given in needed.items() if not given]:
        raise InputError(f"{path}: for a secured broker, set under [broker]: {', '.join(lacking)}.")
    is_name = len(str(broker.tls_name)) <= _LONGEST_COMMON_NAME
    with suppress(ValueError):
        is_name = not ipaddress.ip_address(str(broker.tls_name))
    if not is_name:
        raise InputError(f"{path}: nodes need a name of up to 64 characters, {example}.")


def _command_line(*words: PathLike) -> str:
    """As systemd reads it, to which % and $ are special even in quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$", "\n": "\\n"})
    return " ".join(f'"{str(word).translate(escapes)}"' for word in words)


def _write_services(site: Site, path: Path, folder: PlantFolder) -> list[Path]:
    mosquitto = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    commands = {
        "bridge": _command_line(sys.executable, "-m", "fluxgauge", "serve", "--site", path),
        "broker": _command_line(mosquitto, "-c", folder.path / "mosquitto" / "mosquitto.conf"),
    }
    names = {part: f"systemd/fluxgauge-{site.name}-{part}.service" for part in commands}
    for part, command in commands.items():
        folder.render(
            names[part],
            "service",
            description=f"The {part} of the fluxgauge site {site.name}",
            user=user_name(),
            command=command,
            reloads=part == "broker",
        )
    return [folder.path / name for name in names.values()]


def provision(path: PathLike, where: PathLike | None = None) -> Provision:
    """Writes the files for Mosquitto, InfluxDB, Grafana, Compose and systemd.

    It starts nothing and contacts no server. Run again, it keeps every secret and certificate.

    Args:
        path: The site file.
        where: The folder to fill; `plant` beside the site file by default.

    Returns:
        Where the files are, the names of the secrets that were made, and `warnings`.

    Raises:
        InputError: The site file names no server to set up, or is not valid.
    """
    site, path = load_site(path), site_file(path)
    _check(site, path)
    Keys(site)
    folder = PlantFolder(site.folder / "plant" if where is None else Path(where), site.name)
    wanted = {
        "broker_password": True,
        "station_password": True,
        "influx_password": site.store.username,
        "influx_admin_password": site.store.username,
        "influx_reader_password": site.store.reader,
        "grafana_password": site.grafana and site.grafana.username,
    }
    new = add_secrets(site, [name for name, needed in wanted.items() if needed])
    warnings, compose = write_broker_files(site, folder), None
    if site.store.kind == "influxdb":
        folder.render("before-influxd.sh", "before-influxd.sh")
        GrafanaContent(site).write_files(folder)
        warnings += reader_secret(site)[1] if site.grafana else []
    try:
        write_compose_files(site, folder)
        compose = folder.path / "compose.yaml"
    except UnsuitedError as reason:
        warnings.append(f"No Compose file was written, because {reason}.")
    services = _write_services(site, path.resolve(), folder)
    return Provision(folder.path, compose, services, new, warnings)
