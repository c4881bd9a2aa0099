"""The results of each version's sample: the old ones stay, and the history of version 3 counts."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.site.setups.filing import open_setups
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.campaigns import PAPER
from support.influx import Influx
from support.sites import T0, make_site, stored


def opened(version, folder, monkeypatch):
    shutil.copytree(Path(__file__).with_name(version), folder, dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("FLUXGAUGE_MASTER", "00" * 32)
    return fg.load_site(".")


@pytest.fixture
def site(tmp_path, monkeypatch):
    return opened("3", tmp_path, monkeypatch)


@pytest.mark.parametrize("version", ["1", "2"])
def test_an_earlier_site_keeps_its_flux_and_gains_a_history_and_the_new_fields(
    version, tmp_path, monkeypatch
):
    site = opened(version, tmp_path, monkeypatch)
    rows = pd.concat(fg.gauge_tables(site))
    assert list(rows["result_flux"]) == [461.865] * 2 and not rows[["checks", "source"]].any(
        axis=None
    )
    assert open_setups(site).of("g1", 0).instrument.serial == site.gauge("g1").serial
    with open_store(site) as store:
        store.write(schema.SUMMARY, [{"node": "g1", "t": T0, "checks": 8, "flux_u": 5.0}])
        store.write(schema.BEAM, [{"site": "test", "t": T0, "daylight": "included"}])
        assert store.everyone(schema.SUMMARY)["g1"]["checks"] == 8


def test_a_move_and_a_later_calibration_hold_for_their_spans(site):
    setups = open_setups(site)
    assert [setups.places(T0 + ms)["g1"] for ms in (10_000, 10_001)] == [(0.5, 0.5), (1.5, 0.5)]
    assert len(setups.changes) == 4 and setups.target(T0).size == (2, 2)
    rows = pd.concat(fg.gauge_tables(site, start=T0))
    corrected = campaigns.eq9(PAPER, 461.865, 300.1, 297, 2, 280)
    np.testing.assert_allclose(rows[["flux", "result_flux"]], [[461.865, corrected], [461.865] * 2])


def test_a_calibration_knows_the_waters_rise(site):
    assert fg.read_calibration("calibration.json").water_rise.dark_k == pytest.approx(0.2)


def test_a_calibration_knows_its_mounting_its_budget_and_its_screening(site):
    calibration = fg.read_calibration("calibration.json")
    assert (calibration.mounting.tilt, calibration.budget.extrapolated["warm_ground"]) == (90, 0.02)
    assert calibration.screening.skipped == ("dew",)


def test_an_export_and_an_influxdb_store_keep_how_each_row_came(site, tmp_path, cli):
    assert list(stored(site)["source"]) == [5, 5, 0, 0]
    again = make_site(tmp_path / "again")
    assert "later calibration" in cli("import", "export.csv", "--site", again.folder).err
    pd.testing.assert_frame_equal(stored(again), stored(site), atol=1e-4)
    with Influx(tmp_path / "influx") as influx:
        influx.query("CREATE DATABASE fluxgauge_test")
        influx.request("POST", "/write?db=fluxgauge_test", Path("influxdb.txt").read_bytes())
        plant = make_site(tmp_path / "plant", store={"kind": "influxdb", "url": influx.url})
        pd.testing.assert_frame_equal(stored(plant), stored(site))
