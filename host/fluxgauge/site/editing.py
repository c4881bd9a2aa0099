"""Adds, renames, swaps and retires gauges in a site file, and keeps its comments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import tomlkit
from pydantic import ValidationError

from .. import instants
from ..errors import InputError
from ..files import PathLike, check_code_page, explain, read_settings, write_text
from .node_sections import Gauge
from .setups.filing import open_setups
from .site_file import Site, load_site, site_file

# An id names a folder, and Windows keeps these names for devices.
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.I)


@contextmanager
def _editing(path: PathLike) -> Iterator[tuple[Site, Any]]:
    """The site and its document. What is changed in that is saved, if the site is still valid."""
    path = site_file(path)
    site, document = load_site(path), tomlkit.parse(read_settings(path))
    check_code_page(path, document.as_string())  # or its comments would be spoiled
    open_setups(site)  # so that the history has what is about to be replaced
    yield site, document
    if any(
        key in gauge for gauge in document["gauges"] for key in ("formerly", "earlier", "retired")
    ):
        document["version"] = 2
    text = tomlkit.dumps(document)
    try:
        Site.model_validate(tomlkit.parse(text).unwrap() | {"folder": site.folder})
    except ValidationError as error:
        raise explain(f"{path} is left as it was", error) from None
    write_text(path, text.replace("\n", "\r\n") if b"\r" in path.read_bytes() else text, own=True)
    open_setups(site)


def _entry(site: Site, document: Any, gauge_id: str) -> Any:
    site.gauge(gauge_id)
    return next(entry for entry in document["gauges"] if str(entry["id"]) == gauge_id)


def _check_new_id(gauge_id: str) -> None:
    if _DEVICES.fullmatch(gauge_id):
        raise InputError(f'Windows allows no folder named "{gauge_id}". Choose another id.')


def _moment(at: int | None) -> datetime:
    return datetime.fromtimestamp(-(-(instants.now() if at is None else at) // 1000), UTC)


def add_gauge(path: PathLike, gauge: Gauge) -> None:
    _check_new_id(gauge.id)
    with _editing(path) as (_, document):
        if "gauges" not in document:
            document["gauges"] = tomlkit.aot()
        document["gauges"].append(gauge.model_dump(exclude_defaults=True))


def rename_gauge(path: PathLike, old: str, new: str) -> None:
    """Its records and revisions stay under the old id, and are found by the new one."""
    _check_new_id(new)
    with _editing(path) as (site, document):
        entry = _entry(site, document, old)
        entry["id"] = new
        entry["formerly"] = [name for name in (*site.gauge(old).formerly, old) if name != new]


def swap_gauge(
    path: PathLike, gauge_id: str, serial: str, sensitivity: float, at: int | None = None
) -> None:
    """Puts another gauge on the node, from the time `at` on; by default from now."""
    with _editing(path) as (site, document):
        entry, old = _entry(site, document, gauge_id), site.gauge(gauge_id)
        if serial == old.serial:
            raise InputError(f"{gauge_id} has serial number {serial} already. Give the new one's.")
        earlier = tomlkit.inline_table()
        earlier.update(serial=old.serial, sensitivity=old.sensitivity, until=_moment(at))
        entry["serial"], entry["sensitivity"] = serial, sensitivity
        entry.setdefault("earlier", tomlkit.array())
        entry["earlier"].append(earlier)


def retire_gauge(path: PathLike, gauge_id: str) -> None:
    """Its records and revisions stay, and its id is never used again."""
    with _editing(path) as (site, document):
        _entry(site, document, gauge_id)["retired"] = _moment(None)
