"""An edit of the site's files changes no earlier result, until the user says that it should."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.site.setups.filing import open_setups
from support import campaigns
from support.beam_site import PLACES, POWER, beam_site, lit, write
from support.campaigns import PAPER, SENSITIVITY
from support.marks import only
from support.servers import eventually
from support.sites import T0, make_site, running

START, END = T0 + 300_000, T0 + 600_000
BEFORE = instants.iso(T0)


def as_a_node_makes_it(row):
    return row | {"gauge_mv": row["flux"] / SENSITIVITY, "flags": 1}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = beam_site(tmp_path)
    write(made, (as_a_node_makes_it(lit(n, g, n >= 30, 300)) for n in range(60) for g in PLACES))
    fg.add_run(made, "old", START, END)
    return made


def edit(old, new, file="site.toml"):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


def report(cli, *more):
    return cli("run", "report", "old", "--one-aim", "--json", *more).json


def without_g8():
    text = Path("site.toml").read_text()
    Path("site.toml").write_text(text[: text.rindex("[[gauges]]")])


EDITS = {
    "place": lambda cli: edit("x = 1.3", "x = 1.9"),
    "point": lambda cli: edit("[aperture]", "[points]\ng1 = [0.2, 0.2]\n[aperture]", "target.toml"),
    "no place": lambda cli: edit("x = 1.3\ny = 1.0", ""),
    "size": lambda cli: edit("width_m = 2", "width_m = 1.6", "target.toml"),
    "aperture": lambda cli: edit("diameter_m = 1", "diameter_m = 0.5", "target.toml"),
    "no target": lambda cli: edit('target = "target.toml"', ""),
    "constant": lambda cli: edit(f"sensitivity = {SENSITIVITY}\nx", "sensitivity = 500\nx"),
    "serial": lambda cli: edit("SN-g1", "other"),
    "reference": lambda cli: edit('id = "g1"', 'id = "g1"\nsees_reference = false'),
    "places taken away and put back": lambda cli: (
        Path("site.toml").write_text(
            re.sub(r"(?m)^([xy] = )", r"#\1", Path("site.toml").read_text())
        ),
        cli("setup"),
        Path("site.toml").write_text(
            Path("site.toml")
            .read_text()
            .replace("#x = 1.3", "x = 1.9")
            .replace("#x", "x")
            .replace("#y", "y")
        ),
    ),
    "broken target": lambda cli: edit("width_m", "wid", "target.toml"),
    "deleted": lambda cli: without_g8(),
    "added": lambda cli: cli(
        "gauge", "add", "g9", "--serial", 9, "--sensitivity", 1, "--x", 1, "--y", 1
    ),
    "retired": lambda cli: cli("gauge", "retire", "g3"),
    "swapped": lambda cli: cli("gauge", "swap", "g1", "--serial", 9, "--sensitivity", 500),
}


@pytest.mark.parametrize("name", only(["place", "constant", "broken target"], EDITS))
def test_no_edit_changes_an_old_report_or_map(site, cli, name):
    def mapped():
        return cli("map", "gauges", "--run", "old", "--target", "target.toml", "--json").json

    before = report(cli), mapped()
    assert before[0]["power_w"] == pytest.approx(POWER, rel=0.02)
    EDITS[name](cli)
    after = report(cli)
    if name == "broken target":
        assert "last good set-up" in after["warnings"].pop(len(PLACES))
    assert after | {"warnings": sorted(after["warnings"])} == before[0]
    if "target" not in name:  # or the command's own target file is another one
        after = mapped()
        assert after | {"warnings": sorted(after["warnings"])} == before[1]


def test_a_gauge_that_is_renamed_and_moved_by_hand_keeps_its_past(site, cli):
    before = report(cli)
    edit('"g1"', '"north"')
    edit("x = 1.3", "x = 1.9")
    after = report(cli)
    assert (
        after["power_w"] == before["power_w"] and after["gauges"]["north"] == before["gauges"]["g1"]
    )


def test_the_user_says_when_a_move_was_made_and_can_take_that_back(site, cli, caplog):
    before = report(cli)
    edit("x = 1.3", "x = 1.15")
    assert report(cli) == before and "g1 is at (1.15, 1) m" in caplog.text
    cli("setup", "--since", instants.iso(END + 1000))
    assert report(cli) == before
    number = cli("setup", "--since", BEFORE, "--json").json["change"]
    moved = report(cli)
    assert moved["gauges"]["g1"]["place_m"] == [1.15, 1] and moved["power_w"] != before["power_w"]
    assert moved["setup"] == [f"g1 is at (1.15, 1) m, from {BEFORE} (change {number})"]
    assert report(cli, "--as-recorded") == before | {"as_recorded": True}
    cli("setup", "--undo", number)
    assert report(cli) == before


def test_a_constant_that_was_wrong_all_along(site, cli):
    before = report(cli)["gauges"]["g1"]
    edit(f"sensitivity = {SENSITIVITY}\nx", f"sensitivity = {SENSITIVITY / 2}\nx")
    cli("setup", "--always")
    after = report(cli)["gauges"]["g1"]
    assert (
        after["flux"] == pytest.approx(before["flux"] / 2) and after["sha256"] == before["sha256"]
    )


def test_all_along_reaches_back_only_as_far_as_the_value_that_was_wrong(site, cli):
    report(cli)
    edit("x = 1.3", "x = 1.7")
    cli("setup", "--since", instants.iso(END + 60_000))
    edit("x = 1.7", "x = 1.8")
    cli("setup", "--always")
    setups = open_setups(site)
    assert [setups.places(t)["g1"][0] for t in (END, END + 61_000)] == [1.3, 1.8]


def test_a_swap_that_is_written_down_afterwards_is_filed(site, cli):
    report(cli)
    earlier = f'serial = "old"\nsensitivity = 500\nuntil = {instants.iso(START)}\n'
    edit('[[gauges]]\nid = "g2"', f'[[gauges.earlier]]\n{earlier}[[gauges]]\nid = "g2"')
    setups = open_setups(fg.load_site("."))
    assert [setups.of("g1", t).instrument.serial for t in (START, START + 1)] == ["old", "SN-g1"]


def test_a_retirement_can_be_moved_to_a_later_time(site, cli):
    before = report(cli)
    edit('id = "g1"', f'id = "g1"\nretired = {BEFORE}')
    assert report(cli)["power_w"] != before["power_w"]
    edit(f"retired = {BEFORE}", f"retired = {instants.iso(END + 1000)}")
    assert report(cli)["power_w"] == before["power_w"]


def test_first_places_and_a_first_target_hold_for_the_past(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    site = make_site(tmp_path, gauges=list(PLACES))
    write(site, (lit(n, g, n >= 30) for n in range(60) for g in PLACES))
    fg.add_run(site, "old", START, END)
    assert report(cli)["power_w"] is None
    points = "".join(f"{name} = {list(place)}\n" for name, place in PLACES.items())
    Path("t.toml").write_text(f"[target]\nwidth_m = 2\nheight_m = 2\n[points]\n{points}")
    edit('name = "test"', 'name = "test"\ntarget = "t.toml"')
    assert report(cli)["power_w"] == pytest.approx(POWER, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--always",), "Edit the file first"),
        (("--since", "2099-01-01"), "in the future"),
        (("--undo", 1), "an edit of the site file"),
        (("--undo", 7), "no change 7"),
        (("--gauge", "g99"), 'no node "g99"'),
        (("--always", "--since", "1d"), "only one"),
    ],
)
def test_what_cannot_be_said_is_refused_with_the_cause(site, cli, arguments, cause):
    assert cause in cli("setup", *arguments, ok=False).err


def test_a_backup_holds_the_history(site, cli, tmp_path):
    before = report(cli)
    edit("x = 1.3", "x = 1.9")
    cli("backup", "site.zip")
    cli("restore", "site.zip", "new")
    assert report(cli, "--site", "new") == before


def test_a_running_bridge_files_an_edit_and_says_what_needs_a_restart(site, caplog):
    with fg.Bridge(site):
        edit("x = 1.3", "x = 1.9")
        second = site.data_folder / "setups" / "000002.json"
        eventually(second.exists)
        assert json.loads(second.read_text())["statements"][0]["place"] == [1.9, 1]
        assert "Restart" not in caplog.text
        without_g8()
        eventually(lambda: "Restart `fluxgauge serve`" in caplog.text)


@pytest.fixture
def logged(tmp_path, monkeypatch):
    """Eight days of g1, stored before it had a calibration."""
    monkeypatch.chdir(tmp_path)
    site, table = make_site(tmp_path, gauges=["g1"]), campaigns.exact(8)
    fg.import_series(site, "g1", campaigns.series(table, sensitivity=SENSITIVITY))
    return site, table


def results(site):
    return pd.concat(fg.gauge_tables(site))


def test_a_later_calibration_reaches_an_old_run_only_through_recompute(logged, cli):
    (site, table), noon = logged, instants.parse("2025-03-21T12:00")
    fg.add_run(site, "old", noon, noon + 600_000)
    before = report(cli)["gauges"]["g1"]
    running(site, "g1", campaigns.calibration(coefficients=PAPER))
    assert report(cli)["gauges"]["g1"] == before
    done = cli("recompute", "--json").json["recomputed"][0]
    after, truth = report(cli), table["truth"]["2025-03-21 12:01":"2025-03-21 12:10"].mean()
    assert after["gauges"]["g1"]["flux"] == pytest.approx(truth, abs=0.1)
    assert "revision 1" in after["setup"][0] and not done["warnings"]
    assert report(cli, "--as-recorded")["gauges"]["g1"] == before
    cli("setup", "--undo", done["change"])
    assert report(cli)["gauges"]["g1"] == before


def test_recompute_is_never_silent_about_days_that_a_calibration_is_not_for(logged):
    site, table = logged
    worn = table.assign(
        gauge_flux=table["gauge_flux"] - 0.06 * table["truth"] * (np.arange(len(table)) > 4 * 1440)
    )
    running(site, "g1", fg.fit(campaigns.series(worn)).calibration)
    assert "stay as they were" in fg.recompute(site, "g1").warnings[0]
    revisions = results(site)["result_rev"]
    assert set(revisions[: 3 * 1440]) == {0} and set(revisions[5 * 1440 :]) == {1}
    assert "is not for the" in fg.recompute(site, "g1", start=0).warnings[0]
    assert set(results(site)["result_rev"]) == {1}


def test_a_retired_gauge_can_be_recomputed_and_imported(logged, cli):
    running(logged[0], "g1", campaigns.calibration())
    cli("gauge", "retire", "g1")
    cli("recompute", "--gauge", "g1")
    later = campaigns.write_csv(campaigns.exact(9)[-5:], "later.csv")
    assert cli("import", later, "--gauge", "g1", "--utc-offset", 0, "--json").json["weather"] == 5
    assert set(results(fg.load_site("."))["result_rev"]) == {1}


def test_a_result_is_the_same_in_whatever_span_it_is_read(tmp_path):
    site, table = make_site(tmp_path, gauges=["g1"]), campaigns.physical(4)
    table.loc["2025-03-21 03:00":"2025-03-22 09:00", "wind"] = 0.0
    table.loc["2025-03-23 11:00":"2025-03-23 11:40", "t_air"] = 300.123
    running(site, "g1", fg.fit(campaigns.series(campaigns.physical(6))).calibration)
    fg.import_series(site, "g1", campaigns.series(table))
    whole, first = results(site), instants.parse("2025-03-20")
    edges = [
        first,
        *np.sort(np.random.default_rng(0).integers(first, first + 4 * instants.DAY_MS, 12)),
    ]
    edges = sorted(
        {*map(int, edges), *map(instants.parse, ["2025-03-23T11:02", "2025-03-21T03:01"])}
    )
    parts = [
        t
        for span in zip(edges, [*edges[1:], None], strict=True)
        for t in fg.gauge_tables(site, None, *span)
    ]
    assert (whole["checks"] > 0).sum() > 1800
    pd.testing.assert_frame_equal(pd.concat(parts), whole, atol=1e-6)
