"""Goes in the board's root folder. It runs at every reset, also when a USB tool takes over."""

import gc

gc.threshold(4096)  # packs the modules tightly as they load

import fluxgauge_boot  # noqa: E402

fluxgauge_boot.hold()
