"""Reads every sensor once for `fluxgauge node check`, which says what the findings mean."""

import asyncio
import json

from fluxgauge_protocol import records
from fluxgauge_protocol.quantities import missing

from . import VERSION, sensors, settings
from .clock import Clock
from .drivers import ads1220
from .pins import PINS
from .wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


async def _converter(chip: ads1220.Ads1220, biased: tuple[int, ...]) -> "Message":
    """Whether it answers and converts, and the volts on the inputs that should have the bias."""
    found: Message = {"answers": chip.answers(), "converts": False, "bias": []}
    try:
        await chip.convert(ads1220.SHORTED)
        found["converts"] = True
        for channel in biased:
            counts = await chip.convert(ads1220.AIN0_GROUND + channel)
            found["bias"].append(counts * ads1220.REFERENCE_VOLTS / ads1220.FULL_SCALE)
    except ads1220.ChipError:
        pass
    return found


async def _findings() -> "Message":
    loaded = settings.load()
    fitted = sensors.create(loaded, Clock())
    await fitted.read(1000)  # it finds the gain
    await asyncio.sleep_ms(1000)
    values, _ = await fitted.read(1000)
    if isinstance(fitted, sensors.WeatherSensors):
        converters = {"adc": (fitted.adc, (1, 3)), "adc2": (fitted.adc2, ())}
        raised = {"reference": fitted.pyranometer.raised, "pir_net": fitted.pyrgeometer.raised}
        raised["t_air"] = fitted.air.raised
    elif isinstance(fitted, sensors.GaugeSensors):
        converters = {"adc": (fitted.adc, (1,))}
        parts = [fitted.thermopile.raised] + [part.raised for part in fitted.thermocouples]
        raised = dict(zip(records.CHANNELS[loaded.role], parts))
    found: Message = {"firmware": VERSION, "node": loaded.node, "site": loaded.site}
    found.update({"pins": PINS[loaded.board], "flags": raised, "converters": {}})
    found["sensitivity"], found["fitted"] = loaded.sensitivity, dict(loaded.instruments.__dict__)
    named = zip(records.CHANNELS[loaded.role], values)
    found["values"] = {name: None if missing(value) else value for name, value in named}
    for name, (chip, biased) in converters.items():
        found["converters"][name] = await _converter(chip, biased)
    wifi = Wifi(loaded)
    found["joined"], found["rssi"] = await wifi.join(), wifi.rssi()
    return found


def run() -> None:
    print(json.dumps(asyncio.run(_findings())))
