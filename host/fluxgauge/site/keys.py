"""The site's secrets, which are kept apart from the site file."""

import hmac
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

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


class Keys:
    """Each node's secrets follow from the master key, so one node's give away no other's."""

    def __init__(self, site: Site) -> None:
        master = secret(site, "master")
        if master is None or not re.fullmatch(r"[0-9a-fA-F]{64}", master):
            problem = "holds no valid master key" if keys_path(site).exists() else "is missing"
            raise InputError(
                f"{keys_path(site)}: the keys file {problem}. Restore it from a backup: "
                "the nodes accept no other key."
            )
        self._master = bytes.fromhex(master)
        self._site = site.name

    def derived(self, purpose: str, name: str = "") -> bytes:
        return hmac.digest(self._master, f"{purpose}/{self._site}/{name}".encode(), "sha256")

    def signing_key(self, node: str) -> bytes:
        return self.derived("sign", node)

    def broker_password(self, node: str) -> str:
        return self.derived("broker", node).hex()[:32]
