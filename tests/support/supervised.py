"""A simulated node that restarts by itself, as a board does, and whose watchdog bites."""

import threading
import time
from contextlib import suppress

from fluxgauge.errors import FluxgaugeError
from fluxgauge.nodes.board_settings import stored_settings
from fluxgauge.nodes.bytecode import PACKAGES, compiled, image_for, packed, sources_of

WATCHDOG_S = 8


def changed_image(board, module, old, new, debug=False):
    sources = sources_of(*PACKAGES)
    assert old in sources[module]
    sources[module] = sources[module].replace(old, new, 1)
    return packed(compiled(sources, board, debug, "gauge"), board)


def older_image(board, debug=False):
    return changed_image(
        board, "fluxgauge_node/__init__.py", 'VERSION = "', 'VERSION = "old ', debug
    )


class Supervised:
    def __init__(self, node, site, watchdog=True, image=None):
        self.node, self._lock, self._on, self._watchdog = node, threading.RLock(), False, watchdog
        name, board = node.settings["node"], node.settings["board"]
        image = image or image_for(board)
        node.install(stored_settings(site, name, image) | node.settings | {"version": 2}, image)

    def start(self):
        with self._lock:
            self._on = True
            with suppress(FluxgaugeError):
                self.node.power_on()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()
        return self

    def kill(self):
        with self._lock:
            was_on, self._on = self._on, False
            self.node.power_off()
        if was_on:
            self._thread.join()

    def _starved(self):
        fed = (self.node.folder / "watchdog").stat().st_mtime
        return self._watchdog and time.time() - fed > WATCHDOG_S

    def _watch(self):
        while self._on:
            time.sleep(0.05)
            with self._lock, suppress(FluxgaugeError):
                if self._on and (self.node.has_stopped() or self._starved()):
                    self.node.power_off()
                    self.node.power_on(after_reset=True)

    def ask(self, **command):
        """Waits out a restart."""
        for _ in range(600):
            with self._lock, suppress(FluxgaugeError):
                return self.node.ask(**command)
            time.sleep(0.05)
        raise AssertionError("the node does not come back")

    def signal(self, number):
        with self._lock:
            self.node._process.send_signal(number)
