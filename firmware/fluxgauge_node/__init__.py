"""MicroPython firmware for a fluxgauge node. `docs/firmware.md` describes it."""

VERSION = "0.2.0"
