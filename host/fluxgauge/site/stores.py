"""Opens the databases that a site file names."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..store.base import Store
from ..store.set_aside import SetAside
from ..store.sqlite import SqliteStore
from .keys import credential
from .site_file import Site

if TYPE_CHECKING:
    from ..store.influx_server import InfluxAccess


def sqlite_path(site: Site) -> Path:
    return site.data_folder / "series.db"


def influx_access(site: Site) -> "InfluxAccess":
    from ..store.influx_server import InfluxAccess
    from .server_trust import authority_file

    settings = site.store
    name = "influx_password" if settings.username else "influx_token"
    return InfluxAccess(
        url=str(settings.url),
        database=site.database,
        org=settings.org,
        username=settings.username,
        secret=credential(site, name, needed=bool(settings.username)),
        retention_days=settings.retention_days,
        tls_ca=authority_file(site, settings.tls_ca) if settings.tls_ca else None,
    )


def open_store(site: Site) -> Store:
    if site.store.kind == "sqlite":
        return SqliteStore(sqlite_path(site))
    from ..store.influx import InfluxStore

    return InfluxStore(influx_access(site))


def open_set_aside(site: Site) -> SetAside:
    return SetAside(site.data_folder / "set-aside.db")
