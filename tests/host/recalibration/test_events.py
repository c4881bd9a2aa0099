"""`fit` and `drift` leave runs out, and respect events."""

import numpy as np
import pytest

import fluxgauge as fg
from fluxgauge.derived.rebuild import summarize
from fluxgauge.store import schema
from support import campaigns
from support.beam_site import write
from support.campaigns import PAPER
from support.influx import Influx
from support.sites import T0, make_site, record, running, stored

HOUR, DAY = 3_600_000, 86_400_000


def site_with(folder, days, gain):
    """`gain` is what the gauge reads too much, from the milliseconds since its first day began."""
    site, table = make_site(folder, gauges=["g1"]), campaigns.exact(days)
    times = table.index.as_unit("ms").asi8
    start = int(times[0]) // DAY * DAY
    table["gauge_flux"] += gain(times - start) * table["truth"] / PAPER[0]
    fg.import_series(site, "g1", campaigns.series(table))
    running(
        site, "g1", campaigns.calibration(coefficients=PAPER, period=("2025-01-01", "2025-01-09"))
    )
    return site, start


def fitted(site):
    return dict(fg.fit_site(site))["g1"]


def drift(site, start, days):
    return fg.check_drift(site, None, start, start + days * DAY)["g1"]


def test_a_faint_beam_on_each_day_is_left_out_once_it_is_marked(tmp_path):
    site, start = site_with(tmp_path, 4, lambda t: 0.04 * (abs(t % DAY - 13 * HOUR) < 4 * HOUR))
    for day in range(4):
        fg.add_run(site, f"day {day}", *(start + day * DAY + h * HOUR for h in (9, 17)))
    calibration = fitted(site).calibration
    assert calibration.excluded["in a test run"] == 4 * (8 * 60 + 10)
    assert calibration.coefficients[0] == pytest.approx(PAPER[0], rel=0.005)
    assert drift(site, start, 4).state == "ok"


def test_a_recoating_too_small_to_be_seen_cuts_the_fit_and_asks_for_one(tmp_path):
    site, start = site_with(tmp_path, 8, lambda t: 0.008 * (t > 4 * DAY))
    assert drift(site, start, 8).state == "ok"
    fg.add_run(site, "new paint", start + 4 * DAY, event="recoating", gauge_ids=["g1"])
    assert "recoated on 2025-03-24" in drift(site, start, 8).reason
    calibration = fitted(site).calibration
    assert calibration.excluded["before it was recoated"] == 4 * 1440
    assert calibration.coefficients[0] == pytest.approx(PAPER[0] / 1.008, rel=0.003)


def test_the_gain_is_judged_as_it_is_since_a_cleaning(tmp_path):
    site, start = site_with(tmp_path, 7, lambda t: np.where(t < 6 * DAY, -0.05, 0))
    assert drift(site, start, 7).state == "refit"
    fg.add_run(site, "wiped", start + 6 * DAY, event="cleaning")
    assert drift(site, start, 7).state == "ok"
    assert "no sun since" in drift(site, start, 6.2).reason


def test_a_run_that_was_never_stopped_is_named_as_the_cause(tmp_path):
    site, start = site_with(tmp_path, 2, lambda t: 0)
    fg.add_run(site, "forgotten", start)
    assert '"forgotten"' in str(fitted(site))


def test_the_dashboards_gain_error_leaves_a_run_out(tmp_path):
    with Influx(tmp_path / "influx") as server:
        site = make_site(tmp_path, store={"kind": "influxdb", "url": server.url})
        write(site, (record(n, flux=1000 if 60 <= n < 90 else 808, flags=0) for n in range(240)))
        weather = (record(n, "weather", reference=800, flags=0) for n in range(240))
        write(site, weather, schema.WEATHER)
        fg.add_run(site, "at the beam's edge", T0 + 600_000, T0 + 900_000)
        summarize(site)
        gain = stored(site, "g1", schema.SUMMARY)["gain_error"].dropna()
    assert 20 < len(gain) < 30 and list(gain) == pytest.approx([0.01] * len(gain))
