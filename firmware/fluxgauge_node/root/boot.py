"""Goes in the board's root folder. It runs at every reset, also when a USB tool takes over."""

import gc
import sys

gc.threshold(4096)  # packs the modules tightly as they load

# An upgrade renames the first to the second, and for a moment there is only the second.
sys.path.extend(("/fluxgauge", "/fluxgauge.old"))

from fluxgauge_node import watchdog  # noqa: E402

watchdog.hold()
