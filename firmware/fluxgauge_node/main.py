"""What a node runs at power-on. On a board this file goes in the root folder."""

import asyncio

from fluxgauge_node import board, settings
from fluxgauge_node.node import Node


async def main() -> None:
    loaded = settings.load("settings.json")
    await Node(loaded, board.create(loaded)).run()


if __name__ == "__main__":
    asyncio.run(main())
