"""Puts the firmware and a node's settings on a board.

All is copied beside the running firmware and checked there. Only then is it renamed into place,
so a pulled cable leaves a board that still boots. Journal and calibration are never touched.
"""

import hashlib
import ipaddress
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import BoardError
from ..site import rotation
from ..site.site_file import Site
from .board_settings import stored_settings
from .bytecode import image_of, loader_for
from .usb import UsbBoard

_PLATFORMS = {"esp32": "esp32", "pico_w": "rp2", "pico2_w": "rp2"}
_OLDEST_MICROPYTHON = [1, 23]
_BYTECODE = 6
_BLOCK_BYTES = 4096
_STAGING = "fluxgauge.new"

_HELPERS = """
import json, os, sys
def names(folder):
    try:
        return os.listdir(folder)
    except OSError:
        return []
def walk(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            yield from walk(path + "/" + name)
    yield path
def remove(name):
    if name in names("/"):
        for path in list(walk("/" + name)):
            (os.rmdir if os.stat(path)[0] & 0x4000 else os.remove)(path)
"""
_PROBE = """
remove("fluxgauge.new")
image = None
try:
    with open("/settings.json") as file:
        old = json.load(file)
    held, image = [old["site"], old["node"]], old.get("image")
except Exception:
    held = None
for name in ("settings.new", "settings.try", "image.b" if image == "image.a" else "image.a"):
    remove(name)
try:
    import network
    radio = hasattr(network, "WLAN")
except ImportError:
    radio = False
space = os.statvfs("/")
print(json.dumps({
    "platform": sys.platform, "version": sys.implementation.version[:2], "radio": radio,
    "bytecode": getattr(sys.implementation, "_mpy", 0) & 255, "free": space[0] * space[3],
    "held": held, "image": image, "unsent": len(names("/journal")), "files": names("/"),
}))
"""
_HASHES = """
import binascii, hashlib
found = {}
for path in walk("/fluxgauge.new"):
    if not os.stat(path)[0] & 0x4000:
        with open(path, "rb") as file:
            found[path[15:]] = binascii.hexlify(hashlib.sha256(file.read()).digest()).decode()
print(json.dumps(found))
"""
# In this order, the board boots after each step, also if it ran release 0.1.0 from a folder.
_SWAP = """
if not [name for name in names("/") if name in ("fluxgauge", "fluxgauge.old",
"fluxgauge_boot.mpy")]:
    for name in ("boot.py", "main.py", "settings.json"):
        if name in names("/"):
            os.rename("/" + name, "/" + name + ".bak")
if "fluxgauge.old" in names("/") and "fluxgauge" not in names("/"):
    os.rename("/fluxgauge.old", "/fluxgauge")
for name in ("image.a", "image.b", "fluxgauge_boot.mpy", "main.py", "boot.py", "settings.json"):
    if name in names("/fluxgauge.new"):
        os.rename("/fluxgauge.new/" + name, "/" + name)
for name in ("fluxgauge.new", "fluxgauge", "fluxgauge.old", "ca.der", "settings.failed"):
    remove(name)
print(json.dumps(names("/")))
"""


@dataclass(frozen=True)
class Installed:
    node: str
    board: str
    files: int
    bytes: int
    upgraded: bool
    warnings: list[str]


def _check_board(found: dict[str, Any], settings: dict[str, Any], needed: int, force: bool) -> None:
    platform, board = found["platform"], settings["board"]
    if platform in _PLATFORMS.values() and platform != _PLATFORMS[board]:
        raise BoardError(f'This is an {platform} board, but the site file says board = "{board}".')
    if not found["radio"]:
        raise BoardError("This MicroPython has no Wi-Fi. Flash the build for the W board.")
    if found["version"] < _OLDEST_MICROPYTHON or found["bytecode"] != _BYTECODE:
        version = ".".join(map(str, found["version"]))
        raise BoardError(f"The board runs MicroPython {version}. Flash one from 1.23 to 1.29.")
    if found["free"] < needed:
        raise BoardError(
            f"The board has {found['free'] >> 10} KiB free, and {needed >> 10} are needed. "
            "Let it send its backlog, or remove other files from it."
        )
    own = [[settings["site"], name] for name in (settings["node"], *settings.get("formerly", ()))]
    other = found["held"] not in (None, *own)
    if other and found["unsent"] and not force:
        raise BoardError(
            "The board is {1} of the site {0}, and holds records that it has not sent. Let it "
            "send them first, or give --force to lose them.".format(*found["held"])
        )


def _warnings(settings: dict[str, Any], files: list[str]) -> list[str]:
    warnings = []
    address = ipaddress.ip_address(settings["broker"]["address"])
    if address.is_loopback or address.is_unspecified:
        warnings.append(
            f"A board cannot reach a broker at {address}. Under [broker] in the site file, give "
            "this computer's address on the nodes' network as host, and install again."
        )
    if not settings["wifi"]["ssid"]:
        warnings.append(
            "No Wi-Fi is set. Give wifi_ssid under [hardware] in the site file, and "
            "wifi_password in the keys file, and install again."
        )
    if settings["board"] == "esp32" and settings["wifi"]["country"]:
        warnings.append("An ESP32 takes no notice of wifi_country. Use a channel from 1 to 11.")
    if settings["role"] == "weather" and not settings["pyranometer_uv"]:
        warnings.append("With no pyranometer_uv under [weather], there is no reference to fit to.")
    if {"settings.a", "settings.b"} & set(files):
        warnings.append("The node keeps the sampling that `fluxgauge node configure` last gave it.")
    return warnings


def install(
    site: Site,
    node: str,
    port: str = "auto",
    *,
    force: bool = False,
    debug: bool = False,
    progress: Callable[[str], None] = lambda stage: None,
) -> Installed:
    """Makes a board a node of the site, or upgrades it, and restarts it.

    Args:
        site: The site, from `load_site`.
        node: The node's id.
        port: The serial port, or "auto" for the only board that is plugged in.
        force: Go on even if the board holds another node or program.
        debug: Keep names and line numbers for tracebacks. That takes more of the board's memory.
        progress: Called as the files are copied.

    Returns:
        What was installed, with `warnings`. The journal and the calibration stay on the board.

    Raises:
        FluxgaugeError: No board answers, or it is of another kind or belongs to another node.
    """
    progress("Compiling")
    image = image_of(site, node, debug)
    settings, board = stored_settings(site, node, image), UsbBoard(port)
    files = loader_for(settings["board"])
    with tempfile.TemporaryDirectory() as private, board.stopped():
        found = board.ask(_HELPERS + _PROBE)
        spare = "image.b" if found["image"] == "image.a" else "image.a"
        files |= {spare: image, "settings.json": json.dumps(settings | {"image": spare}).encode()}
        needed = _BLOCK_BYTES * (4 + sum(len(data) // _BLOCK_BYTES + 1 for data in files.values()))
        _check_board(found, settings, needed, force)
        progress("Copying")
        (staging := Path(private, _STAGING)).mkdir()
        for name, data in files.items():
            (staging / name).write_bytes(data)
        board.copy(staging)
        progress("Verifying")
        copied = board.ask(_HELPERS + _HASHES)
        for name, data in files.items():
            if copied.get(name) != hashlib.sha256(data).hexdigest():
                raise BoardError(
                    f"{name} was damaged on its way, so the board keeps what it had. "
                    "Try again, with another cable if it recurs."
                )
        board.ask(_HELPERS + _SWAP)
    rotation.has_new_key(site, node)
    return Installed(
        node=node,
        board=settings["board"],
        files=len(files),
        bytes=sum(map(len, files.values())),
        upgraded=found["held"] is not None,
        warnings=_warnings(settings, found["files"]),
    )
