"""Reads every sensor once for `fluxgauge node check`, which says what the findings mean."""

import asyncio
import json
import sys
import time

from fluxgauge_protocol import records
from fluxgauge_protocol.quantities import missing

from . import VERSION, sensors, settings
from .board import Board
from .drivers import ads1220
from .net.mqtt import Client
from .pins import PINS
from .sensors.base import Sensors
from .storage.state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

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


async def _averaged(fitted: Sensors, count: int) -> list[list[float]]:
    """For each channel, its mean and its standard deviation over this many seconds."""
    rows = []
    for _ in range(count):
        rows.append((await fitted.read(1000))[0])
        await asyncio.sleep_ms(700)
    found = []
    for column in zip(*rows):
        mean = column[0] + sum(value - column[0] for value in column) / count
        spread = (sum((value - mean) ** 2 for value in column) / max(count - 1, 1)) ** 0.5
        found.append([] if missing(mean) else [mean, spread])
    return found


async def _broker(board: Board) -> "Message":
    """Logs in, with the whole firmware loaded, as it is when the node runs."""
    loaded, began, longest = board.settings, time.ticks_ms(), [0]

    async def watch() -> None:
        while True:
            before = time.ticks_ms()
            await asyncio.sleep_ms(10)
            longest[0] = max(longest[0], time.ticks_diff(time.ticks_ms(), before) - 10)

    found: Message = {"tls": bool(loaded.tls_name), "problem": None, "address": loaded.address}
    watcher, stream = asyncio.create_task(watch()), None
    try:
        board.set_calendar(max(loaded.installed, State().time))
        stream = await board.connect(loaded.address, loaded.port, loaded.tls_name)
        client, name = Client(stream, 16, lambda: None), "fluxgauge.check." + loaded.node
        await asyncio.wait_for(client.connect(name, 30, None, loaded.username, loaded.password), 30)
    except Exception as error:
        found["problem"] = repr(error)
    found["handshake_ms"], found["heap"] = (
        time.ticks_diff(time.ticks_ms(), began),
        board.free_heap(),
    )
    await asyncio.sleep_ms(20)
    found["stalled_ms"] = longest[0]
    watcher.cancel()
    if stream:
        await stream.wait_closed()
    return found


async def _findings(seconds: int) -> "Message":
    loaded = settings.load()
    board = Board(loaded)
    fitted: Any = sensors.create(loaded, board.clock)
    channels = records.CHANNELS[loaded.role]
    await fitted.read(1000)  # it finds the gain
    await asyncio.sleep_ms(1000)
    values, _ = await fitted.read(1000)
    if loaded.role == records.GAUGE:
        converters: Message = {"adc": (fitted.adc, (1,))}
        parts = [fitted.thermopile.raised] + [part.raised for part in fitted.thermocouples]
        raised = dict(zip(channels, parts))
    else:
        converters = {"adc": (fitted.adc, (1, 3)), "adc2": (fitted.adc2, ())}
        raised = {"reference": fitted.pyranometer.raised, "pir_net": fitted.pyrgeometer.raised}
        raised["t_air"] = fitted.air.raised
    found: Message = {"firmware": VERSION, "node": loaded.node, "site": loaded.site}
    found.update({"pins": PINS[loaded.board], "flags": raised, "converters": {}})
    found["sensitivity"], found["fitted"] = loaded.sensitivity, dict(loaded.instruments.__dict__)
    found["values"] = {name: None if missing(v) else v for name, v in zip(channels, values)}
    found["averaged"] = dict(zip(channels, await _averaged(fitted, seconds)))
    found["board"], found["micropython"] = loaded.board, sys.version
    for name, (chip, biased) in converters.items():
        found["converters"][name] = await _converter(chip, biased)
    try:
        found["joined"] = await board.wifi.join()
    except (OSError, RuntimeError, ValueError) as error:  # the sensors' findings still count
        found["joined"], found["radio"] = False, repr(error)
    found["rssi"], found["heap"] = board.wifi.rssi(), board.free_heap()
    if found["joined"]:
        found["broker"] = await _broker(board)
    return found


def run(seconds: int = 0) -> None:
    """`seconds` is how long to average the sensors for."""
    __import__("fluxgauge_node.node")  # so that the memory is as short as when the node runs
    print(json.dumps(asyncio.run(_findings(seconds))))
