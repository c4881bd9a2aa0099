"""Makes the interpreter a board: LittleFS as its root, and chips wired as `wiring.json` says."""

import json
import os
import sys
import time

import vfs

from fluxgauge_simboard import ports, wiring
from fluxgauge_simboard.flash import Flash


def power_on():
    with open("wiring.json") as file:
        wired = json.load(file)
    ports.install(wired["settings"]["board"])
    connected = wiring.Wiring(wired["settings"], time.ticks_ms, lambda name: wired["felt"][name])
    connected.change(wired["faults"])
    flash = Flash(open("flash.bin", "r+b"), os.stat("flash.bin")[6] // 4096)  # noqa: SIM115
    try:
        mounted = vfs.VfsLfs2(flash, progsize=256)
    except OSError:
        vfs.VfsLfs2.mkfs(flash, progsize=256)
        mounted = vfs.VfsLfs2(flash, progsize=256)
    # From here on, the firmware can only come from the flash.
    for name in list(sys.modules):
        if name.startswith(("fluxgauge_node", "fluxgauge_protocol", "fluxgauge_boot")):
            del sys.modules[name]
    sys.path[:] = ["", ".frozen", "/lib"]
    vfs.umount("/")
    vfs.mount(mounted, "/")
    os.chdir("/")
    print("flash is mounted")
    for script in ["boot.py"] + sys.argv[1:]:
        if script in os.listdir():
            with open(script) as file:
                exec(file.read(), {"__name__": "__main__"})


power_on()
