"""Compiles the firmware to bytecode, and packs it into the one file that a board runs it from.

An image is a line of JSON, a line for each module that gives where it starts, and the modules. As
one file it fills a quarter of the flash blocks that separate ones would.
"""

import ast
import functools
import hashlib
import importlib.util
import json
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..errors import FluxgaugeError
from ..site.node_sections import Gauge
from ..site.site_file import Site
from .image.bundling import bundled
from .image.shrinking import shrunk, words_in

PACKAGES = ("fluxgauge_protocol", "fluxgauge_node")
LOADER = "fluxgauge_boot"
SIMULATION = "fluxgauge_simboard"
# What the firmware, the host's scripts and MicroPython itself ask of the loader and of the check.
_ENTRIES = {
    "run",
    "mount",
    "stat",
    "feed",
    "keep",
    "restart",
    "NEW",
    "TRIED",
    "FAILED",
    "WHY",
    "PLANNED",
}
ARCHITECTURES = {"esp32": "xtensawin", "pico_w": "armv6m", "pico2_w": "armv7emsp"}


def package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if not (spec and spec.origin):
        raise FluxgaugeError(f"The package {name} is missing. Install fluxgauge again.")
    return Path(spec.origin).parent


def _root_files() -> list[Path]:
    """The two that MicroPython runs by name, which stay as source."""
    return sorted((package_folder("fluxgauge_node") / "root").glob("*.py"))


def sources_of(*packages: str) -> dict[str, str]:
    """Each module's text, by its path."""
    return {
        source.relative_to(package.parent).as_posix(): source.read_text("utf-8")
        for package in map(package_folder, packages)
        for source in sorted(set(package.rglob("*.py")) - set(_root_files()))
    }


@functools.lru_cache(maxsize=512)
def _compiled(name: str, text: str, board: str | None, debug: bool) -> bytes:
    import mpy_cross

    with tempfile.TemporaryDirectory() as folder:
        source, made = Path(folder, "module.py"), Path(folder, "module.mpy")
        source.write_text(text, "utf-8")
        options = [f"-march={ARCHITECTURES[board]}"] if board else []
        options += ["-s", name] if debug else ["-O3", "-s", "__name__"]  # a name that costs nothing
        arguments = [*options, "-o", str(made), str(source)]
        process = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
        if complaint := process.communicate()[1].strip() or process.returncode:
            raise FluxgaugeError(f"mpy-cross failed on {name}: {complaint}")
        return made.read_bytes()


def compiled(
    sources: Mapping[str, str], board: str | None, debug: bool = False, role: str | None = None
) -> dict[str, bytes]:
    """With no `board`, it is for any architecture. Only with `debug` has a traceback any lines."""
    if not debug:
        # The simulated board runs the very image that a real one does.
        outside = [*sources_of(SIMULATION).values(), *(f.read_text("utf-8") for f in _root_files())]
        trees = shrunk(sources, words_in(outside) | _ENTRIES)
        if role:
            parts = ("main", f"roles.{role}", f"sensors.{role}", "update.receiver")
            trees = bundled(trees, [f"fluxgauge_node.{p}" for p in parts], ["fluxgauge_node.radio"])
        sources = {name: ast.unparse(tree) for name, tree in trees.items()}
    return {
        name.removesuffix(".py") + ".mpy": _compiled(name, text, board, debug)
        for name, text in sources.items()
    }


def packed(modules: Mapping[str, bytes], board: str) -> bytes:
    names, start = sorted(modules), 64 * (len(modules) + 1)
    lines = [json.dumps({"v": 1, "board": board, "modules": len(names)}).ljust(63)]
    for name in names:
        lines.append(f"/{name:<55}{start:07d}")
        start += len(modules[name])
    return "".join(f"{line}\n" for line in lines).encode() + b"".join(
        map(modules.__getitem__, names)
    )


def image_for(board: str, role: str = "gauge", debug: bool = False) -> bytes:
    """It runs in either role, and takes the least memory in this one."""
    return packed(compiled(sources_of(*PACKAGES), board, debug, role), board)


def image_of(site: Site, node: str, debug: bool = False) -> bytes:
    own = site.board(node)
    role = "gauge" if isinstance(own, Gauge) else "weather"
    return image_for(own.board or site.hardware.board, role, debug)


def build_of(image: bytes) -> str:
    """A short name for an image, which a node gives after its version."""
    return hashlib.sha256(image).hexdigest()[:8]


def loader_for(board: str) -> dict[str, bytes]:
    """The files that only an install over USB replaces."""
    (code,) = compiled(sources_of(LOADER), board).values()
    return {f"{LOADER}.mpy": code} | {path.name: path.read_bytes() for path in _root_files()}
