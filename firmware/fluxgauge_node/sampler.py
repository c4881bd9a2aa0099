"""Samples on a fixed grid of time, and averages the samples into records."""

from fluxgauge_protocol import flags, records
from fluxgauge_protocol.quantities import NAN, possible

from .clock import Clock
from .water_rate import WaterRate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from fluxgauge_protocol.commands import Sampling
    from fluxgauge_protocol.fields import Message

    from .sensors.base import Sensors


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
    def __init__(self, role: str, clock: Clock, sampling: "Callable[[], Sampling]") -> None:
        self._channels = records.CHANNELS[role]
        self._clock = clock
        self._wanted = sampling
        self.due: int | None = None  # when the sample that is awaited, or under way, should start
        self._restart()

    def _restart(self) -> None:
        self._sampling, self._steps = self._wanted(), self._clock.steps
        self._last_due = self._clock.now()
        self._water = WaterRate() if "t_water_in" in self._channels else None

    def _disturbed(self) -> bool:
        """Whether the clock has jumped, or the sampling has been changed."""
        return self._steps != self._clock.steps or self._sampling is not self._wanted()

    def _next_due(self) -> int:
        """The next point of the grid, skipping any that is over half a step in the past."""
        step = self._sampling.sample_ms
        after = max(self._last_due, self._clock.now() - step // 2 - 1)
        return (after // step + 1) * step

    async def next_record(self, sensors: "Sensors") -> "Message":
        """Samples to the end of the current period, and gives its time, flags and means."""
        while True:
            if self._disturbed():
                self._restart()
            record = await self._period(sensors)
            if record["n"]:
                return record

    async def _period(self, sensors: "Sensors") -> "Message":
        clock, step, period = self._clock, self._sampling.sample_ms, self._sampling.record_ms
        self.due = due = self._next_due()
        end = -(-due // period) * period
        means = [Mean() for _ in self._channels]
        taken = raised = sampled_at = 0
        while due <= end and not self._disturbed():
            await clock.sleep_towards(due)
            if clock.now() >= due and not self._disturbed():
                sampled_at = clock.uptime()
                raised |= await self._sample(sensors, due, means)
                taken += 1
                self._last_due = due
                self.due = due = self._next_due()
        if self._disturbed():  # the record ends at its last sample
            end = clock.now() - (clock.uptime() - sampled_at)

        record: Message = {"t": end, "period_ms": period, "n": taken}
        raised |= flags.SAMPLES_MISSING * (taken < period // step)
        for name, mean in zip(self._channels, means):
            working = 2 * mean.count > taken
            record[name] = records.as_sent(name, mean.value()) if working else NAN
            raised |= flags.SAMPLES_MISSING * (working and mean.count < taken)
        if self._water:
            record["water_rate"] = records.as_sent("water_rate", self._water.take())
        record["flags"] = raised if clock.is_set else raised | flags.CLOCK_UNSET
        return record

    async def _sample(self, sensors: "Sensors", due: int, means: list[Mean]) -> int:
        try:
            values, raised = await sensors.read(self._sampling.sample_ms)
        except OSError:
            return flags.CHIP_MISSING  # the bus itself has failed
        for name, mean, value in zip(self._channels, means, values):
            if possible(name, value):
                mean.add(value)
                if self._water:
                    self._water.add(name, value, due)
        return raised
