"""The little that a node remembers from one boot to the next, beside journal and calibration."""

import json
import os
import struct

from fluxgauge_protocol import fields

_FILE = "state.json"
_FORMAT = 1
_COUNTERS = ("boot", "failures", "lost")


class State:
    def __init__(self) -> None:
        # Boots count from a random start, so that a wiped node repeats no record's identity.
        self.boot = _random_boot()
        self.failures = 0  # boots in a row that ended early, and not by a power cut
        self.lost = 0  # records, in the node's whole life
        self.time = 0  # the last Unix time that was known
        self.crash: str | None = None
        self.corrections: dict[str, int] = {}  # by boot: what to add to times from before the sync
        try:
            with open(_FILE, "rb") as file:
                saved = fields.loads(file.read())
            self.boot, self.failures, self.lost = [fields.integer(saved, k) for k in _COUNTERS]
            self.time = fields.integer(saved, "time", 0, fields.MAX_TIME)
            self.crash, self.corrections = saved.get("crash"), fields.section(saved, "corrections")
        except (OSError, ValueError):
            pass

    def begin_boot(self) -> None:
        self.boot = (self.boot + 1) & fields.MAX_COUNTER
        if not self.save():
            self.boot = _random_boot()  # a number that was not saved would be used again

    def save(self) -> bool:
        names = _COUNTERS + ("time", "crash", "corrections")
        saved = {name: getattr(self, name) for name in names}
        saved["v"] = _FORMAT
        try:
            with open(_FILE + ".new", "wb") as file:
                file.write(json.dumps(saved).encode())
            os.rename(_FILE + ".new", _FILE)
        except OSError:
            return False
        return True


def random_counter() -> int:
    number: int = struct.unpack("<I", os.urandom(4))[0] >> 3
    return number


def _random_boot() -> int:
    return random_counter() + 1  # boot 0 is for records imported from files
