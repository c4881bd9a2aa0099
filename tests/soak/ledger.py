"""Holds the database against what the nodes were seen to do. It uses none of the product."""

import json
from collections import Counter
from contextlib import suppress

from support.campaigns import eq9

UNCALIBRATED, CLOCK_UNSET = 1, 256
MOST_UNCOMMITTED_MS = 30_000
MEASURED = ("gauge_mv", "t_water_in", "t_water_out", "t_air", "wind", "t_sky", "flux", "flux_u")
MEASURED += ("reference", "pir_net", "pir_case", "pir_dome", "humidity")


class Ledger:
    def __init__(self, folder):
        self.made, self.committed, self.receipted = {}, set(), set()
        for path in folder.glob("ledger-*.jsonl"):
            node = path.stem.removeprefix("ledger-")
            for line in path.read_text().splitlines():
                with suppress(ValueError):
                    self._take(node, *json.loads(line))

    def _take(self, node, what, boot, which, values=None):
        if what == "made":
            assert (node, boot, which) not in self.made, "an identity was used twice"
            self.made[node, boot, which] = values
        else:
            seqs = (seq for first, last in which for seq in range(first, last + 1))
            getattr(self, what).update((node, boot, seq) for seq in seqs)

    def undelivered(self):
        """For each node, the boots and numbers that it committed and has no receipt for."""
        found = {}
        for node, *record in self.committed - self.receipted:
            found.setdefault(node, []).append(tuple(record))
        return found

    def violations(self, rows, calibrations=None):
        """`rows` are the database's. `calibrations` has what was pushed, by node and revision.

        Without it, the flux is not checked against its inputs.
        """
        counts = Counter((row["node"], row["boot"], row["seq"]) for row in rows)
        found = [("stored twice", key) for key, count in counts.items() if count > 1]
        found += [("never made", key) for key in counts.keys() - self.made.keys()]
        found += [("lost", key, "after its receipt") for key in self.receipted - counts.keys()]
        found += [
            ("lost", k, "from flash") for k in self.committed - self.receipted - counts.keys()
        ]
        # The rest were in RAM at a power cut, and so must be among the last of their boot.
        last = {key[:2]: key[2] for key in sorted(self.made)}
        for key in self.made.keys() - counts.keys():
            if (last[key[:2]] - key[2]) * self.made[key]["period_ms"] > MOST_UNCOMMITTED_MS:
                found.append(("kept in RAM too long", key))
        for row in rows:
            if made := self.made.get(key := (row["node"], row["boot"], row["seq"])):
                if not _same(made, row):
                    found.append(("changed", key, made, row))
                checked = calibrations is not None and made["role"] == "gauge"
                if checked and not _follows(row, calibrations):
                    found.append(("flux does not follow", key, row))
        return found


def _same(made, row):
    # A time from before the clock was set is put right before it is first sent.
    mended = made["flags"] & ~row["flags"] & CLOCK_UNSET
    exact = ["period_ms", "n"] + ["rev", "serial"] * (made["role"] == "gauge")
    return (
        (mended or made["t"] == row["time"])
        and made["flags"] == row["flags"] | mended
        and all(made[name] == row[name] for name in exact)
        and all(_near(made[n], row.get(n), 6e-4) for n in MEASURED if n in made)
    )


def _near(one, other, within):
    return one is other if None in (one, other) else abs(one - other) <= within + 2e-7 * abs(one)


def _follows(row, calibrations):
    signal = row["gauge_mv"] and row["gauge_mv"] * row["sensitivity"]
    if row["rev"] == 0:
        return row["flags"] & UNCALIBRATED and _near(signal, row["flux"], 0.01)
    pushed, air = calibrations[row["node"], row["rev"]], row["t_air"]
    waters = [row[name] for name in ("t_water_in", "t_water_out") if row[name] is not None]
    if None in (signal, air) or not waters:
        return row["flux"] is None
    wind = pushed.typical["wind"][0] if row["wind"] is None else row["wind"]
    sky = air - pushed.typical["sky_below_air"][0] if row["t_sky"] is None else row["t_sky"]
    flux = eq9(pushed.coefficients, signal, sum(waters) / len(waters), air, wind, sky)
    return _near(flux, row["flux"], 0.01)
