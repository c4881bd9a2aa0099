"""Gauges are added, renamed, swapped and retired."""

from pathlib import Path

import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.sites import record, running

SITE = Path("site.toml")


def exported(cli, *options):
    result = cli("export", "-o", "../out.csv", *options)
    return pd.read_csv("../out.csv"), result.err


@pytest.fixture
def site(site):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n, node) for n in range(3) for node in ("g1", "g2")])
    running(site, "g1", campaigns.calibration())
    return site


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_edit_keeps_the_comments(site, cli, newline):
    text = SITE.read_text().replace('id = "g1"', '# by the door\nid = "g1"  # Süd')
    SITE.write_text(text + "# the end\n", "utf-8", newline=newline)
    comments = [line[line.index("#") :] for line in SITE.read_text().splitlines() if "#" in line]
    cli("gauge", "add", "g3", "--serial", '1"', "--sensitivity", 900, "--x", 1, "--y", 2)
    cli("gauge", "rename", "g1", "south")
    cli("gauge", "swap", "south", "--serial", "new", "--sensitivity", 800)
    cli("gauge", "retire", "g2")
    assert all(comment in SITE.read_text() for comment in comments)
    assert SITE.read_bytes().count(newline.encode()) == SITE.read_bytes().count(b"\n")
    gauges = [(g.id, g.serial, g.sensitivity, g.x) for g in fg.load_site(".").gauges]
    assert gauges == [("south", "new", 800, None), ("g3", '1"', 900, 1)]


@pytest.mark.parametrize(
    "command",
    [
        ("add", "g2", "--serial", "x", "--sensitivity", 900),
        ("add", "g1", "--serial", "x", "--sensitivity", 900),
        ("add", "a/b", "--serial", "x", "--sensitivity", 900),
        ("add", "NUL", "--serial", "x", "--sensitivity", 900),
        ("rename", "south", "g2"),
        ("rename", "nobody", "g9"),
        ("swap", "south", "--serial", "SN-g1", "--sensitivity", 900),
        ("swap", "south", "--serial", "x", "--sensitivity", -1),
    ],
)
def test_an_edit_that_would_mix_histories_changes_nothing(site, cli, command):
    cli("gauge", "rename", "g1", "south")
    cli("gauge", "retire", "g2")
    before = SITE.read_bytes()
    cli("gauge", *command, ok=False)
    assert SITE.read_bytes() == before


def test_history_follows_a_gauge_that_is_renamed_by_hand(site, cli):
    SITE.write_text(SITE.read_text().replace('"g1"', '"south"'))
    assert list(exported(cli)[0]["node"]) == ["south"] * 3 + ["g2"] * 3


def test_records_and_revisions_follow_a_renamed_gauge(site, cli):
    cli("gauge", "rename", "g1", "south")
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n, "south", serial="SN-g1") for n in (2, 3)])
    assert list(exported(cli, "--gauge", "south")[0]["seq"]) == [0, 1, 2, 3]
    assert [entry["state"] for entry in fg.history(fg.load_site("."), ["south"])] == ["running"]
    assert fg.push(fg.load_site("."), "south", campaigns.calibration(), force=True, wait=0).rev == 2


@pytest.mark.parametrize("retired", [False, True])
def test_rows_of_a_gauge_that_is_gone_are_exported_and_named(site, cli, retired):
    if retired:
        cli("gauge", "retire", "g2")
    else:
        SITE.write_text(SITE.read_text().replace("g2", "g7"))
    rows, said = exported(cli)
    assert list(rows["node"]) == ["g1"] * 3 + ["g2"] * 3 and "g2" in said


def test_after_a_swap_nothing_of_the_old_gauge_is_taken_for_the_new(site, cli):
    old, new = campaigns.exact(8)[: 4 * 1440], campaigns.exact(8)[4 * 1440 :].copy()
    new["gauge_flux"] *= 0.9
    fg.import_series(site, "g1", campaigns.series(old))
    cli("fit", "--gauge", "g1", "--until", "2025-04-01", "-o", "../old.json")
    at = ("--at", old.index[-1].isoformat())
    cli("gauge", "swap", "g1", "--serial", "new", "--sensitivity", campaigns.SENSITIVITY, *at)
    assert "serial" in cli("push", "../old.json", "--gauge", "g1", "--wait", 0, ok=False).err
    cli("rollback", "g1", "--to", 1, "--wait", 0, ok=False)
    cli("fit", "--gauge", "g1", "--until", "2025-04-01", ok=False)
    assert cli("status", "--json", ok=None).json["nodes"][0]["flux"] is None

    fg.import_series(fg.load_site("."), "g1", campaigns.series(new))
    fitted = cli("fit", "--gauge", "g1", "--until", "2025-04-01", "--json").json
    assert fitted["serial"] == "new"
    assert fitted["coefficients"][0] == pytest.approx(campaigns.PAPER[0] / 0.9, rel=0.005)
    assert set(exported(cli, "--gauge", "g1")[0]["serial"]) == {"SN-g1", "new"}
