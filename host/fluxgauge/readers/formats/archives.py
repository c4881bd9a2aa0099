"""Unpacks gzip, bzip2, xz and ZIP, so that the files inside can be read."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .. import limits
from .base import foreign_reader

ENDINGS = (".gz", ".bz2", ".xz", ".zip")
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DOCUMENTS = {
    "[Content_Types].xml",
    "xl/workbook.xml",
    "xl/workbook.bin",
    "content.xml",
    "word/document.xml",
}


def is_archive(path: Path, start: bytes) -> bool:
    """A workbook is a ZIP file too."""
    if start.startswith(b"PK\x03\x04"):
        with (
            suppress(zipfile.BadZipFile, ValueError, NotImplementedError),
            zipfile.ZipFile(path) as archive,
        ):
            return not _DOCUMENTS & set(archive.namelist())
    return start.startswith(tuple(_STREAMS))


def _members(path: Path, start: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    if opener := next((each for magic, each in _STREAMS.items() if start.startswith(magic)), None):
        with opener(path) as stream:
            yield str(path), stream
        return
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check(path, len(members), limits.MAX_MEMBERS, "files in an archive")
        limits.check(
            path, sum(m.file_size for m in members), limits.MAX_FILE_BYTES, "bytes unpacked"
        )
        for member in sorted(members, key=lambda member: member.filename):
            parts = PurePosixPath(member.filename).parts
            if not member.is_dir() and not any(re.match(r"\.\w|~\$|__MACOSX", p) for p in parts):
                with archive.open(member) as stream:
                    yield f"{path} [{member.filename}]", stream


def unpacked(path: Path, start: bytes) -> Iterator[tuple[str, Path]]:
    """Each file's name for messages, and a copy of it that lasts until the next is asked for."""
    kind = {b"PK": "a ZIP", b"\x1f\x8b": "a gzip", b"BZ": "a bzip2"}.get(start[:2], "an xz")
    with foreign_reader(path, f"{kind} archive"), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "member")
        for name, stream in _members(path, start):
            with open(copy, "wb") as file:
                while block := stream.read(1 << 22):
                    limits.check(
                        path, file.tell() + len(block), limits.MAX_FILE_BYTES, "bytes unpacked"
                    )
                    file.write(block)
            yield name, copy
