"""Sets the clock from the host, or from NTP while the host does not answer."""

import asyncio

from fluxgauge_protocol import commands, fields, topics

from ..board import Board
from ..clock import STEP_ABOVE_MS, Clock
from ..storage.state import State, random_counter
from .link import Link

_SYNC_EVERY_MS = 600000
_ASK_EVERY_MS = 2000
_NTP_AFTER_MS = 2 * _SYNC_EVERY_MS
_NTP_EVERY_MS = 64000
_SLOWEST_ANSWER_MS = 2000
_SAVE_EVERY_MS = 3600000
_DAY_MS = 86400000


class Timekeeper:
    def __init__(self, board: Board, state: State, link: Link) -> None:
        self._board = board
        self._clock = board.clock
        self._stopwatch = Clock()  # for waits on the network
        self._settings = settings = board.settings
        self._state = state
        self._link = link
        self._topic = settings.topic(topics.TIME)
        self._nonce: int | None = None
        self._doubted: int | None = None  # a large error that one answer has claimed
        # Each of these is an uptime, and starts long ago.
        self._asked = self._synced = self._asked_ntp = self._saved = -_DAY_MS
        link.subscribe(self._topic, self._answer)
        link.on_connect = self._ask_if_due

    def start(self, earliest: int) -> None:
        """Goes on from the last time known. TLS needs that much, to check a certificate's dates."""
        self._clock.guess(max(earliest, self._state.time, self._settings.installed))
        self._board.set_calendar(self._clock.now())

    async def run(self) -> None:
        while True:
            await asyncio.sleep_ms(500)
            self._ask_if_due()
            now = self._stopwatch.uptime()
            unanswered = now - self._synced > _NTP_AFTER_MS
            if self._settings.ntp and unanswered and now - self._asked_ntp > _NTP_EVERY_MS:
                self._asked_ntp = now
                await self._ask_ntp(*self._settings.ntp)

    def _ask_if_due(self) -> None:
        now = self._stopwatch.uptime()
        due = now - self._synced > _SYNC_EVERY_MS and now - self._asked > _ASK_EVERY_MS
        if due and self._link.online:
            self._nonce, self._asked = random_counter(), now
            question = commands.encode_time_question(self._nonce)
            self._link.broadcast(self._settings.topic(topics.ASK_TIME), question)

    def _answer(self, payload: bytes) -> None:
        nonce, told = commands.decode_time(self._settings.key, self._topic, payload)
        waited = self._stopwatch.uptime() - self._asked
        if nonce == self._nonce and waited <= _SLOWEST_ANSWER_MS:
            self._nonce = None  # a second bridge answers too
            self.take(told + waited // 2)

    async def _ask_ntp(self, address: str, port: int) -> None:
        from . import ntp

        try:
            told = await ntp.ask(address, port)
        except OSError as error:
            print("NTP:", repr(error))
            return
        if told is not None and self._settings.installed - _DAY_MS < told < fields.MAX_TIME:
            self.take(told)

    def take(self, told: int) -> None:
        """Once the clock is set, it jumps only if two answers in a row agree that it should."""
        clock, state = self._clock, self._state
        error, now = told - clock.now(), self._stopwatch.uptime()
        jumps = not clock.is_set or abs(error) > STEP_ABOVE_MS
        doubted, self._doubted = self._doubted, None
        if jumps and clock.is_set and (doubted is None or abs(error - doubted) > STEP_ABOVE_MS):
            self._doubted = error
            return
        if not clock.is_set:
            state.corrections[str(state.boot)] = error
        if jumps or now - self._saved > _SAVE_EVERY_MS:
            state.time, self._saved = told, now
            state.save()
            self._board.set_calendar(told)
        clock.set(error)
        self._synced = now
        if jumps:
            self._link.announce()
