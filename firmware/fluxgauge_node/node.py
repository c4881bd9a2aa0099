"""Puts the parts together: sample, complete the record, keep it, send it."""

import asyncio

import fluxgauge_boot
from fluxgauge_protocol import fields, records, signing, topics
from fluxgauge_protocol.commands import SignedSettings

from . import VERSION, sensors
from .board import Board
from .forgetting import forget
from .net.link import Link
from .net.timekeeper import Timekeeper
from .net.uplink import Uplink
from .sampler import Sampler
from .slots import Slots
from .storage.journal import Journal
from .storage.state import State
from .update import Updates

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable
    from typing import Any

    from fluxgauge_protocol.commands import Sampling
    from fluxgauge_protocol.fields import Message

SAFE_AFTER_FAILURES = 3
_HEALTHY_AFTER_MS = 120000
_SAFE_FOR_MS = 900000
_OVERDUE_MS = 10000


class Node:
    """In safe mode it leaves sensors and journal alone, and only keeps in touch with the host."""

    def __init__(self, board: Board, state: State) -> None:
        self._board = board
        self._settings = settings = board.settings
        self._state = state
        self._reset = "crash: " + state.crash if state.crash else board.reset_cause()
        if self._reset == "power":
            state.failures = 0
        self.safe_mode = state.failures >= SAFE_AFTER_FAILURES
        state.failures, state.crash = state.failures + 1, None
        state.begin_boot()
        self.made = 0

        self.journal: Journal | None = None
        uplink = None
        if not self.safe_mode:
            self.journal = Journal(
                settings.node, state, board.clock, settings.journal_kib * 1024, settings.formerly
            )
            fluxgauge_boot.feed()
            uplink = Uplink(self.journal, state, board.clock)
        self.link = Link(board, uplink, state.boot, self.status)
        self._timekeeper = Timekeeper(board, state, self.link)
        self._timekeeper.start(self.journal.backlog.newest_time if self.journal else 0)
        self._remote = Slots(settings, self.link, topics.SETTINGS, SignedSettings)
        self._sampler = Sampler(settings.role, board.clock, self._sampling)
        self._updates = Updates(settings, self.link)
        self.role = self._role()

    def _role(self) -> "Any":
        if self._settings.role == records.GAUGE:
            from .roles.gauge import GaugeRole

            return GaugeRole(self._settings, self._board.clock, self.link, self._sampling)
        from .roles.weather import WeatherRole

        return WeatherRole(self._settings, self.link)

    def _sampling(self) -> "Sampling":
        return (self._remote.running or self._settings).sampling

    def status(self) -> "Message":
        remote, journal, settings = self._remote.running, self.journal, self._settings
        message = {
            "t": self._board.clock.now(),
            "clock_set": int(self._board.clock.is_set),
            "role": settings.role,
            "firmware": VERSION + "+" + settings.build if settings.build else VERSION,
            "stamp": settings.stamp,
            "key": signing.key_id(settings.key),
            "reset": self._reset,
            "safe_mode": int(self.safe_mode),
            "made": self.made,
            "backlog": journal.waiting() if journal else None,
            "journal_percent": journal.backlog.percent_full() if journal else None,
            "lost": self._state.lost & fields.MAX_COUNTER,
            "ignored": self.link.ignored & fields.MAX_COUNTER,
            "refused": self.link.refused,
            "rssi": self._board.wifi.rssi(),
            "heap": self._board.free_heap(),
            "settings_rev": remote.rev if remote else 0,
            "settings_digest": remote.digest if remote else None,
        }
        message.update(self.role.status())
        message.update(self._updates.status())
        return message

    async def run(self) -> None:
        """Returns when the node should be reset."""
        ended = asyncio.Event()
        failures: list[Exception] = []

        async def watched(job: "Awaitable[None]") -> None:
            try:
                await job
            except Exception as error:
                failures.append(error)
            ended.set()

        work = self._measure(self.journal) if self.journal else self._wait_for_help()
        radio = self._board.run(lambda: self.link.online)
        jobs = (work, self._guard(), radio, self.link.run(), self._timekeeper.run())
        self._tasks = [asyncio.create_task(watched(job)) for job in jobs]
        await ended.wait()
        if failures:
            raise failures[0]

    async def _measure(self, journal: Journal) -> None:
        fitted = sensors.create(self._settings, self._board.clock)
        forget(type(fitted), type(fitted.bus), type(fitted.adc))
        while self.made < fields.MAX_COUNTER:
            record = await self._sampler.next_record(fitted)
            await self.role.complete(record)
            record["role"], record["node"] = self._settings.role, self._settings.node
            record["boot"], record["seq"] = self._state.boot, self.made
            journal.add(record)
            self.made += 1
            self.link.wake()

    async def _wait_for_help(self) -> None:
        """Ends, for one more try, when new settings or a calibration come or time has passed."""
        while not self.link.taken and self._board.clock.uptime() < _SAFE_FOR_MS:
            await asyncio.sleep_ms(500)
        await asyncio.sleep_ms(1000)  # for the status that says so
        self._state.failures = SAFE_AFTER_FAILURES - 1

    async def _guard(self) -> None:
        """Feeds the watchdog for as long as samples are taken on time. Ends for an update."""
        clock, state = self._board.clock, self._state
        while self._updates.state != "restarting":
            due = self._sampler.due
            if due is None or clock.now() - due < _OVERDUE_MS:
                fluxgauge_boot.feed()
            if self.journal:
                self.journal.commit_if_due()
                if state.failures and clock.uptime() > _HEALTHY_AFTER_MS:
                    state.failures = 0
                    state.save()
            await asyncio.sleep_ms(1000)
        await asyncio.sleep_ms(300)  # for the status that says so
        state.failures = 0
