"""Chooses what a node runs, and goes back to the last good choice if a new one fails.

It is installed over USB, and no update replaces it. So every later firmware must be able to live
with it as it is, and it imports nothing of the firmware until it has chosen.

A settings file names the image that goes with it. Each step below renames one file, which LittleFS
does whole or not at all, so a power cut at any moment leaves a node that boots:

    settings.new  →  settings.try  →  settings.json, once the bridge has given a receipt
                                   →  settings.failed, at the next boot otherwise
"""

import json
import os
import sys
import time

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

KEPT, NEW, TRIED, FAILED = "settings.json", "settings.new", "settings.try", "settings.failed"
WHY = "update.why"
PLANNED = "restart.planned"  # a Pico reports every restart as the watchdog's

_FOLDER = "/fluxgauge"
_WATCHDOG_MS = 8000  # an RP2040 allows 8388

chosen = KEPT
_deadline: "Any" = 0
_dog: "Any" = None
_timer: "Any" = None


class _Image:
    """An image as a folder to import from.

    It starts with lines of 64 bytes. The first is JSON. The others, in order, each have a module's
    path and where it starts.
    """

    def __init__(self, file: str) -> None:
        self._file = file
        with open(file, "rb") as image:
            self._count = json.loads(image.read(64))["modules"]

    def mount(self, readonly: bool = True, mkfs: bool = False) -> None:
        pass

    umount = mount

    def _find(self, start: str) -> int:
        """Where a module is whose line starts so, or else zero."""
        low, high, wanted = 1, self._count, start.encode()
        with open(self._file, "rb") as image:
            while low <= high:
                image.seek((low + high) // 2 * 64)
                if (line := image.read(64)).startswith(wanted):
                    return int(line[56:].decode())
                if line < wanted:
                    low = (low + high) // 2 + 1
                else:
                    high = (low + high) // 2 - 1
        return 0

    def stat(self, path: str) -> tuple[int, ...]:
        for ending, mode in ((" ", 0x8000), ("/", 0x4000)):
            if self._find(path + ending):
                return (mode,) + (0,) * 9
        raise OSError(2)

    def open(self, path: str, mode: str) -> "Any":
        file = open(self._file, "rb")  # noqa: SIM115 - the import closes it
        file.seek(self._find(path + " "))
        return file


def _moved(old: str, new: str) -> bool:
    try:
        os.rename(old, new)
    except OSError:
        return False
    return True


def _note(name: str, text: str) -> None:
    try:
        with open(name, "w") as file:
            file.write(text)
    except OSError:
        pass


def _pet(_timer: object = None) -> None:
    global _dog
    _dog = _dog or machine.WDT(timeout=_WATCHDOG_MS)
    _dog.feed()


def feed() -> None:
    """Keeps the watchdog from resetting the board, until a trial's time is over."""
    if chosen == TRIED and time.ticks_diff(time.ticks_ms(), _deadline) > 0:
        raise OSError("no receipt came in time")
    _pet()


def hold() -> None:
    """Feeds it from a timer while the firmware is stopped, so that work over USB is not cut off."""
    global _timer
    _pet()
    _timer = _timer or machine.Timer(0 if sys.platform == "esp32" else -1)
    _timer.init(period=1000, mode=machine.Timer.PERIODIC, callback=_pet)


def keep() -> bool:
    """Ends a trial for good. False if there is none."""
    global chosen
    if chosen != TRIED or not _moved(TRIED, KEPT):
        return False
    chosen = KEPT
    return True


def restart(why: str | None = None) -> None:
    if chosen == TRIED and why:
        _note(WHY, why)
    _note(PLANNED, "")
    machine.reset()


def mount() -> "dict[str, Any]":
    """Makes the chosen firmware the one that is imported, and gives its settings."""
    with open(chosen, "rb") as file:
        settings: dict[str, Any] = json.loads(file.read())
    if "image" in settings:
        __import__("vfs").mount(_Image(settings["image"]), _FOLDER)
    sys.path.insert(0, _FOLDER)  # release 0.1.0 has a real folder there
    return settings


def _choose() -> None:
    global chosen
    if TRIED in os.listdir():
        if WHY not in os.listdir():
            hung = machine.reset_cause() == machine.WDT_RESET and PLANNED not in os.listdir()
            _note(WHY, "it hung" if hung else "it was reset or lost power before a receipt came")
        _moved(TRIED, FAILED)
    elif NEW in os.listdir():
        _moved(WHY, WHY + ".old")
        chosen = TRIED if _moved(NEW, TRIED) else KEPT


def run(start: "Callable[[], None]") -> None:
    """`start` imports the firmware and runs it."""
    global _deadline
    _pet()
    if _timer:
        _timer.deinit()
    _choose()
    try:
        _deadline = time.ticks_add(time.ticks_ms(), 1000 * mount().get("trial_s", 0))
        start()
    except Exception as error:
        sys.print_exception(error)
        if chosen != TRIED:
            raise  # the watchdog restarts the board, unless someone is at the USB port
        restart(repr(error))
