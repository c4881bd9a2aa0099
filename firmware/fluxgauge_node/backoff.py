"""Pauses between tries that grow, and that differ from node to node."""

import asyncio
import os


class Backoff:
    def __init__(self, first_ms: int, last_ms: int) -> None:
        self._first_ms, self._last_ms = first_ms, last_ms
        self.reset()

    def reset(self) -> None:
        self._pause_ms = self._first_ms

    async def pause(self) -> None:
        # Jitter keeps a site's nodes from all returning in the same moment.
        await asyncio.sleep_ms(self._pause_ms // 2 + self._pause_ms * os.urandom(1)[0] // 512)
        self._pause_ms = min(2 * self._pause_ms, self._last_ms)
