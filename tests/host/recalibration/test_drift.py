"""`drift` names a change and its date, and the refit that it asks for cures it."""

import pandas as pd
import pytest

from fluxgauge import (
    InputError,
    check_drift,
    fit_site,
    import_series,
    instants,
    push,
    read_calibration,
)
from support import campaigns, trials
from support.marks import soak
from support.sites import make_site, running

DAYS = 30
SLOW = pytest.mark.slow


@pytest.fixture
def site(tmp_path, monkeypatch):
    end = pd.Timestamp("2025-03-20", tz="UTC") + pd.Timedelta(days=DAYS)
    monkeypatch.setattr(instants, "now", lambda: end.value // 1_000_000)
    return make_site(tmp_path, gauges=["g1"])


def logged(site, **faults):
    """A month, of which the first ten days gave the running calibration."""
    campaign = trials.campaign([], 0, days=10, **faults)
    running(site, "g1", campaign.fit())
    import_series(site, "g1", campaigns.series(pd.concat([campaign.fitted, campaign.later])))


@pytest.mark.parametrize(
    ("faults", "kind", "date"),
    [
        ({"recoat_day": 26.2, "recoat_gain": 0.06}, "step", "2025-04-15"),
        pytest.param({"recoat_day": 28.2, "recoat_gain": -0.04}, "step", "2025-04-17", marks=SLOW),
        pytest.param({"recoat_day": 15.2, "recoat_gain": 0.03}, "step", "2025-04-04", marks=SLOW),
        ({"offset_day": 25.6, "offset_mv": 0.025}, "offset", "2025-04-15"),
        soak({"dust_per_day": 0.002}, "trend", "2025-03-20"),
    ],
)
def test_a_change_is_named_with_its_date_and_the_refit_cures_it(site, faults, kind, date):
    logged(site, **faults)
    found = check_drift(site)["g1"]
    assert (found.state, found.kind, found.date) == ("refit", kind, date)
    assert kind in found.reason and date in found.reason
    ((_, fitted),) = fit_site(site)
    assert not push(site, "g1", fitted.calibration, wait=0).comparison.worse
    running(site, "g1", fitted.calibration)
    assert check_drift(site)["g1"].state == "ok"


@pytest.mark.parametrize(
    "faults",
    [{}, {"stray_light": 0.15}, {"clock_day": 20.1, "clock_minutes": 60}, {"chiller_swing": 0.5}],
)
def test_what_a_refit_would_not_cure_asks_for_none(site, faults):
    logged(site, **faults)
    assert check_drift(site)["g1"].state == "ok"


def test_a_calibration_that_a_beam_made_is_neither_pushed_nor_called_ok(site):
    logged(site)
    scaled = [c / 58 for c in campaigns.PAPER]
    spoilt = campaigns.calibration(
        coefficients=tuple(scaled), intervals=tuple((c, c) for c in scaled)
    )
    with pytest.raises(InputError, match=r"No gauge has c0 = 0\.018"):
        push(site, "g1", spoilt)
    running(site, "g1", spoilt)
    assert check_drift(site)["g1"].state == "refit"


def test_the_site_files_position_is_used_by_fit_and_drift(site, cli):
    path = site.folder / "site.toml"
    path.write_text(
        path.read_text()
        .replace("# latitude = 37.09", "latitude = 24.4")
        .replace("# longitude = -2.36", "longitude = 0")
    )
    logged(site, grazing_loss=0.08)
    found = cli(
        "fit", "--site", path, "--gauge", "g1", "-o", site.folder / "cal.json", "--json"
    ).json
    assert found["geometry"]["grazing_loss"] == pytest.approx(0.08, abs=0.015)
    assert (
        cli("push", "--site", path, site.folder / "cal.json", "--wait", 0, "--json").json["rev"]
        == 2
    )
    running(site, "g1", read_calibration(site.folder / "cal.json"))
    assert cli("drift", "--site", path, "--json").json["gauges"]["g1"]["state"] == "ok"
