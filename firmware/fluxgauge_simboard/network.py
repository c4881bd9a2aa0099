"""Stands in for MicroPython's `network`. Sockets are the computer's own."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF = 0

# With a password, the access point takes no other.
access_point: "dict[str, Any]" = {"up": True, "password": None, "rssi": -61, "joins": 0}


def country(code: str) -> None:
    access_point["country"] = code


class WLAN:
    PM_NONE = 0

    def __init__(self, interface: int) -> None:
        self._active = self._joined = False

    def active(self, on: bool) -> None:
        self._active, self._joined = on, self._joined and on

    def config(self, pm: int) -> None:
        self._need_power()

    def connect(self, ssid: str, password: str) -> None:
        self._need_power()
        access_point["joins"] += 1
        self._joined = access_point["password"] in (None, password)

    def isconnected(self) -> bool:
        self._joined = self._joined and access_point["up"]  # it does not return by itself
        return self._joined

    def status(self, what: str) -> int:
        return int(access_point["rssi"])

    def _need_power(self) -> None:
        if not self._active:
            raise OSError("Wifi Not Started")
