"""Runs the whole node for long in a small heap, and notes what is in use as it goes."""

import asyncio
import gc
import json
import os

from fluxgauge_node import settings
from fluxgauge_node.board import Board
from fluxgauge_node.node import Node
from fluxgauge_node.storage.state import State
from fluxgauge_simboard.clock import SteppedClock
from fluxgauge_simboard.wiring import Wiring


def boot(start):
    board = Board(settings.load())
    board.clock = SteppedClock(start)
    with open("settings.json") as file:
        Wiring(json.load(file), board.clock.uptime, lambda name: 0.5 if name == "gauge_mv" else 300)
    node = Node(board, State())
    node.task = asyncio.create_task(node.run())
    return node, board.clock


def in_use():
    gc.collect()
    return [gc.mem_alloc(), len(os.listdir("/dev/fd"))]


async def publishes(start, count):
    node, clock = boot(start)
    while not node.status()["rev"]:
        await asyncio.sleep_ms(10)
    marks = []
    for part in range(1, 11):
        while node.made < count * part // 10:
            await clock.run_to(clock.now() + 1000)
            while node.journal.waiting() > 30:
                await asyncio.sleep_ms(1)
        while node.journal.waiting():
            await asyncio.sleep_ms(10)
        marks.append(in_use())
    return {"marks": marks, "made": node.made}


async def refused_connects(start, count):
    sleep = asyncio.sleep_ms
    asyncio.sleep_ms = lambda duration: sleep(min(duration, 1))
    tries, marks, connect = [0], [], Board.connect

    async def counted(*arguments):
        tries[0] += 1
        if tries[0] % (count // 10) == 0:
            marks.append(in_use())
        return await connect(*arguments)

    Board.connect = counted
    node, _ = boot(start)
    while len(marks) < 10:
        assert not node.task.done()
        await asyncio.sleep_ms(10)
    return {"marks": marks}


async def allocations(start):
    """Bytes allocated for each sample, with its share of the record, the chip models' included."""
    node, clock = boot(start)
    await clock.run_to(start + 20900)
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    await clock.run_to(start + 40900)
    return (gc.mem_alloc() - before) // (10 * (node.made - 2))
