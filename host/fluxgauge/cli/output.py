"""Printing. Results go to standard output; progress, warnings and errors to standard error."""

import dataclasses
import functools
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def printable(text: object) -> str:
    """Names come from files and the network, and must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in str(text))


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        tell(f"Warning: {text}")


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "model_dump"):
        value = value.model_dump(mode="json")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def emit(result: Any) -> None:
    """Prints a mapping, dataclass or model as one JSON object. NaN becomes null."""
    print(json.dumps(_plain(result), indent=2, allow_nan=False), flush=True)


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    # In a pipe or a log nothing is wrapped, so that a row stays on one line.
    width = None if terminal else 250
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


@contextmanager
def progress_by_name() -> Iterator[Callable[[str, float], None]]:
    """A bar for each name on a terminal, and nothing elsewhere. Tell it the share that is done."""
    if not sys.stderr.isatty():
        yield lambda name, share: None
        return
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True) as bars:
        task = functools.cache(lambda name: bars.add_task(name, total=1))
        yield lambda name, share: bars.update(task(name), completed=share)


@contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    with progress_by_name() as shown:
        shown(what, 0)
        yield functools.partial(shown, what)


def number(value: float | None, style: str = ".1f") -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """A heading that starts with ">" is that of a column of numbers."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        side: Any = "right" if heading.startswith(">") else "left"
        made.add_column(Text(printable(heading.lstrip(">"))), justify=side, overflow="fold")
    for row in rows:
        made.add_row(*(Text("-" if cell is None else printable(cell)) for cell in row))
    return made


def show(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    console().print(table(headings, rows))
