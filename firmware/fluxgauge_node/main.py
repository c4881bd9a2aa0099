"""Starts the node, and starts it again when it fails."""

import asyncio
import sys

import machine

from . import settings, watchdog
from .board import Board
from .node import Node
from .storage.state import State


def start(board_class: "type[Board]" = Board, node_class: "type[Node]" = Node) -> None:
    loaded = settings.load()  # without settings, a reset would not help
    state = State()
    node = None
    watchdog.release()
    try:
        node = node_class(board_class(loaded), state)
        asyncio.run(node.run())
    except KeyboardInterrupt:  # someone is at the USB port
        watchdog.hold()
        state.failures = 0
        _put_away(node, state)
        return
    except Exception as error:
        sys.print_exception(error)
        state.crash = "".join(c for c in repr(error)[:50] if " " <= c <= "~")
    try:
        _put_away(node, state)
    finally:
        machine.reset()


def _put_away(node: Node | None, state: State) -> None:
    state.save()
    if node and node.journal:
        node.journal.commit()
