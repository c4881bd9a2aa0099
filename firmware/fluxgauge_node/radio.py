"""Powers the radio, and cuts its power. It imports nothing large."""

import json

import network

import fluxgauge_boot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def power_on(country: str | None) -> "Any":
    if country:
        network.country(country)  # an ESP32 takes no notice
    radio = network.WLAN(network.STA_IF)
    radio.active(True)
    return radio


def power_off(radio: "Any") -> None:
    radio.active(False)
    if hasattr(radio, "deinit"):  # without it, a Pico's radio stays powered, and as stuck as it was
        radio.deinit()


def start_early() -> None:
    """An ESP32's heap grows out of the memory that its radio needs, so the radio goes first."""
    try:
        with open(fluxgauge_boot.chosen, "rb") as file:
            power_on(json.loads(file.read())["wifi"].get("country"))
    except (OSError, RuntimeError, ValueError, KeyError) as error:  # it is tried again later
        print("Wi-Fi:", repr(error))
