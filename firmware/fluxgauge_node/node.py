"""Puts the parts together: sample, complete the record, keep it, send it."""

import asyncio
import os
import struct

from fluxgauge_protocol import fields, records

from . import VERSION
from .board import Board
from .journal import Journal
from .link import Link
from .roles import GaugeRole, WeatherRole
from .sampler import Sampler
from .settings import Settings
from .uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

_BOOT_FILE = "boot.count"


def _next_boot() -> int:
    """Counts boots from a random start, so that a wiped node repeats no record's identity."""
    fresh: int = struct.unpack("<I", os.urandom(4))[0] >> 3
    try:
        with open(_BOOT_FILE, "rb") as file:
            boot = (int(file.read().decode()) + 1) & fields.MAX_COUNTER
    except (OSError, ValueError):
        boot = fresh
    try:
        with open(_BOOT_FILE + ".new", "wb") as file:
            file.write(str(boot).encode())
        os.rename(_BOOT_FILE + ".new", _BOOT_FILE)
    except OSError:
        return fresh  # a number that was not saved would be used again
    return boot


class Node:
    def __init__(self, settings: Settings, board: Board) -> None:
        self._settings = settings
        self._board = board
        self.made = 0
        boot = _next_boot()
        shared: Message = {
            "role": settings.role,
            "node": settings.node,
            "boot": boot,
            "period_ms": settings.record_ms,
        }
        if settings.role == records.GAUGE:
            shared.update({"serial": settings.serial, "sensitivity": settings.sensitivity})
        self.journal = Journal(shared, settings.journal_kib * 1024)
        self.link = Link(settings, board, Uplink(self.journal), boot, self.status)
        self.role = (
            GaugeRole(settings, board.clock, self.link)
            if settings.role == records.GAUGE
            else WeatherRole(settings, self.link)
        )

    def status(self) -> "Message":
        message = {
            "t": self._board.clock.now(),
            "role": self._settings.role,
            "firmware": VERSION,
            "made": self.made,
            "backlog": self.journal.waiting(),
            "lost": self.journal.lost,
            "ignored": self.link.ignored,
        }
        message.update(self.role.status())
        return message

    async def run(self) -> None:
        try:
            await asyncio.gather(
                self._measure(), self._commit(), self.link.run(), self._board.run(self)
            )
        finally:
            self.journal.commit()

    async def _measure(self) -> None:
        sampler = Sampler(self._settings, self._board)
        while True:
            record = await sampler.next_record()
            await self.role.complete(record)
            record["seq"] = self.made
            self.journal.add(record)
            self.made += 1
            self.link.wake()

    async def _commit(self) -> None:
        while True:
            await asyncio.sleep_ms(1000)
            self.journal.commit_if_due()
