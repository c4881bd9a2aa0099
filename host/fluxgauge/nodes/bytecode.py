"""Compiles the firmware to bytecode, which a board loads with far less memory than source."""

import importlib.util
import subprocess
from pathlib import Path

from ..errors import FluxgaugeError

PACKAGES = ("fluxgauge_protocol", "fluxgauge_node")
ARCHITECTURES = {"esp32": "xtensawin", "pico_w": "armv6m", "pico2_w": "armv7emsp"}


def package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if not (spec and spec.origin):
        raise FluxgaugeError(f"The package {name} is missing. Install fluxgauge again.")
    return Path(spec.origin).parent


def root_files() -> list[Path]:
    """The two that MicroPython runs by name, which stay as source."""
    return sorted((package_folder("fluxgauge_node") / "root").glob("*.py"))


def compile_firmware(target: Path, board: str | None, packages: tuple[str, ...] = PACKAGES) -> None:
    """Writes the packages into the folder `target`. With no `board`, it is for any architecture."""
    import mpy_cross

    options = [f"-march={ARCHITECTURES[board]}"] if board else []
    for package in map(package_folder, packages):
        for source in sorted(set(package.rglob("*.py")) - set(root_files())):
            name = source.relative_to(package.parent)
            compiled = target / name.with_suffix(".mpy")
            compiled.parent.mkdir(parents=True, exist_ok=True)
            arguments = [*options, "-s", name.as_posix(), "-o", str(compiled), str(source)]
            process = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
            if complaint := process.communicate()[1].strip() or process.returncode:
                raise FluxgaugeError(f"mpy-cross failed on {name}: {complaint}")
