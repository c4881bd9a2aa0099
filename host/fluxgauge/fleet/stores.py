"""Opens the databases that a site file names."""

from ..store.base import Store
from ..store.set_aside import SetAside
from ..store.sqlite import SqliteStore
from .site import Site


def open_store(site: Site) -> Store:
    return SqliteStore(site.data_folder / "series.db")


def open_set_aside(site: Site) -> SetAside:
    return SetAside(site.data_folder / "set-aside.db")
