"""The hardware watchdog, which nothing but a reset can stop."""

import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TIMEOUT_MS = 8000  # an RP2040 allows 8388
_dog: "Any" = None
_timer: "Any" = None


def feed(_timer: object = None) -> None:
    global _dog
    if _dog is None:
        _dog = machine.WDT(timeout=_TIMEOUT_MS)
    _dog.feed()


def hold() -> None:
    """Feeds it from a timer while the firmware is stopped, so that work over USB is not cut off."""
    global _timer
    feed()
    if _timer is None:
        _timer = machine.Timer(0 if sys.platform == "esp32" else -1)
    _timer.init(period=1000, mode=machine.Timer.PERIODIC, callback=feed)


def release() -> None:
    """From here on, only `feed` keeps the board from resetting."""
    feed()
    if _timer is not None:
        _timer.deinit()
