"""Starts the node, and starts it again when it fails."""

import asyncio
import sys

import fluxgauge_boot
from fluxgauge_protocol.fields import printable

from . import settings
from .board import Board
from .clock import Clock
from .forgetting import forget, gone
from .net.link import Link
from .net.timekeeper import Timekeeper
from .net.uplink import Uplink
from .net.wifi import Wifi
from .node import Node
from .sampler import Sampler
from .settings import Instruments, Settings
from .slots import Slots
from .storage.backlog import Backlog
from .storage.journal import Journal
from .storage.state import State
from .update import Updates


def start(board_class: "type[Board]" = Board, node_class: "type[Node]" = Node) -> None:
    fluxgauge_boot.feed()  # on a Pico W, imports and a full journal each take seconds
    loaded = settings.load()
    state = State()
    node = why = None
    try:
        node = node_class(board_class(loaded), state)
        forget(Settings, Instruments, State, Board, Wifi, Clock, Node, Journal, Backlog)
        forget(Uplink, Link, Timekeeper, Slots, Sampler, Updates, type(node.role))
        Backlog.scan = Timekeeper.start = Board.reset_cause = gone  # type: ignore
        asyncio.run(node.run())
    except KeyboardInterrupt:  # someone is at the USB port
        fluxgauge_boot.hold()
        state.failures = 0
        _put_away(node, state)
        return
    except Exception as error:
        sys.print_exception(error)
        state.crash = printable(repr(error)[:50])
        why = "%r. Its link's last fault: %s" % (error, node.link.problem if node else "none")
    try:
        _put_away(node, state)
    finally:
        fluxgauge_boot.restart(why)


def _put_away(node: Node | None, state: State) -> None:
    state.save()
    if node and node.journal:
        node.journal.commit()
