"""Samples on a fixed grid of time, and averages the samples into records."""

from fluxgauge_protocol import flags, records
from fluxgauge_protocol.quantities import NAN, possible

from .board import Board
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


class Mean:
    """A running mean. It sums departures from the first value, to spare single precision."""

    def __init__(self) -> None:
        self.count = 0
        self._first = self._departures = 0.0

    def add(self, value: float) -> None:
        if not self.count:
            self._first = value
        self._departures += value - self._first
        self.count += 1

    def value(self) -> float:
        return self._first + self._departures / self.count if self.count else NAN


class Sampler:
    def __init__(self, settings: Settings, board: Board) -> None:
        self._board = board
        self._channels = records.CHANNELS[settings.role]
        self._sample_ms = settings.sample_ms
        self._record_ms = settings.record_ms
        self._last_due = board.clock.now()

    def _next_due(self) -> int:
        """The next point of the grid, skipping any that is over half a step in the past."""
        after = max(self._last_due, self._board.clock.now() - self._sample_ms // 2 - 1)
        return (after // self._sample_ms + 1) * self._sample_ms

    async def next_record(self) -> "Message":
        """Samples to the end of the current period, and gives its time, flags and means."""
        clock = self._board.clock
        due = self._next_due()
        end = -(-due // self._record_ms) * self._record_ms
        means = [Mean() for _ in self._channels]
        taken = 0
        while due <= end:
            await clock.sleep_until(due)
            await self._sample(means)
            taken += 1
            self._last_due = due
            due = self._next_due()

        record: Message = {"t": end, "n": taken, "flags": 0 if clock.is_set else flags.CLOCK_UNSET}
        if taken < self._record_ms // self._sample_ms:
            record["flags"] |= flags.SAMPLES_MISSING
        for name, mean in zip(self._channels, means):
            working = 2 * mean.count > taken
            record[name] = records.as_sent(name, mean.value()) if working else NAN
            if working and mean.count < taken:
                record["flags"] |= flags.SAMPLES_MISSING
        return record

    async def _sample(self, means: list[Mean]) -> None:
        try:
            values = await self._board.read()
        except OSError:
            return  # a failed bus is a sample with no values, and the record's flags say so
        for name, mean, value in zip(self._channels, means, values):
            if possible(name, value):
                mean.add(value)
