"""Keeps the radio joined to the site's network."""

import asyncio

from .. import radio
from ..backoff import Backoff
from ..settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

POLL_MS = 500
_JOIN_POLLS = 40
# A radio can claim to be joined and carry nothing. Ten minutes with no broker starts it afresh.
_USELESS_POLLS = 1200


class Wifi:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._radio: Any = None
        self._backoff = Backoff(4 * POLL_MS, 120 * POLL_MS)

    def rssi(self) -> int | None:
        """Signal strength [dBm]."""
        try:
            joined = self._radio and self._radio.isconnected()
            return int(self._radio.status("rssi")) if joined else None
        except (OSError, ValueError):
            return None

    async def run(self, in_use: "Callable[[], bool]") -> None:
        while True:
            try:
                if await self.join():
                    self._backoff.reset()
                    useless = 0
                    while self._radio.isconnected() and useless < _USELESS_POLLS:
                        await asyncio.sleep_ms(POLL_MS)
                        useless = 0 if in_use() else useless + 1
                radio.power_off(self._radio)
            except (OSError, RuntimeError, ValueError) as error:  # each port has its own
                print("Wi-Fi:", repr(error))
            await self._backoff.pause()

    async def join(self) -> bool:
        settings = self._settings
        self._radio = wlan = radio.power_on(settings.wifi_country)
        wlan.config(pm=wlan.PM_NONE)  # power saving delays and drops packets
        if not wlan.isconnected():
            wlan.disconnect()  # an ESP32 may still be trying, even from before a reset
            wlan.connect(settings.wifi_ssid, settings.wifi_password)
        for _ in range(_JOIN_POLLS):
            if wlan.isconnected():
                return True
            await asyncio.sleep_ms(POLL_MS)
        return False
