"""Draining a backlog of 50 nodes from Mosquitto into InfluxDB, in records a second."""

import signal
import subprocess
import sys
import time

from benchmarks import consumers, load
from benchmarks.measuring import judge

NODES = [f"g{n}" for n in range(50)]
RECORDS, SINGLY, BATCH = 150_000, 3000, 5000


def drained(site, records, *batch, prefix=()):
    """The consumer is stopped while the backlog builds up in the broker."""
    arguments = map(str, (site.folder, len(records), *batch))
    command = [*prefix, sys.executable, "-m", "benchmarks.consumers", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
        try:
            assert consumer.stdout.readline() == b"ready\n"
            consumer.send_signal(signal.SIGSTOP)
            with load.connect(site.broker.port) as link:
                link.sendall(b"".join(map(load.packet, records)) + b"\xc0\x00")
                assert link.recv(2) == b"\xd0\x00"  # the ping's answer follows all that was sent
            start = time.perf_counter()
            consumer.send_signal(signal.SIGCONT)
            assert consumer.stdout.readline() == b"done\n"
            return time.perf_counter() - start
        finally:
            consumer.kill()


def posted(site, lines):
    start = time.perf_counter()
    for at in range(0, len(lines), BATCH):
        consumers.post(site.store.url, site.database, lines[at : at + BATCH])
    return time.perf_counter() - start


def main(folder):
    records = [load.varied(seq, node) for seq in range(RECORDS // len(NODES)) for node in NODES]
    lines = [consumers.line(dict(said)) for said in records]
    ways = {
        "the bridge": (RECORDS, lambda site: drained(site, records)),
        "paho and Point, a write each": (SINGLY, lambda site: drained(site, records[:SINGLY], 1)),
        "paho and Point, in batches": (RECORDS, lambda site: drained(site, records, BATCH)),
        "prepared lines, with no broker": (RECORDS, lambda site: posted(site, lines)),
    }
    rates = dict.fromkeys(ways, 0)
    for turn in range(3):
        for name, (count, seconds) in ways.items():
            with load.plant(folder / f"{name} {turn}", NODES) as (site, influx):
                rates[name] = max(rates[name], count / seconds(site))
                assert load.count(influx) == count
    for name, rate in rates.items():
        print(f"  {name:34}{rate:8.0f}")
    ours, singly, batched, bare = rates.values()
    judge("over a write each", ours / singly, at_least=10)
    judge("over batches", ours / batched, at_least=1)
    judge("over prepared lines", ours / bare, at_least=0.4)
