"""`fluxgauge serve`, with a clock that SIGUSR1 steps and, if asked, with the fault to be caught."""

import itertools
import json
import signal
import sys
import time

from fluxgauge.bridge.dispatch import Dispatch
from fluxgauge.cli import main
from fluxgauge.site.keys import Keys
from fluxgauge_protocol import commands

true_time, errors, error = time.time_ns, itertools.cycle([3600, 0, -600, 0]), 0


def step(*_):
    global error
    error = next(errors) * 10**9


def receipts_first(handle):
    def hasty(self, batch):
        keys = Keys(self.ingest._site)
        for message in (m for m in batch if m.topic.endswith("/record")):
            said, topic = json.loads(message.payload), message.topic[:-6] + "receipt"
            key = keys.signing_key(said["node"])
            for receipt in commands.encode_receipts(key, topic, said["boot"], [said["seq"]]):
                self.publish(topic, receipt)
        handle(self, batch)

    return hasty


if __name__ == "__main__":
    time.time_ns = lambda: true_time() + error
    signal.signal(signal.SIGUSR1, step)
    if "--receipts-first" in sys.argv:
        sys.argv.remove("--receipts-first")
        Dispatch.handle = receipts_first(Dispatch.handle)
    main()
