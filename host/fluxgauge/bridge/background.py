"""The bridge's work that can wait, done in the background when no records are waiting."""

import threading
import time
from collections.abc import Callable, Iterator

from ..errors import FluxgaugeError

_SHORTEST_REST_S = 1.0
_LONGEST_REST_S = 60.0
_REST_PER_WORK = 10
_LAST_ROUND_S = 5.0


class Chore:
    """Does `work` again and again, and once more at the end. It may pause where `work` yields."""

    def __init__(
        self,
        work: Callable[[], Iterator[None]],
        busy: Callable[[], bool],
        warn: Callable[[str], None],
    ) -> None:
        self._work = work
        self._busy = busy
        self._warn = warn
        self._stopping = threading.Event()
        self._deadline = float("inf")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.failure: BaseException | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Gives the last round a few seconds, since a frozen store must not hold up a stop."""
        self._deadline = time.monotonic() + _LAST_ROUND_S
        self._stopping.set()
        self._thread.join(_LAST_ROUND_S + 1)

    def _give_way(self) -> None:
        while self._busy() and not self._stopping.wait(0.1):
            pass

    def _round(self) -> None:
        try:
            for _ in self._work():
                self._give_way()
                if time.monotonic() > self._deadline:
                    return
        except FluxgaugeError as error:
            self._warn(str(error))

    def _run(self) -> None:
        try:
            rest = _SHORTEST_REST_S
            while not self._stopping.wait(rest):
                self._give_way()
                began = time.monotonic()
                self._round()
                rest = _REST_PER_WORK * (time.monotonic() - began)
                rest = min(max(rest, _SHORTEST_REST_S), _LONGEST_REST_S)
            self._round()
        except BaseException as error:
            self.failure = error
