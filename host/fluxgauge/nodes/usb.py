"""A board on a serial port, through mpremote."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import BoardError

_DEADLINE_S = 300
# Or a Pico would report this restart as the watchdog's.
_PLANNED = """
try:
    import fluxgauge_boot
    open(fluxgauge_boot.PLANNED, "w").close()
except Exception:
    pass
"""


class UsbBoard:
    """`port` is as mpremote takes it: auto, /dev/ttyUSB0, COM3 and so on."""

    def __init__(self, port: str) -> None:
        self._port = port

    def _run(self, *arguments: str, folder: Path | None = None) -> str:
        command = [sys.executable, "-m", "mpremote", "connect", self._port, *arguments]
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=_DEADLINE_S,
            )
        except subprocess.TimeoutExpired:
            raise BoardError(f"The board on {self._port} stopped answering. Replug it.") from None
        if done.returncode:
            said = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
            raise BoardError(
                f"The board on {self._port}: {said.rstrip('.')}. Check that it runs MicroPython, "
                "that no other program holds the port, and --port."
            )
        return done.stdout

    def ask(self, script: str) -> Any:
        """Runs MicroPython code, and gives the JSON that it prints last."""
        printed = self._run("exec", script).strip().rpartition("\n")[2]
        try:
            return json.loads(printed)
        except ValueError:
            raise BoardError(f'The board on {self._port} answered "{printed[:200]}".') from None

    def copy(self, folder: Path) -> None:
        """Copies a folder into the board's root."""
        self._run("fs", "cp", "-r", folder.name, ":/", folder=folder.parent)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Whatever happens inside, the board is restarted, so that it goes back to measuring."""
        try:
            yield
        finally:
            with suppress(BoardError):  # its port may vanish before it can answer
                self._run("exec", _PLANNED, "reset")
