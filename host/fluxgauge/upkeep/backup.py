"""A whole site in one file, and a working site from that file."""

import hashlib
import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import tomlkit

from .. import instants
from ..errors import InputError
from ..files import PathLike, read_settings, refuse_to_overwrite, replacing, write_text
from ..site.keys import keys_path
from ..site.site_file import Site, load_site, site_file
from ..site.stores import open_set_aside, sqlite_path
from ..store.sqlite import SqliteStore

_MANIFEST = "backup.json"
_SITE_FILE = "site.toml"
_DATA_FOLDERS = ("calibrations", "sampling", "imports", "setups")
_MOST_MANIFEST_BYTES = 64 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, RuntimeError)


@dataclass(frozen=True)
class Backup:
    site: str
    path: Path  # the backup; after a restore, the site file
    time: str
    files: int
    notes: list[str]  # what it does not hold


def _inside(name: str) -> bool:
    """Whether the path stays in the folder that it is relative to, on any system."""
    path = PurePosixPath(name)
    return (
        bool(path.parts)
        and not path.is_absolute()
        and ".." not in path.parts
        and not set(name) & set("\\:")
    )


def _gathered(path: Path, site: Site) -> tuple[str, dict[str, Path], str]:
    """The site file's text, the files that it names by their names in the backup, and its data
    folder there. What lies outside the site's folder is brought into it."""
    document: Any = tomlkit.parse(read_settings(path))
    files = {}
    places = [(document, "keys", site.keys), (document, "target", site.target)]
    for name in ("broker", "store", "grafana"):
        if name in document:
            places.append((document[name], "tls_ca", document[name].get("tls_ca")))
    for number, (table, key, given) in enumerate(places):
        if given and (source := site.folder / given).exists():
            if not _inside(given):
                table[key] = given = f"{number}-{source.name}" if number else "site.keys"
            files[PurePosixPath(given).as_posix()] = source
    if not _inside(site.data):
        document["data"] = "site-data"
    return tomlkit.dumps(document), files, PurePosixPath(document.get("data", site.data)).as_posix()


def _left_out(site: Site) -> Iterator[str]:
    if site.store.kind == "influxdb":
        yield (
            f"The records are in InfluxDB's database {site.database}, and not in this file. Back "
            "them up with the server's own tools: `influxd backup` on 1.x, or `influx backup` on "
            "2.x."
        )
    secrets = [
        name
        for name in os.environ
        if name.startswith("FLUXGAUGE_") and name.endswith(("MASTER", "PASSWORD", "TOKEN"))
    ]
    if secrets:
        yield f"Secrets from the environment are not in this file: {', '.join(sorted(secrets))}."


def _add(archive: zipfile.ZipFile, name: str, source: Path) -> str:
    digest = hashlib.sha256()
    with open(source, "rb") as file, archive.open(name, "w", force_zip64=True) as member:
        while block := file.read(1 << 20):
            digest.update(block)
            member.write(block)
    return digest.hexdigest()


def backup(path: PathLike, output: PathLike) -> Backup:
    """Writes a whole site to one file, also while a bridge runs.

    The file holds the site's keys, so only its owner may read it.

    Args:
        path: The site file, or its folder.
        output: The file to write. It is a ZIP archive.

    Returns:
        What was written. Its `notes` say what is not in it, such as the records in InfluxDB.

    Raises:
        InputError: The site cannot be read, or the file cannot be written.
        StoreError: The store cannot be read.
    """
    path, site = site_file(path), load_site(path)
    text, files, data = _gathered(path, site)
    if not keys_path(site).exists() and "FLUXGAUGE_MASTER" not in os.environ:
        raise InputError(f"{keys_path(site)}: the keys file is missing, so no backup would work.")
    refuse_to_overwrite(output, [path, *files.values()])
    time, notes = instants.iso(instants.now()), list(_left_out(site))
    with (
        replacing(output, secret=True) as file,
        tempfile.TemporaryDirectory(
            prefix=".backup-", dir=Path(output).resolve().parent
        ) as private,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        write_text(files.setdefault(_SITE_FILE, Path(private, "site")), text, own=True)
        # The records first: every revision that they name is then among the files listed after.
        if sqlite_path(site).exists():
            with SqliteStore(sqlite_path(site)) as store:
                store.snapshot(files.setdefault(f"{data}/series.db", Path(private, "series")))
        with closing(open_set_aside(site)) as aside:
            aside.snapshot(files.setdefault(f"{data}/set-aside.db", Path(private, "aside")))
        for folder in _DATA_FOLDERS:
            for found in sorted((site.data_folder / folder).rglob("[!.]*.*")):
                files[f"{data}/{found.relative_to(site.data_folder).as_posix()}"] = found
        digests = {
            name: _add(archive, name, source) for name, source in files.items() if source.is_file()
        }
        about = {"format": "fluxgauge-backup", "version": 1, "site": site.name, "time": time}
        archive.writestr(
            _MANIFEST, json.dumps(about | {"notes": notes, "files": digests}, indent=2)
        )
    return Backup(site.name, Path(output), time, len(digests), notes)


def _manifest(archive: zipfile.ZipFile, source: PathLike) -> dict[str, Any]:
    known = (
        _MANIFEST in archive.namelist()
        and archive.getinfo(_MANIFEST).file_size < _MOST_MANIFEST_BYTES
    )
    about = json.loads(archive.read(_MANIFEST)) if known else None
    if not isinstance(about, dict) or about.get("format") != "fluxgauge-backup":
        raise InputError(f"{source}: not a file from `fluxgauge backup`. Check the name.")
    if about["version"] > 1:
        raise InputError(f"{source}: written by a newer fluxgauge. Upgrade to read it.")
    if not all(map(_inside, about["files"])):
        raise ValueError("it names a file outside the site's folder")
    return about


def _unpack(archive: zipfile.ZipFile, files: dict[str, str], folder: Path) -> None:
    needed = sum(archive.getinfo(name).file_size for name in files)
    if needed > shutil.disk_usage(folder).free:
        raise InputError(
            f"{folder.parent}: the site needs {needed >> 20} MiB, and the disk has less."
        )
    for name, expected in files.items():
        digest, secret = hashlib.sha256(), not name.endswith((".json", ".db", ".parquet", ".pem"))
        with (
            archive.open(name) as member,
            replacing(folder / name, secret=secret, own=True) as file,
        ):
            while block := member.read(1 << 20):
                digest.update(block)
                file.write(block)
        if digest.hexdigest() != expected:
            raise ValueError(f"{name} has changed")
        if name.endswith(".db"):
            with closing(sqlite3.connect(folder / name)) as database:
                if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                    raise ValueError(f"{name} is not a whole database")


def restore(source: PathLike, folder: PathLike) -> Backup:
    """Checks a backup, and makes a working site of it. Nothing is made unless all of it is sound.

    Args:
        source: A file from `backup`.
        folder: Where the site is to be. It must be empty, or not exist.

    Returns:
        When the backup was taken, and the path of the new site file.

    Raises:
        InputError: The backup is damaged, or the folder holds files.
    """
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder}: it is not an empty folder. Name a new one, so that nothing is lost."
        )
    made = not folder.exists()
    try:
        with zipfile.ZipFile(source) as archive:
            about = _manifest(archive, source)
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".restoring-", dir=folder) as draft:
                _unpack(archive, about["files"], Path(draft))
                site = load_site(draft)
                # The site file comes last, so that a folder which has one is whole.
                for part in sorted(Path(draft).iterdir(), key=lambda part: part.name == _SITE_FILE):
                    part.rename(folder / part.name)
    except InputError:
        raise
    except (*_DAMAGE, sqlite3.DatabaseError) as error:
        raise InputError(
            f"{source}: it is damaged, or not a backup ({error}). Use another."
        ) from None
    except OSError as error:
        raise InputError(f"{error.filename or source}: {error.strerror}.") from None
    finally:
        if made and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return Backup(
        site.name, folder / _SITE_FILE, about["time"], len(about["files"]), about["notes"]
    )
