import functools
import gc
import json
import logging
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already
os.environ["FLUXGAUGE_PAGE"] = "0"  # any free port

gc.set_threshold(20_000)  # the libraries hold so many objects that each full pass is slow

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_modifyitems(items):
    """The long files start first, so that no worker is left alone with one at the end."""
    long = ("test_manual.py", "test_usb.py", "test_faults.py", "test_loop.py", "test_update.py")
    long += ("test_one_chain.py", "test_node.py", "test_browser.py")
    items.sort(key=lambda item: item.path.name not in long)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the reference data in ../shared/data, which is not part of the project")
    return SHARED


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs `fluxgauge` in this process. With ok=False it must fail; with ok=None it may."""
    from fluxgauge.cli import main

    # A command that runs for long logs to the stream that it finds, which this test will close.
    monkeypatch.setattr(logging.getLogger("fluxgauge"), "handlers", [])

    def run(*arguments, ok=True):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["fluxgauge", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        result = Result(stopped.value.code or 0, *capsys.readouterr())
        assert ok is None or (result.code == 0) == ok, result
        return result

    return run


@pytest.fixture(scope="session")
def lib(tmp_path_factory):
    """A folder with the firmware and the scripts in `on_node/`, for MicroPython's path."""
    from support import interpreter

    return interpreter.library(tmp_path_factory.mktemp("lib"))


@pytest.fixture
def on_node(lib, tmp_path):
    from support import interpreter

    return functools.partial(interpreter.call, lib, tmp_path)
