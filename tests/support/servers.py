"""Real servers for the tests, each on a free loopback port."""

import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from support.ports import free_port

UNPACKED = Path(__file__).resolve().parents[2] / ".cache" / "servers" / "bin"


def missing(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    found = shutil.which(name, path=f"{UNPACKED}{os.pathsep}{os.environ['PATH']}")
    return found or missing(f"needs {name}: run `make servers`, or install it and put it on PATH")


def eventually(condition, seconds=60):
    """Waits for a true result. The limit only ends a test that has failed; it times nothing."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return result


class Server:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.process = None

    def command(self):
        raise NotImplementedError

    def start(self):
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        eventually(self._listening)
        return self

    def _listening(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Server):
    """With no accounts and no persistence. `settings` are further lines of its configuration."""

    def __init__(self, folder, settings=""):
        super().__init__(folder)
        self.settings = settings

    def command(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user root\nset_tcp_nodelay true\nallow_anonymous true\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        return [program("mosquitto"), "-c", config]
