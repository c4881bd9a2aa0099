"""`fluxgauge --help` and `status`, beside `import pandas`."""

import sys

from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge


def fill(folder, days, gauges=8):
    """A site on SQLite with 10 s records, and a calibration for its first gauge."""
    from fluxgauge.nodes.push import push
    from fluxgauge.site.stores import open_store
    from fluxgauge.store import schema
    from support import campaigns
    from support.sites import make_site, record

    folder.mkdir(exist_ok=True)
    site = make_site(folder, gauges=[f"g{n + 1}" for n in range(gauges)])
    with open_store(site) as store:
        for gauge in site.gauges:
            for day in range(days):
                seqs = range(8640 * day, 8640 * (day + 1))
                store.write(
                    schema.GAUGE, [record(n, gauge.id, gauge_mv=n % 997 / 997) for n in seqs]
                )
    push(site, "g1", campaigns.calibration(), force=True, wait=0)


def main(folder):
    apart(fill, folder, 7)
    commands = {
        "fluxgauge --help": (*FLUXGAUGE, "--help"),
        "fluxgauge status, 8 gauges for a week": (*FLUXGAUGE, "status", "--site", folder),
        "import pandas": (sys.executable, "-c", "import pandas"),
    }
    helped, status, peer = in_turn(commands, 10)
    judge("--help over the peer", helped.seconds / peer.seconds, at_most=1)
    judge("status over the peer", status.seconds / peer.seconds, at_most=1)
