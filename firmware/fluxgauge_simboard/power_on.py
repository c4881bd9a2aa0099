"""Run as a script in a node's folder, this boots the firmware on the simulated board."""

import gc
import json
import sys

if __name__ == "__main__":
    sys.path.pop(0)  # this folder, whose modules would hide others of the same name

from fluxgauge_simboard import machine, ports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def run(before_start: "Callable[[], None]" = lambda: None) -> None:
    with open("simulation.json") as file:
        options = json.load(file)
    ports.install(options["board"])
    machine.board["reset_cause"] = options["reset_cause"]
    machine.board["dog"] = open("watchdog", "wb")  # noqa: SIM115 - open for the board's life
    if sys.implementation.name != "micropython":
        __import__("fluxgauge_simboard.cpython")
    gc.threshold(4096)  # as `boot.py` does

    def start() -> None:
        """As the board's own `main.py` does."""
        from fluxgauge_node import radio

        radio.start_early()
        from fluxgauge_node import main
        from fluxgauge_simboard.board import Board
        from fluxgauge_simboard.control import Node

        before_start()
        main.start(Board, Node)

    __import__("fluxgauge_boot").run(start)


if __name__ == "__main__":
    run()
