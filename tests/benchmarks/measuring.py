"""What the benchmarks share. Each runs whole processes, and needs Linux or macOS."""

import multiprocessing
import os
import subprocess
import sys
import time
from typing import NamedTuple

FLUXGAUGE = (sys.executable, "-m", "fluxgauge")


class Run(NamedTuple):
    seconds: float
    mib: float
    printed: bytes

    def __str__(self):
        return f"{self.seconds:7.2f} s {self.mib:6.0f} MiB"


def measure(*command):
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{command[:5]} failed")
    return Run(seconds, usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10)), printed)


def in_turn(commands, runs=3, before=lambda: None):
    """The best time of each, since other work can only add to it, and the largest peak memory."""
    rounds, best = [], []
    for _ in range(runs):
        before()
        rounds.append([measure(*command) for command in commands.values()])
    for name, own in zip(commands, zip(*rounds, strict=True), strict=True):
        best.append(min(own)._replace(mib=max(run.mib for run in own)))
        print(f"  {name:44}{best[-1]}")
    return best


def apart(function, *arguments):
    """A child's peak memory starts from its parent's, so the parent must stay small."""
    process = multiprocessing.Process(target=function, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(f"{function.__name__} failed")


def judge(what, ratio, at_most=None, at_least=None):
    met = ratio >= at_least if at_most is None else ratio <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{'met' if met else 'MISSED':>8}  {what}: {ratio:.2f} ({target})", flush=True)
