"""What nodes and host must agree on. Runs unchanged on MicroPython and CPython.

The wire format is specified in `protocol/README.md`. Nothing is imported here, so that a node
pays only for the modules that it uses.
"""

VERSION = 1
