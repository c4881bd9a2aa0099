"""A simulated board behind a serial port that real mpremote opens as socket://."""

import json
import os
import pty
import select
import socket
import subprocess
import threading
import tty

from fluxgauge.simulator.nodes import MICROPYTHON

RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


class UsbPort:
    """A reset ends the interpreter's process, so the port starts another on the same flash."""

    def __init__(self, folder, lib, settings, felt, kib=848):
        self.folder, self._lib = folder, lib
        self.wired = {"settings": settings, "felt": felt, "faults": {}}
        self.spoil = lambda data: data  # stands for a bad cable
        folder.mkdir()
        (folder / "flash.bin").write_bytes(b"\xff" * kib * 1024)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._thread.join()

    def start(self, *arguments, **streams):
        (self.folder / "wiring.json").write_text(json.dumps(self.wired))
        return subprocess.Popen(
            [*MICROPYTHON, *arguments],
            cwd=self.folder,
            env=os.environ | {"MICROPYPATH": f"{self._lib}:.frozen"},
            **streams,
        )

    def boot(self):
        """Runs `boot.py` and `main.py` from the flash, as at power-on."""
        return self.start(self._lib / "usb_board.py", "main.py")

    def _serve(self):
        while True:
            try:
                cable = self._listener.accept()[0]
            except OSError:
                return
            with cable:
                cable.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                greeting = None
                while self._session(cable, greeting):
                    greeting = b"MPY: soft reboot\r\n" + RAW_PROMPT

    def _session(self, cable, greeting):
        """True if it ends in a soft reset, after which a board is in the raw REPL again."""
        ours, theirs = pty.openpty()
        tty.setraw(theirs)
        streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
        process = self.start("-i", self._lib / "usb_board.py", **streams)
        os.close(theirs)
        try:
            # Were the script to fail, the prompt would have this computer's files as its root.
            assert b"flash is mounted" in self._until(ours, b">>> ")
            if greeting:
                os.write(ours, b"\x01")
                self._until(ours, RAW_PROMPT)
                cable.sendall(greeting)
            while True:
                if ours in select.select([ours, cable], [], [])[0]:
                    try:
                        cable.sendall(os.read(ours, 4096))
                    except OSError as error:
                        return not isinstance(error, ConnectionError)
                elif data := cable.recv(4096):
                    os.write(ours, self.spoil(data))
                else:
                    return False
        except ConnectionError:
            return False
        finally:
            process.kill()
            process.wait()
            os.close(ours)

    @staticmethod
    def _until(terminal, ending):
        heard = b""
        while not heard.endswith(ending):
            heard += os.read(terminal, 4096)
        return heard
