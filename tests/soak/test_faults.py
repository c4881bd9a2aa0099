"""Faults at random moments. SEED in the environment picks another campaign."""

import os
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from random import Random

import pytest

from fluxgauge.nodes.push import push
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.revisions import history
from soak import faults
from soak.backups import Backups
from soak.ledger import Ledger
from soak.rig import GAUGES, Rig
from soak.updates import updating
from support import campaigns
from support.servers import eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux, to fill a disk")

SEED = int(os.environ.get("SEED", 1))
BETWEEN_FAULTS_S = 0.9
LONGEST_FAULT_S = 8
COMMIT_COUNT = 64  # records without a receipt, which a node then writes to flash
NO_TURNS = nullcontext()
LISTED = [Gauge(id=name, serial=name, sensitivity=campaigns.SENSITIVITY) for name in GAUGES]


@contextmanager
def pushing(site, turn=NO_TURNS):
    """Pushes calibrations all the while. Gives them by gauge and revision."""
    random, pushed, failures, over = Random(SEED), {}, [], threading.Event()

    def work():
        try:
            while not over.wait(1.5):
                gauge = random.choice(GAUGES)
                own = tuple(round(random.uniform(0.8, 1.2), 3) * c for c in campaigns.PAPER)
                calibration = campaigns.calibration(coefficients=own)
                with turn:
                    rev = push(site, gauge, calibration, force=True, wait=0).rev
                pushed[gauge, rev] = calibration
        except Exception as error:
            failures.append(error)

    (thread := threading.Thread(target=work)).start()
    try:
        yield pushed
    finally:
        over.set()
        thread.join()
    assert not failures


def wreak_havoc(catalogue, count):
    """Faults overlap, but a part has one at a time. The seed fixes their order and lengths."""
    random, began = Random(SEED), time.monotonic()
    active, done, now = {}, Counter(), 0.0
    every = [(part, kind) for part, kinds in catalogue.items() for kind in kinds]
    while active or done.total() < count:
        now += random.expovariate(1 / BETWEEN_FAULTS_S)
        for part in sorted(active, key=lambda part: active[part][0]):
            if active[part][0] <= now:
                time.sleep(max(0, began + active[part][0] - time.monotonic()))
                active.pop(part)[1].close()
        time.sleep(max(0, began + now - time.monotonic()))
        possible = [fault for fault in every if fault[0] not in active]
        if possible and done.total() < count:
            part, kind = random.choice(possible)
            active[part] = now + 0.1 + LONGEST_FAULT_S * random.random() ** 3, ExitStack()
            active[part][1].enter_context(catalogue[part][kind]())
            done[kind] += 1
    return done


def audit(rig, pushed):
    for gauge, rev in dict(sorted(pushed)).items():
        eventually(lambda g=gauge, r=rev: rig.nodes[g].board.ask()["rev"] == r, 90)
    rig.switch_off()
    ledger, rows = Ledger(rig.folder / "nodes"), rig.rows()
    revisions = {(row["node"], row["rev"]) for row in rows if row.get("rev")}
    print(
        f"{len(ledger.made)} records made in {len({key[:2] for key in ledger.made})} boots, "
        f"{len(ledger.committed)} of them committed to flash, and {len(rows)} stored. "
        f"{len(pushed)} calibrations pushed, and {len(revisions)} named in records."
    )
    return ledger, ledger.violations(rows, pushed)


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("count", [4, pytest.param(300, marks=pytest.mark.slow)])
def test_every_committed_record_is_stored_once_and_follows_from_its_inputs(tmp_path, lib, count):
    with Rig(tmp_path, LISTED, lib, SEED) as rig:
        rig.switch_on()
        with pushing(rig.site) as pushed, updating(rig) as updates:
            print(f"Seed {SEED}:", dict(wreak_havoc(faults.catalogue(rig, Random(SEED)), count)))
        with faults.killed(rig.influx):  # a few short faults may leave nothing on flash
            eventually(lambda: rig.nodes["g1"].board.ask()["backlog"] > COMMIT_COUNT, 90)
        print("Updates:", dict(updates))
        ledger, violations = audit(rig, pushed)
    assert violations[:5] == []
    assert ledger.committed and pushed, "the faults were too slight to show anything"


@pytest.mark.slow
def test_backups_and_restores_among_the_faults_lose_only_what_came_between(tmp_path, lib):
    with Rig(tmp_path, LISTED, lib, SEED, sqlite=True) as rig:
        rig.switch_on()
        backups, catalogue = Backups(rig), faults.catalogue(rig, Random(SEED))
        catalogue["store"] = backups.faults()
        with pushing(rig.site, backups.turn):
            print(f"Seed {SEED}:", dict(wreak_havoc(catalogue, 200)))
        last = campaigns.calibration(coefficients=campaigns.PAPER)
        for gauge in GAUGES:
            push(rig.site, gauge, last, force=True, wait=0)
        for gauge in GAUGES:
            eventually(lambda g=gauge: history(rig.site, [g])[-1]["state"] == "running", 90)
            running = history(rig.site, [gauge])[-1]
            assert running["coefficients"] == campaigns.PAPER
            assert rig.nodes[gauge].board.ask()["rev"] == running["rev"]
        rig.switch_off()
        for bridge in rig.bridges.values():
            bridge.kill()
    assert backups.violations()[:5] == []
    assert backups.restores, "the faults were too slight to show anything"


def test_the_audit_fails_when_receipts_are_sent_before_the_write(tmp_path, lib):
    with Rig(tmp_path, LISTED, lib, SEED, ["--receipts-first"]) as rig:
        rig.switch_on()
        with faults.killed(rig.influx):
            made = rig.nodes["g1"].board.ask()["made"]
            eventually(lambda: rig.nodes["g1"].board.ask()["made"] > made + 20)
        violations = audit(rig, {})[1]
    print("With receipts first:", dict(Counter(kind for kind, *_ in violations)))
    assert "lost" in {kind for kind, *_ in violations}
