"""What a module must give to add a format."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ..table import Column, Table
from ..text.blocks import Window
from ..text.header import Labeller


@dataclass(frozen=True)
class Request:
    """What a reader is told beside the path."""

    # A reader may pass over a column of numbers that is not wanted. It then reads as missing.
    wanted: Callable[[Column], bool] | None = None
    labellers: Sequence[Labeller] = ()  # those of every format
    window: Window | None = None  # the only rows that are wanted, of a text file


@dataclass(frozen=True, kw_only=True)
class Format:
    """A format with a container of its own gives `matches` and `read`. One that is a layout of a
    text table or a sheet gives `labels`, `refine` or both."""

    endings: tuple[str, ...] = ()  # of the files that are taken from a folder
    matches: Callable[[bytes], bool] = lambda start: False  # by the file's first 4096 bytes
    read: Callable[[Path, Request], list[Table]] = lambda path, request: []
    labels: Labeller | None = None  # for a table whose header names no columns
    # Adds what the format states, if the table is in it.
    refine: Callable[[Table], None] = lambda table: None


@contextmanager
def foreign_reader(path: Path, kind: str) -> Iterator[None]:
    """A library that meets a damaged file may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: {kind} that cannot be read ({reason}). Copy or write it again."
        ) from None
