"""Knows a site's own files, so that no command's output takes the place of one."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import InputError

_DATA_PARTS = re.compile(
    r"(series\.db|set-aside\.db|serve\.lock).*|calibrations|sampling|imports|loggers|setups"
)
_SITE_KEYS = {"keys", "data", "broker", "store", "gauges", "weather", "sampling", "hardware"}
_MOST_FILES = 50
_MOST_BYTES = 4 << 20
# What gives a file away wherever it lies. SQLite's application id is at byte 68.
_CONTENTS = {
    "a site's keys": re.compile(rb"^\s*master\s*=\s*[\"'][0-9a-fA-F]{64}", re.M),
    "a site's store": re.compile(rb"\ASQLite format 3.{53}fgS[TA]", re.S),
    "a revision of a calibration": re.compile(rb'\A\s*\{\s*"format": *"fluxgauge-revision"'),
}


def _site_files(near: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    named = Path(os.environ.get("FLUXGAUGE_SITE") or ".").resolve()
    for folder in dict.fromkeys([*near.parents[:4], named if named.is_dir() else named.parent]):
        with suppress(OSError):
            for path in sorted(folder.glob("*.toml"))[:_MOST_FILES]:
                content: dict[str, Any] = {}
                with suppress(OSError, ValueError, RecursionError):
                    if path.is_file() and path.stat().st_size <= _MOST_BYTES:
                        data = (
                            path.read_bytes().translate(None, b"\0").lstrip(b"\xef\xbb\xbf\xff\xfe")
                        )
                        content = tomllib.loads(data.decode(errors="replace"))
                if path.name == "site.toml" or ("name" in content and _SITE_KEYS & content.keys()):
                    yield path, content


def _same(one: Path, other: Path) -> bool:
    """Also through a link, or on a file system that ignores case."""
    return one == other.resolve() or (one.exists() and other.exists() and one.samefile(other))


def _role(path: Path) -> str | None:
    for site_file, content in _site_files(path):
        tables = [table for table in content.values() if isinstance(table, dict)]
        named = [
            ("a site file", site_file.name),
            ("a site's keys", content.get("keys", "site.keys")),
        ]
        named += [("a site's target file", content.get("target"))]
        named += [("a site's certificate", table.get("tls_ca")) for table in tables]
        for role, name in named:
            if isinstance(name, str) and _same(path, site_file.parent / name):
                return role
        data = site_file.parent / str(content.get("data", "site-data"))
        for part in (path, *path.parents):
            if _DATA_PARTS.fullmatch(part.name.lower()) and _same(part.parent, data):
                return "a part of a site's data"
    if path.is_file():
        with open(path, "rb") as file:
            start = file.read(1 << 16)
        return next((role for role, mark in _CONTENTS.items() if mark.search(start)), None)
    return None


def refuse_own_file(path: str | os.PathLike[str]) -> None:
    """Raises InputError if `path` is, or would become, a file that a site relies on."""
    role = None
    with suppress(OSError):  # whoever writes the file will meet that too, and explain it
        role = _role(Path(path).resolve())
    if role:
        raise InputError(f"{path}: this is {role}, and is not replaced. Write to another file.")
