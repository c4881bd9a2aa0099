"""Each numbered folder holds what one version of the formats stored. Its files never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fluxgauge as fg
from fluxgauge.following.progress import Progress
from fluxgauge.nodes.sampling import last_sent
from fluxgauge.readers.mapping_file import read_mapping
from fluxgauge.readers.maps import read_target
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.campaigns import PAPER
from support.influx import Influx
from support.sites import T0, make_site, record, stored


@pytest.fixture(autouse=True, params=["1", "2"])
def sample(request, tmp_path, monkeypatch):
    # Formats that have no second version keep their first sample.
    shutil.copy(Path(__file__).with_name("1") / "target.toml", tmp_path)
    shutil.copytree(Path(__file__).with_name(request.param), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLUXGAUGE_MASTER", "00" * 32)
    return int(request.param)


def assert_the_two_records(site):
    rows = stored(site)
    assert [time.timestamp() * 1000 for time in rows.index] == [T0 + 10_000, T0 + 20_000]
    np.testing.assert_array_equal(rows[["flux", "wind"]], [[461.865, 2], [461.865, np.nan]])
    assert set(rows["model"]) == ({2} if rows["water_rate"].notna().all() else {0})


def test_a_site_with_its_store_revisions_and_messages_set_aside(cli):
    site = fg.load_site(".")
    assert_the_two_records(site)
    assert [(entry["rev"], entry["state"]) for entry in fg.history(site)] == [(1, "running")]
    assert last_sent(site, "g1")[0] == 1
    assert cli("set-aside", "--replay", "--json").json["replayed"] == 1


def test_the_store_takes_new_records_beside_the_old():
    with open_store(fg.load_site(".")) as store:
        store.write(schema.GAUGE, [record(2, rev=1, model=2, water_rate=0.002), record(3, rev=1)])
    rows = stored(fg.load_site("."))
    assert (
        len(rows) == 4 and list(rows["model"][2:]) == [2, 1] and rows["water_rate"].iloc[2] == 0.002
    )


def test_a_calibration_is_applied_with_the_model_that_it_holds(sample):
    table = campaigns.exact(1)
    corrected = fg.correct(campaigns.series(table), fg.read_calibration("calibration.json"))
    assert set(corrected["model"]) == {sample}
    assert np.allclose(corrected["flux"], table["truth"]) == (sample == 1)


def test_an_influxdb_store(tmp_path, sample):
    with Influx(tmp_path / "influx") as influx:
        influx.query("CREATE DATABASE fluxgauge_test")
        influx.request("POST", "/write?db=fluxgauge_test", Path("influxdb.txt").read_bytes())
        store = {"kind": "influxdb", "url": influx.url}
        assert_the_two_records(site := make_site(tmp_path / "new", store=store))
        assert [run.name for run in fg.list_runs(site)] == ["noon"] * (sample == 2)


def test_an_export(tmp_path, cli):
    site = make_site(tmp_path / "new")
    cli("import", "export.csv", "--site", site.folder)
    assert_the_two_records(site)


def test_a_calibration_a_column_mapping_and_a_target(sample):
    assert read_mapping("columns.json").timezone == (None, "Europe/Madrid")[sample - 1]
    assert fg.read_calibration("calibration.json").coefficients == PAPER
    assert read_mapping("columns.json").columns == {"gauge_mv": "CH1:mV"}
    assert read_target("target.toml").places == {"TC1": (1.0, 0.5)}


def test_a_nodes_journal_state_and_calibration(on_node, tmp_path):
    shutil.copytree("node", tmp_path, dirs_exist_ok=True)
    assert on_node("formats", "opened") == {"boot": 8, "lost": 4, "rev": 2, "seqs": [0, 1, 2]}


def test_a_backup_with_a_gauges_past_and_an_import_to_undo():
    site = fg.load_site(fg.restore(Path(__file__).with_name("2") / "backup.zip", "new").path)
    assert site.gauge("north").earlier[0].serial == "SN-g1"
    assert [entry["rev"] for entry in fg.history(site)] == [1, 2, 5]
    assert fg.undo_import(site).removed == 6
    assert_the_two_records(site)


def test_a_followers_progress():
    progress = Progress.read(Path(__file__).with_name("2") / "follower.json")
    assert progress.columns == {"g1": {"gauge_mv": "CH1:mV"}} and progress.places[0].offset == 9000


def test_a_nodes_settings_of_either_version(on_node):
    new = json.loads((Path(__file__).parent / "2" / "node-settings.json").read_text())
    added = ("image", "build", "stamp", "update", "trial_s", "authorities", "former_keys")
    old = {key: value for key, value in new.items() if key not in added} | {"version": 1}
    assert on_node("formats", "settings_of", new) == ["g1", "image.b", 97846400, 2]
    assert on_node("formats", "settings_of", old) == ["g1", None, 0, 1]


def test_runs_and_dni_are_kept_beside_the_old_records(sample):
    site = fg.load_site(".")
    fg.add_run(site, "later", T0 + 60_000, T0 + 90_000)
    found = [(run.name, run.end - run.start, run.mirror_m2) for run in fg.list_runs(site)]
    assert found == [("noon", 20_000, 8.5)] * (sample == 2) + [("later", 30_000, None)]
    assert list(stored(site, "_sun", schema.WEATHER)["dni"]) == [850] * (sample == 2)
