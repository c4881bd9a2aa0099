"""Runs the functions in `on_node/` on the real MicroPython interpreter."""

import ast
import io
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from fluxgauge.nodes import bytecode
from fluxgauge.simulator import nodes
from support.servers import missing

ROOT = Path(__file__).parents[2]
ON_NODE = ROOT / "tests" / "on_node"


def need_micropython():
    if not nodes.has_micropython():
        missing("needs MicroPython, which has a wheel only for Linux x86-64 and macOS arm64")


def cases(module):
    """The names of a module's tests."""
    tree = ast.parse((ON_NODE / f"{module}.py").read_text())
    return [part.name for part in tree.body if getattr(part, "name", "").startswith("test_")]


def library(folder):
    """Gathers what a node imports in these tests."""
    need_micropython()
    nodes.copy_firmware(folder)
    for script in ON_NODE.glob("*.py"):
        shutil.copy(script, folder)
    return folder


RELEASE = "66985f8"  # 0.1.0


def released_library(folder):
    """The firmware of the first release, from the project's history."""
    need_micropython()
    packages = (
        "protocol/fluxgauge_protocol",
        "firmware/fluxgauge_node",
        "firmware/fluxgauge_simboard",
    )
    return from_history(RELEASE, packages, folder)


def from_history(commit, packages, folder):
    """Puts these packages into the folder, as they were at that commit."""
    for package in packages:
        made = subprocess.run(
            ["git", "archive", f"{commit}:{package}"], cwd=ROOT, capture_output=True
        )
        if made.returncode:
            pytest.skip(f"needs a clone with the history back to {commit}")
        with tarfile.open(fileobj=io.BytesIO(made.stdout)) as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                path = folder / Path(package).name / member.name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return folder


def compiled_library(folder):
    """The same as bytecode, with the firmware as an install leaves it."""
    need_micropython()
    models = {
        n: text
        for n, text in bytecode.sources_of(bytecode.SIMULATION).items()
        if "cpython" not in n
    }
    files = bytecode.compiled(models, None, debug=True) | bytecode.loader_for("pico_w")
    for name, code in (
        files | bytecode.compiled(bytecode.sources_of(*bytecode.PACKAGES), None)
    ).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(code)
    for script in ("runner.py", "endurance.py"):
        shutil.copy(ON_NODE / script, folder)
    return folder


def call(lib, folder, module, function, *arguments, heap="8M"):
    """Calls a function in a fresh interpreter in `folder`, and gives what it returns."""
    (folder / "arguments.json").write_text(json.dumps(arguments))
    done = subprocess.run(
        [*nodes.MICROPYTHON, "-X", f"heapsize={heap}", lib / "runner.py", module, function],
        cwd=folder,
        env=os.environ | {"MICROPYPATH": f"{lib}:.frozen"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])
