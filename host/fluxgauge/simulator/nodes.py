"""Runs the unmodified firmware in a process of its own, on the simulated board."""

import importlib.util
import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FluxgaugeError
from ..files import write_text

BOARD = "fluxgauge_simboard.board"
# The wheel holds MicroPython's unix port as an extension module. Its script may not be on PATH.
MICROPYTHON = (sys.executable, "-c", "import micropython_unix as m; raise SystemExit(m.main())")
_PACKAGES = ("fluxgauge_protocol", "fluxgauge_node", "fluxgauge_simboard")
_ANSWER_WAIT_S = 60


def package_folder(name: str) -> Path | None:
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def has_micropython() -> bool:
    """Whether pip had a wheel of the interpreter for this computer."""
    return importlib.util.find_spec("micropython_unix") is not None


def copy_firmware(lib: Path) -> None:
    """Only these packages go on the node's path, which CPython's libraries would confuse."""
    for name in _PACKAGES:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(str(package_folder(name)), lib / name, ignore=ignored, dirs_exist_ok=True)


def firmware_command(lib: Path, cpython: bool) -> tuple[list[str], dict[str, str]]:
    """The command that boots the firmware in `lib`, and its environment."""
    main = str(lib / "fluxgauge_node" / "main.py")
    if cpython:
        command = [sys.executable, "-u", "-m", "fluxgauge_simboard.cpython", main]
        return command, os.environ | {"PYTHONPATH": str(lib)}
    return [*MICROPYTHON, main], os.environ | {"MICROPYPATH": f"{lib}:.frozen"}


class SimulatedNode:
    """`folder` is the node's flash. The process ends by itself if this one dies."""

    def __init__(
        self, folder: Path, lib: Path, settings: Mapping[str, Any], cpython: bool = False
    ) -> None:
        self.folder = folder
        self.settings = dict(settings)
        self.state: dict[str, Any] = {}
        self._command, self._environment = firmware_command(lib.resolve(), cpython)
        self._process: subprocess.Popen[bytes] | None = None
        self._control: socket.socket | None = None
        self._options: dict[str, Any] = {}

    def load(self, samples: ArrayLike, start: int, real_time: bool = False) -> None:
        """Gives the board a row of its channels for each sample after the time `start`."""
        rows = np.asarray(samples, "<f4")
        self.folder.mkdir(parents=True, exist_ok=True)
        rows.tofile(self.folder / "signals.bin")
        self._options = {"start": start, "rows": len(rows), "real_time": real_time}

    def power_on(self) -> Self:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            options = self._options | {"control_port": listener.getsockname()[1]}
            settings = self.settings | {"board_options": options}
            write_text(self.folder / "settings.json", json.dumps(settings), secret=True)
            with open(self.folder / "console.log", "ab") as console:
                # In a session of its own, Ctrl-C reaches only this process, which then tidies up.
                self._process = subprocess.Popen(
                    self._command,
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

    def power_off(self) -> None:
        """Cuts the power, with no chance to save anything."""
        if self._process:
            self._process.kill()
            self._process.wait()
        if self._control:
            self._control.close()
        self._process = self._control = None
