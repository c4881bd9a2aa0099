"""Time and memory at ten times the usual size: 30 and 300 days of 10 s rows."""

from benchmarks.fit import fit_command, write_campaign
from benchmarks.measuring import FLUXGAUGE, apart, measure
from benchmarks.start import fill


def main(folder):
    runs = []
    for days in (30, 300):
        site = folder / str(days)
        apart(fill, site, days, 1)
        apart(write_campaign, site / "logger.dat", days)
        commands = {
            "fit": fit_command(site / "logger.dat"),
            "export": (*FLUXGAUGE, "export", "--site", site, "-o", site / "all.csv"),
            "recompute": (*FLUXGAUGE, "recompute", "--site", site, "--rev", 1),
        }
        runs.append([measure(*command) for command in commands.values()])
    for name, usual, large in zip(commands, *runs, strict=True):
        time, memory = large.seconds / usual.seconds, large.mib / usual.mib
        print(f"  {name:10}{usual} to {large}: {time:.1f} × the time, {memory:.2f} × the memory")
