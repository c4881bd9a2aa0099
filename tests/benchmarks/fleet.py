"""1,000 nodes, each on its own connection with a record a second, for five minutes.

A record's delay runs from its sending to its receipt, which follows the write. To show that it is
readable by then, one receipted record is looked up each second.
"""

import json
import os
import re
import resource
import selectors
import time

import numpy as np
import psutil

from benchmarks import load
from benchmarks.measuring import judge
from support.stack import Command

NODES = [f"g{n}" for n in range(1000)]
SECONDS = int(os.environ.get("SECONDS_OF_LOAD", 300))
_RUNS = re.compile(rb'"seqs":(\[\[[][\d,]+\]\])')


def play(site, influx, bridge):
    links, selector = (
        [load.connect(site.broker.port, n) for n in NODES],
        selectors.DefaultSelector(),
    )
    for number, link in enumerate(links):
        selector.register(link, selectors.EVENT_READ, number)
    receipted = np.full((SECONDS, len(NODES)), np.inf)
    start, sent, marks, newest = time.time(), 0, [], None
    while (now := time.time() - start) < SECONDS + 3:
        while sent < min(now, SECONDS) * len(NODES):
            seq, number = divmod(sent, len(NODES))
            said = load.varied(seq, NODES[number], t=round(1000 * start) + sent, period_ms=1000)
            links[number].sendall(load.packet(said))
            sent += 1
        for key, _ in selector.select(0):
            for runs in _RUNS.findall(key.fileobj.recv(65536)):
                for first, last in json.loads(runs):
                    receipted[first : last + 1, key.data] = time.time() - start
                    newest = NODES[key.data], round(1000 * start) + last * len(NODES) + key.data
        if len(marks) < min(int(now), SECONDS) and newest:
            marks.append((sent - np.isfinite(receipted).sum(), bridge.memory_info().rss / 2**20))
            query = "SELECT seq FROM gauge WHERE node = '{}' AND time >= {}ms".format(*newest)
            assert influx.query(query, load.DATABASE), "a receipted record cannot be read"
        time.sleep(0.005)
    due = np.arange(receipted.size).reshape(receipted.shape) / len(NODES)
    return receipted - due, np.array(marks)


def main(folder):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192) if most > 0 else 8192, most))
    with load.plant(folder, NODES) as (site, influx):
        serve = Command(folder / "bridge.log", "serve", "--site", folder)
        try:
            bridge = psutil.Process(serve.says("Connected to the broker").process.pid)
            delays, marks = play(site, influx, bridge)
            busy = sum(bridge.cpu_times()[:2]) / SECONDS
        finally:
            serve.kill()
        assert load.count(influx) == delays.size
    fifths = np.array([np.median(part, axis=0) for part in np.array_split(marks, 5)])
    print("  waiting for a receipt, by fifths of the run:", *fifths[:, 0].round().astype(int))
    print("  the bridge's MiB, by fifths of the run:", *fifths[:, 1].round().astype(int))
    print(f"  the bridge took {busy:.0%} of a core; the median delay was {np.median(delays):.2f} s")
    judge("99th percentile of the delay, s", np.percentile(delays, 99), at_most=2)
    judge("backlog's growth, s", (fifths[-1, 0] - fifths[0, 0]) / len(NODES), at_most=0.1)
    judge("memory at the end over the middle", fifths[-1, 1] / fifths[2, 1], at_most=1.1)
