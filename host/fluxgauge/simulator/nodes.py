"""Runs the unmodified firmware in a process of its own, on the simulated board."""

import importlib.util
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fluxgauge_simboard import machine

from ..errors import FluxgaugeError
from ..files import write_text
from ..nodes.board_settings import NodeSetup
from ..nodes.bytecode import LOADER, PACKAGES, SIMULATION, package_folder

# The wheel holds MicroPython's unix port as an extension module. Its script may not be on PATH.
MICROPYTHON: tuple[str, ...] = (
    sys.executable,
    "-c",
    "import micropython_unix as m; raise SystemExit(m.main())",
)
if _other := os.environ.get("FLUXGAUGE_MICROPYTHON"):  # another build, such as one of 32 bits
    MICROPYTHON = (_other,)
_PACKAGES = (*PACKAGES, LOADER, SIMULATION)
_ANSWER_WAIT_S = 60


def has_micropython() -> bool:
    """Whether pip had a wheel of the interpreter for this computer."""
    return importlib.util.find_spec("micropython_unix") is not None


def copy_firmware(lib: Path) -> None:
    """Only these packages go on the node's path, which CPython's libraries would confuse."""
    for name in _PACKAGES:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package_folder(name), lib / name, ignore=ignored, dirs_exist_ok=True)


def firmware_command(lib: Path, cpython: bool) -> tuple[list[str], dict[str, str]]:
    """The command that boots the firmware in `lib`, and its environment."""
    script = str(lib / "fluxgauge_simboard" / "power_on.py")
    if cpython:
        return [sys.executable, "-u", script], os.environ | {"PYTHONPATH": str(lib)}
    return [*MICROPYTHON, script], os.environ | {"MICROPYPATH": f"{lib}:.frozen"}


class SimulatedNode:
    """`folder` is the node's flash. The process ends by itself if this one dies."""

    def __init__(self, folder: Path, lib: Path, setup: NodeSetup, cpython: bool = False) -> None:
        self.folder = folder
        self.settings = dict(setup.settings)
        self.state: dict[str, Any] = {}
        self.faults: dict[str, Any] = {}  # at power-on; see `fluxgauge_simboard.wiring`
        self.installed = False  # it has settings of its own, which power-on leaves alone
        self.command, self._environment = firmware_command(lib.resolve(), cpython)
        self._process: subprocess.Popen[bytes] | None = None
        self._control: socket.socket | None = None
        self._options: dict[str, Any] = {}
        folder.mkdir(parents=True, exist_ok=True)
        if setup.authority:
            (folder / "ca.der").write_bytes(setup.authority)

    def load(self, samples: ArrayLike, start: int, real_time: bool = False) -> None:
        """Gives the board a row of its channels for each sample after the time `start`."""
        rows = np.asarray(samples, "<f4")
        rows.tofile(self.folder / "signals.bin")
        step = self.settings["sample_ms"]
        self._options = {"start": start, "step_ms": step, "rows": len(rows), "real_time": real_time}

    def install(self, settings: dict[str, Any], image: bytes) -> None:
        """From now on it runs this image, or whichever an update brings."""
        (self.folder / "image.a").write_bytes(image)
        self._write_settings(settings | {"image": "image.a"})
        self.installed = True

    def _write_settings(self, settings: dict[str, Any]) -> None:
        write_text(self.folder / "settings.json", json.dumps(settings), secret=True)

    def power_on(self, after_reset: bool = False) -> Self:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            options = self._options | {
                "control_port": listener.getsockname()[1],
                "reset_cause": machine.WDT_RESET if after_reset else machine.PWRON_RESET,
                "faults": self.faults,
                "board": self.settings["board"],
            }
            (self.folder / "simulation.json").write_text(json.dumps(options))
            if not self.installed:
                self._write_settings(self.settings)
            with open(self.folder / "console.log", "ab") as console:
                # In a session of its own, Ctrl-C reaches only this process, which then tidies up.
                self._process = subprocess.Popen(
                    self.command,
                    cwd=self.folder,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=console,
                    stderr=console,
                    start_new_session=True,
                )
            self._accept(listener)
        self.answer()
        return self

    def _accept(self, listener: socket.socket) -> None:
        listener.settimeout(0.1)
        for _ in range(10 * _ANSWER_WAIT_S):
            try:
                self._control = listener.accept()[0]
            except TimeoutError:
                if self._process and self._process.poll() is None:
                    continue
                break
            self._control.settimeout(_ANSWER_WAIT_S)
            self._control.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return
        raise self._stopped()

    def _stopped(self) -> FluxgaugeError:
        log = self.folder / "console.log"
        last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
        return FluxgaugeError(f"The simulated node {self.settings['node']} stopped. {log}: {last}")

    def tell(self, **command: Any) -> None:
        """Sends the board a command. `answer` waits until it is carried out."""
        assert self._control
        try:
            self._control.sendall(json.dumps(command).encode() + b"\n")
        except OSError:
            raise self._stopped() from None

    def answer(self) -> dict[str, Any]:
        assert self._control
        line = b""
        while not line.endswith(b"\n"):
            try:
                piece = self._control.recv(4096)
            except OSError:
                piece = b""
            if not piece:
                raise self._stopped()
            line += piece
        self.state = dict(json.loads(line))
        return self.state

    def ask(self, **command: Any) -> dict[str, Any]:
        self.tell(**command)
        return self.answer()

    def has_stopped(self) -> bool:
        return self._process is not None and self._process.poll() is not None

    def power_off(self) -> None:
        """Cuts the power, with no chance to save anything."""
        if self._process:
            self._process.kill()
            self._process.wait()
        if self._control:
            self._control.close()
        self._process = self._control = None
