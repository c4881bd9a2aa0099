"""Reads a node's sensors over USB, and says what is miswired."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fluxgauge_protocol import flags
from fluxgauge_protocol.equations import ZERO_CELSIUS
from fluxgauge_protocol.quantities import possible

from ..errors import BoardError, InputError
from ..files import PathLike, write_text
from . import offsets
from .offsets import Offset
from .usb import UsbBoard

_SCRIPT = """
import os
arguments = ()
if "fluxgauge_boot.mpy" in os.listdir():  # release 0.1.0 has none
    import fluxgauge_boot
    fluxgauge_boot.mount()
    from fluxgauge_node import radio
    radio.start_early()
    arguments = (%d,)
try:
    from fluxgauge_node import check
except ImportError:
    print("null")
else:
    check.run(*arguments)
"""
_AVERAGED_S = 20
_LEAST_HEAP = 20_000
_LONGEST_STALL_MS = 6000
_BIAS_VOLTS = (1.4, 1.9)
_WEAK_DBM = -80
_ADVICE = {
    flags.THERMOPILE_OPEN: "the thermopile is open. Check both its leads",
    flags.OVER_RANGE: "the signal is beyond ±0.9 V. Check what is on the converter's inputs",
    flags.THERMOCOUPLE_OPEN: "the thermocouple is open. Check T+ and T-",
    flags.THERMOCOUPLE_VOLTAGE: "an input is outside the supply. Is the wire touching live metal?",
    flags.THERMOCOUPLE_LOW | flags.THERMOCOUPLE_HIGH | flags.THERMOCOUPLE_RANGE: (
        "the temperature is impossible. Check the thermocouple's type and polarity"
    ),
    flags.COLD_JUNCTION_LOW | flags.COLD_JUNCTION_HIGH | flags.COLD_JUNCTION_RANGE: (
        "the chip itself is outside -20 to 85 °C. Move or shield it"
    ),
    flags.CHIP_RESET: "the chip lost its settings. Check its 3.3 V and ground",
}
# For each value of a weather node: the setting that says it is fitted, and where it is wired.
_WEATHER = {
    "reference": ("pyranometer_uv", "AIN0 and AIN1 of the first ADS1220"),
    "pir_net": ("pyrgeometer_uv", "AIN2 and AIN3 of the first ADS1220"),
    "pir_case": ("pyrgeometer_uv", "AIN0 of the second ADS1220, and its 100 kΩ"),
    "pir_dome": ("pyrgeometer_uv", "AIN1 of the second ADS1220, and its 100 kΩ"),
    "wind": ("anemometer", "AIN2 of the second ADS1220"),
    "humidity": ("humidity_per_volt", "AIN3 of the second ADS1220"),
    "t_air": ("humidity_per_volt", "the thermocouple"),
}


@dataclass(frozen=True)
class Checked:
    site: str
    node: str
    firmware: str
    values: dict[str, float | None]  # in the units of a record, for the instruments that are fitted
    rssi: int | None
    problems: list[str]
    heap: int | None = None  # bytes that are free, with the firmware loaded and connected
    handshake_ms: int | None = None  # to log in at the broker, with TLS if the site uses it
    offsets: list[Offset] = field(default_factory=list)


def _chips(found: dict[str, Any], values: dict[str, float | None]) -> Iterator[str]:
    pins = found["pins"]
    by_volts = found["fitted"]["anemometer"] == "voltage"
    uses_second = by_volts or {"pir_case", "humidity"} & set(values)
    converters = {
        name: state for name, state in found["converters"].items() if name == "adc" or uses_second
    }
    fitted = [name for name in offsets.THERMOCOUPLES if name in values]
    silent = [name for name in fitted if found["flags"][name] & flags.CHIP_MISSING]
    if silent == fitted and not any(state["answers"] for state in converters.values()):
        yield (
            "No chip answers. Check 3.3 V, ground, SCK (GPIO {sck}), MOSI (GPIO {mosi}) and "
            "MISO (GPIO {miso}).".format(**pins)
        )
        return
    for name in silent:
        yield f"{name}: its MAX31856 does not answer. Check its supply, and CS (GPIO {pins[name]})."
    for name, state in converters.items():
        chip = "The second ADS1220" if name == "adc2" else "The ADS1220"
        if not state["answers"]:
            yield f"{chip} does not answer. Check its supply, and CS (GPIO {pins[name]})."
        elif not state["converts"]:
            ready = pins[name + "_ready"]
            yield f"{chip} finishes no conversion. Check DRDY (GPIO {ready}), and ground its CLK."
        on_inputs = (("gauge_mv", "reference"), ("pir_net",))
        for number, names, volts in zip((1, 3), on_inputs, state["bias"], strict=False):
            if set(names) & set(values) and not _BIAS_VOLTS[0] < volts < _BIAS_VOLTS[1]:
                yield (
                    f"AIN{number} is at {volts:z.2f} V, not 1.65, so the thermopile reads wrongly. "
                    "Connect it to the bias divider, and neither lead to ground."
                )


def _sensors(found: dict[str, Any], values: dict[str, float | None]) -> Iterator[str]:
    converting = all(state["converts"] for state in found["converters"].values())
    for name, value in values.items():
        raised = found["flags"].get(name, 0)
        yield from (
            f"{name}: {text.rstrip('.')}." for bits, text in _ADVICE.items() if raised & bits
        )
        sound = value is not None and possible(name, value)
        if not sound and not raised and (converting or value is not None):
            where = _WEATHER[name][1] if "gauge_mv" not in values else "its wiring"
            yield f"{name}: it gives no possible value. Check {where}."
    inlet, outlet = values.get("t_water_in"), values.get("t_water_out")
    if inlet and outlet and abs(outlet - inlet) > 2:
        yield (
            f"Inlet and outlet read {inlet - ZERO_CELSIUS:.1f} and {outlet - ZERO_CELSIUS:.1f} °C. "
            "With water flowing and no beam, one is reversed, of another type, or swapped with air."
        )
    if (values.get("gauge_mv") or 0) * found["sensitivity"] < -600:
        yield "gauge_mv: it is far below zero. The thermopile's leads are probably reversed."
    if (values.get("reference") or 0) < -30:
        yield "reference: it is far below zero. The pyranometer's leads are probably reversed."


def _radio(found: dict[str, Any]) -> Iterator[str]:
    if not found["joined"]:
        yield "Wi-Fi was not joined. Check wifi_ssid and wifi_password, and that it is 2.4 GHz."
    elif found["rssi"] is not None and found["rssi"] < _WEAK_DBM:
        yield f"Wi-Fi is weak, at {found['rssi']} dBm. Move the node, or add an antenna."


def _link(found: dict[str, Any]) -> Iterator[str]:
    if not (broker := found.get("broker")):
        return
    if problem := broker["problem"]:
        advice = "Check that it runs, and that host under [broker] is its address on this network."
        if "ENOMEM" in problem or "MemoryError" in problem:
            advice = "The board has too little memory for TLS. Use a Pico 2 W."
        elif "certificate" in problem:
            advice = "Check tls_ca and tls_name, and install again."
        elif "refused the connection" in problem:
            advice = "Run `fluxgauge provision`, and reload the broker."
        yield f"The broker at {broker['address']} was not reached: {problem}. {advice}"
    elif broker["heap"] < _LEAST_HEAP:
        yield f"Only {broker['heap']} bytes of memory are free once it is connected."
    if broker["stalled_ms"] > _LONGEST_STALL_MS:
        yield (
            f"The handshake holds the board for {broker['stalled_ms'] / 1000:.1f} s, and its "
            "watchdog allows 8. Give the broker a P-256 certificate, straight from the authority."
        )


def check(
    port: str = "auto",
    *,
    shorted: bool = False,
    bath: bool = False,
    bath_c: float | None = None,
    seconds: int = _AVERAGED_S,
    report: PathLike | None = None,
) -> Checked:
    """Stops a node, reads each of its sensors over USB, tries its broker, and restarts it.

    Args:
        port: The serial port, or "auto" for the only board that is plugged in.
        shorted: The thermopile's two leads are joined, so its offset and noise can be judged.
        bath: All three thermocouples are in one stirred bath.
        bath_c: The same, and the bath's temperature by a better thermometer [°C].
        seconds: For how long to average in those tests.
        report: A Markdown file to write, which holds no secret.

    Returns:
        The readings, in the units of a record, and a list of `problems` that name the wire to look
        at.

    Raises:
        FluxgaugeError: No board answers, or it has no fluxgauge firmware.
    """
    board, bath = UsbBoard(port), bath or bath_c is not None
    if not 2 <= seconds <= 200:
        raise InputError("--seconds must be from 2 to 200.")
    with board.stopped():
        found = board.ask(_SCRIPT % (seconds if shorted or bath else 0))
    if found is None:
        raise BoardError(f"The board on {port} has no firmware. Run `fluxgauge node install`.")
    values = found["values"]
    if (shorted or bath) and not ("gauge_mv" in values and "averaged" in found):
        raise BoardError("These tests need a gauge's node with this firmware. Install it first.")
    if "gauge_mv" not in values:
        values = {name: v for name, v in values.items() if found["fitted"][_WEATHER[name][0]]}
    problems = [*_chips(found, values), *_sensors(found, values), *_radio(found), *_link(found)]
    tests = [offsets.shorted(found)] if shorted else []
    tests += [offsets.in_bath(found, bath_c)] if bath else []
    broker = found.get("broker", {})
    checked = Checked(
        site=found["site"],
        node=found["node"],
        firmware=found["firmware"],
        values=values,
        rssi=found["rssi"],
        problems=problems + [problem for _, more in tests for problem in more],
        heap=broker.get("heap", found.get("heap")),
        handshake_ms=None if broker.get("problem") else broker.get("handshake_ms"),
        offsets=[offset for more, _ in tests for offset in more],
    )
    if report:
        write_text(report, offsets.report(checked, found))
    return checked
