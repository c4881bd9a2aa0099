"""A simulated board: chips, radio, flash and clock. It is never installed on a real one.

`fluxgauge.simulator` works out what the sensors feel, and drives this board over a socket.
"""
