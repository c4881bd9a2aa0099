"""The site's secrets, which are kept apart from the site file."""

import copy
import hmac
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

from fluxgauge_protocol import signing

from ..errors import InputError
from ..files import read_settings, read_toml, write_text
from .site_file import Site


def new_keys_file() -> str:
    return (
        "# The secrets of a fluxgauge site. Back this file up, and keep it out of git.\n"
        "# Every node's key is derived from the master key.\n"
        f'master = "{secrets.token_hex(32)}"\n'
    )


def keys_path(site: Site) -> Path:
    return site.folder / site.keys


def secret(site: Site, name: str) -> str | None:
    """From the environment variable FLUXGAUGE_<NAME>, or else from the keys file."""
    if given := os.environ.get(f"FLUXGAUGE_{name.upper()}"):
        return given
    value = read_toml(keys_path(site)).get(name) if keys_path(site).exists() else None
    return None if value is None else str(value)


def credential(site: Site, name: str, *, needed: bool = False) -> str | None:
    """A secret that logs in to a server."""
    value = secret(site, name)
    if needed and not value:
        raise InputError(
            f"{keys_path(site)}: {name} is missing. Add it there, set FLUXGAUGE_{name.upper()}, "
            "or run `fluxgauge provision` to make one for a new server."
        )
    # An HTTP library would refuse it with an error that quotes it.
    if value and not (value.isascii() and value.isprintable()):
        raise InputError(f"{keys_path(site)}: {name} must be printable ASCII on one line.")
    return value or None


def add_secrets(site: Site, names: Iterable[str]) -> list[str]:
    """Makes those of these secrets that are not set yet, and gives their names."""
    new = [name for name in names if secret(site, name) is None]
    if new:
        old = read_settings(keys_path(site)) if keys_path(site).exists() else ""
        lines = "".join(f'{name} = "{secrets.token_hex(24)}"\n' for name in new)
        write_text(keys_path(site), old.rstrip("\n") + "\n" + lines, secret=True, own=True)
    return new


def _master(site: Site, text: str | None) -> bytes:
    if text is None or not re.fullmatch(r"[0-9a-fA-F]{64}", text):
        problem = "holds no valid master key" if keys_path(site).exists() else "is missing"
        raise InputError(
            f"{keys_path(site)}: the keys file {problem}. Restore it from a backup: "
            "the nodes accept no other key."
        )
    return bytes.fromhex(text)


class Keys:
    """Each node's secrets follow from the master key, so one node's give away no other's.

    While the master key is being replaced, `previous` gives the old secrets, and `waiting` are the
    nodes that still hold those.
    """

    def __init__(self, site: Site) -> None:
        self._held = read_toml(keys_path(site)) if keys_path(site).exists() else {}
        given = os.environ.get("FLUXGAUGE_MASTER") or self._held.get("master")
        self._master, self._site = _master(site, given and str(given)), site.name
        self._rotations = self._count(site, "rotations")
        self._revoked = {n: self._count(site, f"revoked_{n}") for n in site.senders}
        self.waiting = frozenset(self._held.get("waiting", ()))
        self.previous: Keys | None = None
        if old := self._held.get("previous_master"):
            previous = copy.copy(self)
            previous._master, previous._rotations = _master(site, str(old)), self._rotations - 1
            self.previous = previous

    def _count(self, site: Site, name: str) -> int:
        if type(count := self._held.get(name, 0)) is not int:
            raise InputError(f"{keys_path(site)}: {name} must be a whole number.")
        return count

    def derived(self, purpose: str, name: str = "") -> bytes:
        return hmac.digest(self._master, f"{purpose}/{self._site}/{name}".encode(), "sha256")

    def _own(self, purpose: str, node: str) -> bytes:
        revoked = self._revoked.get(node)
        return self.derived(purpose, f"{node}/{revoked}" if revoked else node)

    def signing_keys(self, node: str) -> list[bytes]:
        """Those that the node may hold, the newest first."""
        return [keys._own("sign", node) for keys in (self, self.previous) if keys]

    def signing_key(self, node: str, key_id: str | None = None) -> bytes:
        """The one that the node names, or else the one that it was last known to hold."""
        keys = self.signing_keys(node)
        named = [key for key in keys if key_id and signing.key_id(key) == key_id]
        return named[0] if named else keys[-1 if node in self.waiting else 0]

    def broker_user(self, node: str) -> str:
        """A broker has one password for a name, so each master key has names of its own."""
        return f"{node}.{self._rotations}" if self._rotations else node

    def broker_password(self, node: str) -> str:
        return self._own("broker", node).hex()[:32]
