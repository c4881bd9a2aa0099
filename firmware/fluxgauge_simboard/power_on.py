"""Run as a script in a node's folder, this boots the firmware on the simulated board."""

import sys

sys.path.pop(0)  # this folder, whose modules would hide others of the same name

from fluxgauge_simboard import wiring

wiring.install()
if sys.implementation.name != "micropython":
    __import__("fluxgauge_simboard.cpython")

from fluxgauge_node.main import start  # noqa: E402
from fluxgauge_simboard.board import Board  # noqa: E402
from fluxgauge_simboard.control import Node  # noqa: E402

start(Board, Node)
