"""Stands in for MicroPython's `network`. Sockets are the computer's own."""

import gc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF = 0

# With a password, the access point takes no other.
access_point: "dict[str, Any]" = {"up": True, "password": None, "rssi": -61, "joins": 0}
# `stuck` is a radio that joins nothing until it is restarted. `trying` outlasts a soft reset.
port: "dict[str, Any]" = {"name": None, "most_heap": None, "stuck": False, "trying": False}


def country(code: str) -> None:
    if port["name"] != "esp32":
        access_point["country"] = code


class _Radio:
    PM_NONE = 0

    def __init__(self) -> None:
        self._active = self._joined = False

    def config(self, pm: int) -> None:
        self._need_power()

    def connect(self, ssid: str, password: str) -> None:
        self._need_power()
        access_point["joins"] += 1
        self._joined = access_point["password"] in (None, password) and not port["stuck"]

    def disconnect(self) -> None:
        self._joined = port["trying"] = False

    def isconnected(self) -> bool:
        self._joined = self._joined and access_point["up"]  # it does not return by itself
        return self._joined

    def status(self, what: str) -> int:
        return int(access_point["rssi"])

    def _need_power(self) -> None:
        if not self._active:
            raise OSError("Wifi Not Started")


class _Esp32Radio(_Radio):
    def active(self, on: bool) -> None:
        if on and port["most_heap"]:
            gc.collect()
            if gc.mem_alloc() > port["most_heap"]:
                raise OSError("Wifi Out of Memory")
            port["most_heap"] = None  # it keeps what it has taken
        self._active = on
        if not on:
            self._joined = port["stuck"] = port["trying"] = False

    def connect(self, ssid: str, password: str) -> None:
        if port["trying"]:
            raise OSError("Wifi Internal State Error")
        super().connect(ssid, password)
        port["trying"] = not self.isconnected()


class _PicoRadio(_Radio):
    def active(self, on: bool) -> None:
        self._active, self._joined = on, self._joined and on

    def deinit(self) -> None:
        self._active = self._joined = port["stuck"] = False


_radios: "list[Any]" = []


def WLAN(interface: int) -> "Any":
    if not _radios:
        _radios.append(_Esp32Radio() if port["name"] == "esp32" else _PicoRadio())
    return _radios[0]


def joined() -> bool:
    return bool(access_point["up"] and _radios and _radios[0].isconnected())
