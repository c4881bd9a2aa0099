"""A calibration with the added terms, on today's firmware and on that of release 0.1.0."""

import numpy as np
import pytest

from fluxgauge import Bridge, correct, push, read_series
from fluxgauge.simulator.nodes import SimulatedNode
from fluxgauge.simulator.plant import simulated_setup
from support import campaigns, interpreter, trials
from support.campaigns import SENSITIVITY
from support.servers import Mosquitto, eventually
from support.sites import T0, client, make_site, stored

MINUTES = 60
SAMPLING = {"sample_ms": 10_000, "record_ms": 60_000}


@pytest.fixture(scope="module")
def case():
    """Thermocouples that are 1.2 K apart, a cycling chiller, and a later hour of sunshine."""
    campaign = trials.campaign(["offsets", "chiller"], 0)
    return campaign.fit(), campaign.later.iloc[600 : 601 + MINUTES]


def play(folder, lib, calibration, hour):
    """Gives what `push` said, the site, and its records beside the true flux."""
    with (
        Mosquitto(folder / "broker") as broker,
        Bridge(site := make_site(folder, broker)) as bridge,
    ):
        bridge.connection.wait()
        node = SimulatedNode(folder / "g1", lib, simulated_setup(site, "g1"))
        node.settings.update(SAMPLING)
        felt = hour.assign(gauge_flux=hour["gauge_flux"] / SENSITIVITY)
        felt = felt[["gauge_flux", "t_water_in", "t_water_out", "t_air"]]
        # A row of the campaign is the mean of the minute that it ends.
        minutes = 0.5 + np.arange(1, 6 * MINUTES + 1) / 6
        node.load(
            np.column_stack([np.interp(minutes, np.arange(len(felt)), felt[n]) for n in felt]), T0
        )
        try:
            node.power_on()
            eventually(lambda: node.ask()["online"])
            pushed = push(site, "g1", calibration, wait=60)
            with client(site) as station:
                for minute, row in enumerate(hour[1:].itertuples(), 1):
                    now = T0 + 60_000 * minute
                    weather = {"v": 1, "t": now, "wind": row.wind, "t_sky": row.t_sky}
                    station.send("fluxgauge/v1/test/weather", weather)
                    node.ask(until=now + 9_000, weather=now)
            eventually(lambda: node.ask()["backlog"] == 0)
        finally:
            node.power_off()
    return pushed, site, stored(site).assign(truth=hour["truth"][1:].to_numpy())


def assert_sound(rows, calibration, most_rmse):
    water = (rows["t_water_in"] + rows["t_water_out"]) / 2
    inputs = rows["gauge_mv"] * SENSITIVITY, water, rows["t_air"], rows["wind"], rows["t_sky"]
    expected = campaigns.by_model(calibration, rows["model"], *inputs, rows["water_rate"])
    np.testing.assert_allclose(rows["flux"], expected, atol=0.01)
    errors = rows["flux"] - rows["truth"]
    assert np.sqrt((errors**2).mean()) < most_rmse
    assert (errors.abs() < 2 * rows["flux_u"]).mean() > 0.9


def test_the_node_runs_the_extended_model_and_its_records_say_so(tmp_path, lib, case, cli):
    pushed, site, rows = play(tmp_path, lib, *case)
    assert (pushed.state, pushed.model, pushed.note) == ("applied", 2, None)
    assert set(rows["model"]) == {2}
    assert_sound(rows, case[0], most_rmse=10)
    assert rows["water_rate"].abs().max() == pytest.approx(0.5 * 2 * np.pi / (60 * 20), rel=0.5)

    cli("export", "--site", site.folder, "-o", tmp_path / "out.csv")
    again = correct(read_series(tmp_path / "out.csv", campaigns.KNOWN), case[0])
    np.testing.assert_allclose(again[["flux", "flux_u"]], rows[["flux", "flux_u"]], atol=0.01)


def test_a_node_of_the_first_release_takes_it_and_runs_a_sound_plain_eq9(tmp_path, case):
    pushed, _, rows = play(tmp_path, interpreter.released_library(tmp_path / "lib"), *case)
    assert (pushed.state, pushed.model) == ("applied", 1)
    assert "can run only the plain Eq. 9" in pushed.note
    assert set(rows["model"]) == {1} and rows["water_rate"].isna().all()
    assert_sound(rows, case[0], most_rmse=25)
