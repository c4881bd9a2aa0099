"""Frees code that has had its one call, since a board keeps all bytecode in memory."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def gone(*_: object) -> None:
    raise NotImplementedError


def forget(*classes: "Any") -> None:
    """No more of these can be made. It replaces, because MicroPython keeps what `del` removes."""
    for each in classes:
        each.__init__ = gone
