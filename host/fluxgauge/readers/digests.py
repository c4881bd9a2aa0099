"""The hashes of input files, made by another thread while the files are read."""

import hashlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

_PIECE_BYTES = 1 << 20


def _sha256(path: Path, abandoned: threading.Event) -> str:
    digest = hashlib.sha256()
    if path.is_file():  # opening a pipe would wait for ever
        with open(path, "rb") as file:
            while not abandoned.is_set() and (piece := file.read(_PIECE_BYTES)):
                digest.update(piece)
    return digest.hexdigest()


@contextmanager
def meanwhile(paths: list[Path]) -> Iterator[dict[Path, Future[str]]]:
    """An error in the block ends the hashing, so that a refusal does not wait for it."""
    abandoned = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            yield {path: thread.submit(_sha256, path, abandoned) for path in paths}
        except BaseException:
            abandoned.set()
            raise
