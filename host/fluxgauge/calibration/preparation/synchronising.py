"""The second stage of a fit: puts the reference on the gauge's clock."""

from dataclasses import replace

from ..series import Series
from ..settings import FitSettings
from .clock import Clock
from .clock_offset import find_delay
from .clock_steps import find_steps
from .resampling import Minutes, resample

# A logger that timed the weather too spoils the first estimate, so it is made twice.
_ROUNDS = 2


def _shifted(series: Series, minutes: Minutes, more: Clock, settings: FitSettings) -> Minutes:
    """Returns the series' minutes with these offsets allowed for, beside those of `minutes`."""
    if not any(more.offsets):
        return minutes
    clock = minutes.clock.plus(more)
    return replace(resample(clock.applied(series), settings), clock=clock)


def align_clocks(as_logged: Minutes, settings: FitSettings) -> Minutes:
    """Returns the minutes on the gauge's clock, with their `clock` and the gauge's `lag_ms`."""
    if not settings.is_screened:
        return as_logged
    terms, minutes = ["gauge_flux", "constant", *as_logged.steady_loss_terms], as_logged
    for _ in range(_ROUNDS):
        before, delay = minutes, find_delay(minutes.table, terms)
        minutes = _shifted(as_logged.series, minutes, Clock(offsets=(delay.offset_ms,)), settings)
        steps = find_steps(minutes.table, terms, minutes.days)
        minutes = _shifted(as_logged.series, minutes, steps, settings)
        if minutes is before:
            break
    return replace(minutes, lag_ms=delay.lag_ms)
