"""Runs the benchmarks that are named, or all: `make bench ARGS="fit drain"`."""

import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

NAMES = (
    "fit",
    "season",
    "drain",
    "release",
    "fleet",
    "page",
    "infrared",
    "start",
    "growth",
    "node",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if not set(chosen) <= set(NAMES):
        sys.exit(f"The benchmarks are {', '.join(NAMES)}.")
    if len(chosen) > 1:  # each in a fresh process, whose size its children inherit
        runs = [subprocess.run([sys.executable, "-m", "benchmarks", name]) for name in chosen]
        sys.exit(any(run.returncode for run in runs))
    module = importlib.import_module(f"benchmarks.{chosen[0]}")
    print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        module.main(Path(folder))
