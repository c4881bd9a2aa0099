"""A run's report and the bridge, beside release 0.2.0 from the project's history."""

import shutil

import numpy as np
import pandas as pd

from benchmarks import drain, load
from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge, measure
from fluxgauge import instants
from support.beam_site import PLACES, beam_site, lit
from support.interpreter import from_history
from support.sites import T0

RELEASE = "c209035"
PACKAGES = ("host/fluxgauge", "protocol/fluxgauge_protocol", "dashboards/fluxgauge_dashboards")
HOUR = T0 + 3 * 3_600_000, T0 + 4 * 3_600_000


def write_export(path, period_ms):
    """Six hours of eight gauges, with a beam in the fourth."""
    random, seqs = np.random.default_rng(0), np.arange(6 * 3_600_000 // period_ms)
    times = T0 + period_ms * (seqs + 1)
    on, tables = (times > HOUR[0]) & (times <= HOUR[1]), []
    for node in PLACES:
        rows = lit(0, node, 0, period_ms=period_ms, flags="") | {"seq": seqs}
        flux = 800 + on * lit(0, node)["flux"] * random.normal(1, 0.01, len(seqs))
        rows |= {"gauge_mv": (flux + random.normal(0, 2, len(seqs))) / rows["sensitivity"]}
        for name in ("t_water_in", "t_water_out", "t_air", "wind", "t_sky"):
            rows[name] += random.normal(0, 0.03, len(seqs))
        first = {"time": pd.to_datetime(times, unit="ms", utc=True), "node": node, "name": node}
        rows |= {"flux": flux, "flux_u": 0.02 * flux, "reference": 800 + np.sin(seqs)}
        tables.append(
            pd.DataFrame(first | {n: v for n, v in rows.items() if n not in ("v", "role", "t")})
        )
    pd.concat(tables).to_csv(path, index=False)


def report(folder, released, period_ms):
    old, new = folder / f"old {period_ms}", folder / f"new {period_ms}"
    apart(write_export, folder / "rows.csv", period_ms)
    apart(beam_site, old)
    measure(*released, *FLUXGAUGE, "import", folder / "rows.csv", "--site", old)
    span = "--since", instants.iso(HOUR[0]), "--until", instants.iso(HOUR[1])
    measure(*released, *FLUXGAUGE, "run", "add", "hour", *span, "--site", old)
    shutil.copytree(old, new)
    command = *FLUXGAUGE, "run", "report", "hour", "--json", "--site"
    name = f"an hour's report, {period_ms // 1000} s records"
    ours, theirs = in_turn({name: (*command, new), "0.2.0": (*released, *command, old)}, 5)
    judge("time over that of 0.2.0", ours.seconds / theirs.seconds, at_most=2)


def main(folder):
    released = "env", f"PYTHONPATH={from_history(RELEASE, PACKAGES, folder / 'released')}:tests"
    for period_ms in (10_000, 1000):
        report(folder, released, period_ms)

    records = [load.varied(seq, node) for seq in range(2000) for node in drain.NODES]
    rates = {(): [], released: []}
    # The rate wanders by more than the two differ, so neighbouring turns are compared.
    for turn, prefix in enumerate([(), released, released, ()] * 4):
        with load.plant(folder / f"bridge {turn}", drain.NODES) as (site, influx):
            rates[prefix].append(len(records) / drain.drained(site, records, prefix=prefix))
            assert load.count(influx) == len(records)
    ours, theirs = map(np.array, rates.values())
    print(
        f"  the bridge, in records a second: {np.median(ours):.0f}; 0.2.0: {np.median(theirs):.0f}"
    )
    judge("its rate over that of 0.2.0", np.median(ours / theirs), at_least=1)
