"""Stands in for MicroPython's `machine`: pins and an SPI bus with chip models on them."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PWRON_RESET = 1
WDT_RESET = 3
RESET_EXIT_CODE = 75

chips: "dict[int, Any]" = {}  # by the GPIO of their select line
inputs: "dict[int, Callable[[], int]]" = {}  # what drives a GPIO
handlers: "dict[int, Callable[[object], None]]" = {}
selected: "list[int]" = []
board: "dict[str, Any]" = {"reset_cause": PWRON_RESET, "calendar": None, "fed": 0, "idle_miso": 0}


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = range(4)

    def __init__(self, number: int, mode: int = IN, pull: int = 0, value: int = 1) -> None:
        self._number = number

    def value(self, level: int | None = None) -> int:
        if level is None:
            driver = inputs.get(self._number)
            return driver() if driver else 1
        if not level:
            selected.append(self._number)
        elif self._number in selected:
            selected.remove(self._number)
        return level

    def irq(self, handler: "Callable[[object], None]", trigger: int) -> None:
        handlers[self._number] = handler


class SPI:
    def __init__(self, bus: int, baudrate: int, polarity: int, phase: int, **pins: Pin) -> None:
        self._mode = 2 * polarity + phase
        self._baudrate = baudrate

    def write_readinto(self, sent: bytes, received: bytearray) -> None:
        """One whole transaction, from the select's fall to its rise."""
        if len(sent) != len(received):
            raise ValueError("buffers must be the same length")
        chip = chips.get(selected[0]) if len(selected) == 1 else None
        if chip and chip.present and self._mode in chip.MODES and self._baudrate <= chip.FASTEST_HZ:
            chip.exchange(sent, received)
        else:
            received[:] = bytes((board["idle_miso"],)) * len(received)


class WDT:
    """It counts its feeds, and marks each in the file `board["dog"]` for whoever watches that."""

    def __init__(self, timeout: int) -> None:
        if timeout > 8388:
            raise ValueError("timeout exceeds 8388")

    def feed(self) -> None:
        board["fed"] += 1
        if file := board.get("dog"):
            file.seek(0)
            file.write(b".")
            file.flush()


class Timer:
    """It never fires."""

    PERIODIC = 1

    def __init__(self, number: int) -> None:
        self.deinit()

    def init(self, period: int, mode: int, callback: object) -> None:
        board["timer"] = callback

    def deinit(self) -> None:
        board["timer"] = None


class RTC:
    def datetime(self, fields: tuple[int, ...]) -> None:
        board["calendar"] = fields


def reset_cause() -> int:
    return int(board["reset_cause"])


def reset() -> None:
    sys.exit(RESET_EXIT_CODE)
