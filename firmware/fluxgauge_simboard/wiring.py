"""Connects chip models to a board's pins and to instruments, as `docs/hardware.md` shows."""

import math

from fluxgauge_node.pins import PINS
from fluxgauge_protocol.equations import ZERO_CELSIUS

from . import machine, network
from .ads1220 import SUPPLY, Ads1220
from .max31856 import Max31856

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def thermistor_ohms(kelvin: float) -> float:
    """A YSI 44031, by a curve through its table's values at -20, 25 and 50 °C."""
    inverse = 1 / kelvin - 1 / 298.15
    return 10000 * math.exp(inverse * (3587.5 - 2.05e5 * inverse))


class Wiring:
    """`felt(channel)` gives the true value of one of the role's channels."""

    def __init__(
        self, settings: "dict[str, Any]", now: "Callable[[], int]", felt: "Callable[[str], float]"
    ) -> None:
        self._settings = settings
        self._felt = felt
        self._pins = PINS[settings["board"]]
        self.bias = SUPPLY / 2
        self.parts: dict[str, Any] = {"wiring": self}
        self._add("adc", Ads1220(now, self._thermopiles))
        if settings["role"] == "gauge":
            thermocouples = ["t_water_in", "t_water_out", "t_air"]
        else:
            thermocouples = ["t_air"]
            self._add("adc2", Ads1220(now, self._slow_instruments))
        for name in thermocouples:
            self._add(name, Max31856(now, self._thermocouple(name)))
            self.parts[name].fitted = {"K": 3, "T": 7}[settings["thermocouple"]]

    def _add(self, name: str, chip: "Any") -> None:
        chip.mains_hz = self._settings["mains_hz"]
        self.parts[name] = machine.chips[self._pins[name]] = chip
        if isinstance(chip, Ads1220):
            machine.inputs[self._pins[name + "_ready"]] = chip.ready_line

    def _thermocouple(self, name: str) -> "Callable[[], float]":
        return lambda: self._felt(name) - ZERO_CELSIUS

    def _thermopiles(self, channel: int) -> float:
        """The negative lead of each is on the bias."""
        if channel % 2:
            return self.bias
        if self._settings["role"] == "gauge":
            return self.bias + self._felt("gauge_mv") / 1000
        name, constant = (
            ("pir_net", "pyrgeometer_uv") if channel else ("reference", "pyranometer_uv")
        )
        return self.bias + self._felt(name) * float(self._settings.get(constant) or 0) * 1e-6

    def _slow_instruments(self, channel: int) -> float:
        value = self._felt(("pir_case", "pir_dome", "wind", "humidity")[channel])
        if value != value:  # unplugged
            return SUPPLY if channel < 2 else 0.0
        if channel < 2:
            return SUPPLY / (1 + 100000 / thermistor_ohms(value))
        if channel == 2:
            anemometer = self._settings["anemometer"]
            return float((value - anemometer["offset"]) / anemometer["slope"])
        return value / float(self._settings["humidity_per_volt"])

    def change(self, changes: "dict[str, Any]") -> None:
        """Causes or cures faults. Each key is "part.attribute", "part.reset" or "part.unwired"."""
        for key, value in changes.items():
            part, attribute = key.split(".")
            if part == "wifi":
                network.access_point[attribute] = value
            elif part == "port":
                network.port[attribute] = value
            elif attribute == "reset":
                self.parts[part].reset()
            elif attribute == "unwired":
                del machine.inputs[self._pins[part]]
            elif attribute == "ohms":
                self.parts[part].ohms[0] = value
            else:
                setattr(self.parts[part], attribute, value)
