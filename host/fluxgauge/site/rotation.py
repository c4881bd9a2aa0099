"""Replaces a site's keys, and keeps track of the nodes that still hold the old ones."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tomlkit

from ..errors import InputError
from ..files import read_settings, write_text
from .authority import Authority
from .keys import Keys, keys_path
from .site_file import Site


@contextmanager
def _editing(site: Site) -> Iterator[Any]:
    if os.environ.get("FLUXGAUGE_MASTER"):
        raise InputError("FLUXGAUGE_MASTER is set. Keys can be changed only in the keys file.")
    Keys(site)
    document = tomlkit.parse(read_settings(keys_path(site)))
    yield document
    write_text(keys_path(site), tomlkit.dumps(document), secret=True, own=True)


def begin(site: Site) -> list[str]:
    """Makes a new master key. Gives the nodes that are to get theirs."""
    if Keys(site).previous:
        raise InputError("A change of keys is under way. Run `fluxgauge keys rotate --finish`.")
    waiting = [node for node in site.senders if site.senders[node].id not in site.followed]
    with _editing(site) as keys:
        keys["previous_master"], keys["master"] = str(keys["master"]), secrets.token_hex(32)
        keys["rotations"], keys["waiting"] = keys.get("rotations", 0) + 1, waiting
    return [node for node in waiting if node in site.nodes]


def has_new_key(site: Site, node: str) -> None:
    if node in Keys(site).waiting:
        with _editing(site) as keys:
            keys["waiting"] = [other for other in keys["waiting"] if other != node]


def finish(site: Site, force: bool = False) -> None:
    """Forgets the old master key."""
    held = Keys(site)
    if not held.previous:
        raise InputError("No change of keys is under way. Begin one with `fluxgauge keys rotate`.")
    if (left := [node for node in site.nodes if node in held.waiting]) and not force:
        raise InputError(
            f"{', '.join(left)} still hold the old key. Run `fluxgauge node update`, or give "
            "--force and install them over USB."
        )
    authority = site.folder / site.broker.tls_ca if site.broker.tls_ca else None
    ours = authority and authority.exists() and Authority(site).publish(authority)
    with _editing(site) as keys:
        del keys["previous_master"], keys["waiting"]
    if authority and ours:
        write_text(authority, Authority(site).certificate(), own=True)


def revoke(site: Site, node: str) -> None:
    """Gives the id a new key and password, which the board that has it now does not get."""
    site.board(node)
    names = [name for name, sender in site.senders.items() if sender.id == node]
    with _editing(site) as keys:
        for name in names:
            keys[f"revoked_{name}"] = keys.get(f"revoked_{name}", 0) + 1
    for name in names:
        has_new_key(site, name)
