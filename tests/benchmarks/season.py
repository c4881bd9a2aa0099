"""A season in SQLite: 8 gauges for 90 days at 10 s, beside pandas with `to_sql` and `read_sql`."""

import shutil
import sys

from benchmarks.fit import SENSITIVITY, write_campaign
from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge, measure

GAUGES = [f"g{number}" for number in range(1, 9)]
SPAN = ("--since", "2023-01-01", "--until", "2023-04-02")
TO_SQL = """
import sqlite3, sys, pandas as pd
with sqlite3.connect(sys.argv[2]) as database:
    rows = pd.read_csv(sys.argv[1], skiprows=[0, 2, 3] if sys.argv[1].endswith("dat") else None,
                       na_values=["NAN"])
    rows.to_sql("gauge", database, if_exists="replace", index=False)
"""
TO_CSV = """
import sqlite3, sys, pandas as pd
rows = pd.read_sql("SELECT * FROM gauge WHERE node = 'g1'", sqlite3.connect(sys.argv[1]))
rows.insert(0, "time", pd.to_datetime(rows.pop("t"), unit="ms", utc=True))
rows.to_csv(sys.argv[2], index=False)
"""


def make_site(folder):
    from fluxgauge.site.creation import create_site
    from fluxgauge.site.node_sections import Gauge

    shutil.rmtree(folder, ignore_errors=True)
    gauges = [Gauge(id=name, serial=name, sensitivity=SENSITIVITY) for name in GAUGES]
    create_site(folder / "site.toml", "season", gauges, {})


def main(folder):
    site, empty, export = folder / "site", folder / "empty", folder / "g1.csv"
    logs = {days: folder / f"{days}.dat" for days in (90, 360)}

    def ours(*arguments, at=site):
        return *FLUXGAUGE, *arguments, "--site", at, "--json"

    def importing(path, gauge="g1", at=empty):
        zone = ("--utc-offset", 0) * (path != export)
        return ours("import", path, "--gauge", gauge, *zone, at=at)

    apart(make_site, site)
    for days, path in logs.items():
        apart(write_campaign, path, days)
    for gauge in GAUGES:
        measure(*importing(logs[90], gauge, site))

    peer = sys.executable, "-c", TO_CSV, site / "site-data/series.db", folder / "peer.csv"
    one, theirs = in_turn({"export": ours("export", "--gauge", "g1", "-o", export), "pandas": peer})
    judge("time over the peer's", one.seconds / theirs.seconds, at_most=0.33)
    (every,) = in_turn({"export of all 8": ours("export", "-o", folder / "all.csv")}, 1)
    judge("memory for 8 gauges over that for one", every.mib / one.mib, at_most=1.25)

    for name, path in (("an export", export), ("a logger file", logs[90])):
        peer = sys.executable, "-c", TO_SQL, path, folder / "peer.db"
        commands = {f"import of {name}": importing(path), "pandas": peer}
        one, theirs = in_turn(commands, before=lambda: apart(make_site, empty))
        judge("time over the peer's", one.seconds / theirs.seconds, at_most=1.5)
    apart(make_site, empty)
    (longer,) = in_turn({"import of 4 times as much": importing(logs[360])}, 1)
    judge("its memory over the season's", longer.mib / one.mib, at_most=1.25)

    (fit,) = in_turn({"fit of all 8": ours("fit", *SPAN, "-o", folder / "fits")}, 1)
    for gauge in GAUGES:
        apart(run_calibration, site, gauge, folder / "fits" / f"{gauge}.json")
    others = {
        "drift of all 8": ours("drift", *SPAN),
        "recompute of all 8": ours("recompute", *SPAN),
    }
    for name, run in zip(("fit", "drift", "recompute"), (fit, *in_turn(others, 1)), strict=True):
        print(f"{name} takes {run.seconds / every.seconds:.2f} of the time of an export.")


def run_calibration(folder, gauge, path):
    import fluxgauge as fg
    from support.sites import running

    running(fg.load_site(folder), gauge, fg.read_calibration(path))
