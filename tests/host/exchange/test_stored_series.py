"""Import, export, fit from the store, drift and recompute, with no node."""

import csv

import numpy as np
import pandas as pd
import pytest

from fluxgauge.errors import InputError
from fluxgauge.exchange.importing import import_series
from fluxgauge.fitting.fit import fit
from fluxgauge.nodes.push import push
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.revisions import Registry
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.campaigns import PAPER
from support.sites import make_site, record, running, stored

SPAN = ("--since", "2025-03-20", "--until", "2025-03-30")


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return make_site(tmp_path)


def test_imported_files_fit_as_the_files_themselves_do(site, cli):
    path = campaigns.write_csv(campaigns.physical(4), "log.csv")
    assert "--utc-offset" in cli("import", path, "--gauge", "g1", ok=False).err
    for _ in range(2):
        cli("import", path, "--gauge", "g1", "--utc-offset", "4")
    assert len(stored(site)) == 4 * 1440
    assert stored(site).index[0] == pd.Timestamp("2025-03-19 20:01Z")
    from_file = cli("fit", path, "--gauge", "g1", "--json").json
    from_store = cli("fit", "--gauge", "g1", "--json").json
    assert from_store["coefficients"] == pytest.approx(from_file["coefficients"], rel=1e-4)
    assert from_store["serial"] == from_file["serial"] == "SN-g1"


def test_fit_takes_every_gauge_and_one_failure_stops_no_other(site, cli):
    import_series(site, "g2", campaigns.series(campaigns.exact(4)))
    result = cli("fit", "-o", "cals", "--json", ok=False).json
    assert result["gauges"]["g2"]["coefficients"] == pytest.approx(PAPER, rel=0.01)
    assert "no record from g1" in result["failed"]["g1"]
    assert [path.name for path in (site.folder / "cals").iterdir()] == ["g2.json"]


def test_import_leaves_alone_the_times_that_the_node_has_sent(site):
    table = campaigns.exact(1)
    with open_store(site) as store:
        times = table.index[100:110].as_unit("ms").asi8
        store.write(schema.GAUGE, [record(n, t=int(t)) for n, t in enumerate(times)])
    result = import_series(site, "g1", campaigns.series(table))
    assert (result.stored, result.skipped, len(stored(site))) == (1430, 10, 1440)


@pytest.mark.parametrize("name", ["all.csv", "all.parquet"])
def test_an_export_restores_every_field_and_names_stay_text(tmp_path, cli, name):
    gauge = Gauge(id="g1", serial="=1+1", sensitivity=900, name='@SUM(A1,"x")')
    first, second = (make_site(tmp_path / part, gauges=[gauge]) for part in "ab")
    rows = [record(0, serial="=1+1", flags=6, wind=None, t_sky=None), record(1, serial="=1+1")]
    with open_store(first) as store:
        store.write(schema.GAUGE, rows)
    cli("export", "--site", first.folder, "-o", tmp_path / name)
    cli("import", "--site", second.folder, tmp_path / name)
    pd.testing.assert_frame_equal(stored(second), stored(first))
    if name.endswith("csv"):
        row = next(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert (row["serial"], row["name"]) == ("'=1+1", '\'@SUM(A1,"x")')
        assert (row["flags"], row["wind"]) == ("no_wind|no_sky", "")


def test_an_empty_export_says_what_the_store_holds_and_writes_nothing(site, cli):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(0)])
    assert "newest is from 2026" in cli("export", *SPAN, "-o", "none.csv", ok=False).err
    assert not (site.folder / "none.csv").exists()


def test_recompute_keeps_the_original_and_fills_in_weather_that_the_node_missed(site, cli):
    table = campaigns.exact(1)
    import_series(site, "g1", campaigns.series(table.assign(wind=np.nan, reference=np.nan)))
    weather = table[["wind"]].assign(t=table.index.as_unit("ms").asi8, node="weather")
    with open_store(site) as store:
        store.write_frame(schema.WEATHER, weather.assign(boot=1, seq=0, flags=0))
    before = stored(site)
    running(site, "g1", campaigns.calibration(coefficients=PAPER))
    assert "recompute" in cli("export", "--recomputed", 1, "-o", "out.csv", ok=False).err
    cli("recompute", "--gauge", "g1")
    cli("export", "--recomputed", 1, "-o", "out.csv")
    exported = pd.read_csv("out.csv")
    np.testing.assert_allclose(exported["recomputed_flux"], table["truth"], atol=1e-3)
    np.testing.assert_allclose(exported["flux"], table["gauge_flux"], atol=1e-3)
    pd.testing.assert_frame_equal(stored(site), before)


@pytest.mark.parametrize(
    ("fault", "code", "reason"),
    [
        (lambda t: t, 0, "within limits"),
        (lambda t: t.assign(reference=np.nan), 0, "coating not tested"),
        (lambda t: t.assign(gauge_flux=t["gauge_flux"] + 20, reference=np.nan), 3, "at night"),
        (
            lambda t: t.assign(gauge_flux=t["gauge_flux"] - 0.05 * t["truth"]),
            3,
            "a step in the gain",
        ),
        (lambda t: t.assign(t_air=np.nan), 4, "no record has all its inputs"),
    ],
)
def test_drift_tells_offset_from_soiling_and_exits_for_cron(site, cli, fault, code, reason):
    running(site, "g1", fit(campaigns.series(campaigns.physical(6))).calibration)
    import_series(site, "g1", campaigns.series(fault(campaigns.physical(4, seed=5))))
    result = cli("drift", "--gauge", "g1", *SPAN, "--json", ok=None)
    assert result.code == code
    assert reason in result.json["gauges"]["g1"]["reason"]


def test_drift_does_not_pass_a_gauge_that_has_fallen_silent(site, cli):
    running(site, "g1", campaigns.calibration())
    import_series(site, "g1", campaigns.series(campaigns.exact(2)))
    assert cli("drift", "--gauge", "g1", ok=False).code == 4


def test_a_worse_calibration_is_pushed_only_by_force(site):
    running(site, "g1", campaigns.calibration())
    import_series(site, "g1", campaigns.series(campaigns.exact(3, seed=2)))
    worse = campaigns.calibration(coefficients=(1.1, *PAPER[1:]))
    with pytest.raises(InputError, match="worse than what the gauge runs"):
        push(site, "g1", worse)
    assert Registry(site).numbers("g1") == [1]
    assert push(site, "g1", worse, force=True).state == "pending"
    assert push(site, "g1", campaigns.calibration(coefficients=PAPER)).rev == 3


@pytest.mark.parametrize("change", [{"serial": "SN-g2"}, {"sensitivity": 800.0}])
def test_not_even_force_pushes_another_gauges_calibration(site, change):
    with pytest.raises(InputError, match=r"SN-g2|800"):
        push(site, "g1", campaigns.calibration(**change), force=True)
