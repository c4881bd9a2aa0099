"""Warnings that a flood of faults cannot fill a log with."""

import logging
import time

from ..errors import StoreError

log = logging.getLogger(__name__)

_REPEAT_S = 60
_MOST_AT_ONCE = 20


class WarningLog:
    def __init__(self) -> None:
        self._warned: dict[str, float] = {}
        self.store_fails = False

    def warn(self, text: str) -> None:
        """Each warning once a minute, and only so many."""
        now = time.monotonic()
        warned = {t: at for t, at in self._warned.items() if now - at < _REPEAT_S}
        if text not in warned and len(warned) < _MOST_AT_ONCE:
            self._warned = warned | {text: now}
            log.warning("%s", text)

    def store_failed(self, error: StoreError) -> None:
        self.store_fails = True
        self.warn(f"{error} No receipts are sent until the store works again.")

    def store_worked(self) -> None:
        if self.store_fails:
            self.store_fails, self._warned = False, {}
            log.info("The store works again.")
