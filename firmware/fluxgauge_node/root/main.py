"""Goes in the board's root folder, and runs after `boot.py`."""

from fluxgauge_node.main import start

start()
