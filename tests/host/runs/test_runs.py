"""Marking runs and events in either store, and what the bridge proposes."""

import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.store import schema
from support.beam_site import PLACES, POWER, beam_site, lit, write
from support.influx import Influx
from support.servers import eventually
from support.sites import T0, client, record, stored, topic

MINUTE = 60_000


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return beam_site(tmp_path)


@pytest.fixture(params=["sqlite", "influxdb"])
def either(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "sqlite":
        yield beam_site(tmp_path)
        return
    with Influx(tmp_path / "influx") as influx:
        yield beam_site(tmp_path, store={"kind": "influxdb", "url": influx.url})


def test_a_run_is_started_stopped_listed_and_removed(either, cli):
    name, before = 'H12, "süd" \\ =1', instants.now()
    cli("run", "start", name, "--note", "two\nlines; '--", "--mirror-area", 8.5)
    assert "still going on" in cli("run", "start", "other", ok=False).err
    assert cli("run", "list", "--json").json["runs"][0]["until"] is None
    cli("run", "stop", "--note", "Cloud.")
    (run,) = fg.list_runs(either)
    assert (run.name, run.note, run.mirror_m2) == (name, "two lines; '-- Cloud.", 8.5)
    assert before <= run.start < run.end <= instants.now()
    assert "No run is going on" in cli("run", "stop", ok=False).err
    assert "is taken" in cli("run", "add", name, "--since", "1h", ok=False).err
    cli("run", "remove", name)
    assert fg.list_runs(either) == []
    cli("run", "add", name, "--since", "2026-06-01T12:00+02:00", "--until", "2026-06-01T10:30")
    (listed,) = cli("run", "list", "--json").json["runs"]
    assert (listed["since"], listed["until"][11:16]) == ("2026-06-01T10:00:00+00:00", "10:30")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("add", "a"), "--since"),
        (("add", " ", "--since", "1h"), "a name"),
        (("add", "a" * 81, "--since", "1h"), "at most 80"),
        (("add", "a\x1b[2J", "--since", "1h"), "control character"),
        (("add", "a", "--since", "1h", "--until", "2h"), "before --until"),
        (("add", "a", "--since", "2099-01-01"), "the start first"),
        (("add", "a", "--since", "1h", "--until", "9999-01-01"), "2100"),
        (("add", "a", "--event", "party"), "cleaning, recoating, other"),
        (("add", "a", "--event", "cleaning", "--gauge", "g99"), 'no node "g99"'),
        (("start", "a", "--mirror-area", "nan"), "mirror area"),
        (("remove", "a"), 'no run "a"'),
        (("stop", "a"), 'No run "a"'),
    ],
)
def test_a_slip_is_refused_by_name(site, cli, arguments, said):
    assert said in cli("run", *arguments, ok=False).err
    assert fg.list_runs(site) == []


def test_export_and_map_take_a_run_and_prune_leaves_its_mark(either, cli):
    write(either, (lit(n, node, float(6 <= n < 12)) for n in range(18) for node in PLACES))
    fg.add_run(either, "noon", T0 + MINUTE, T0 + 2 * MINUTE)
    cli("export", "--run", "noon", "--gauge", "g1", "-o", "noon.csv")
    assert list(pd.read_csv("noon.csv")["seq"]) == list(range(6, 12))
    mapped = cli("map", "gauges", "--run", "noon", "--target", "target.toml", "--json").json
    assert mapped["power_w"] == pytest.approx(POWER, rel=0.02)
    assert 'Did you mean "noon"' in cli("export", "--run", "non", "-o", "x.csv", ok=False).err
    if either.store.kind == "sqlite":
        fg.prune(either, None, instants.now())
        assert [run.name for run in fg.list_runs(either)] == ["noon"]


def play(site, seqs, flux):
    with fg.Bridge(site) as bridge, client(site, ()) as nodes:
        bridge.connection.wait()
        for seq in seqs:
            nodes.send(topic("g1", "record"), record(seq, flux=flux(seq)))
        eventually(lambda: bridge.counters.stored == len(seqs))


def test_the_bridge_proposes_each_beam_once_and_no_sunshine(site, cli):
    def flux(seq):  # a cloud's edge, a beam with a pause of two minutes, and a later beam
        lit = 30 <= seq < 60 or 72 <= seq < 90 or 200 <= seq < 210
        return 5000 if lit else 1500

    play(site, range(80, 240), flux)
    play(site, range(80), flux)  # a backlog, which comes later
    first, second = fg.list_runs(site)
    assert (first.kind, first.start, first.end) == ("proposed", T0 + 5 * MINUTE, T0 + 15 * MINUTE)
    assert (second.start, second.end) == (T0 + 2_000_000, T0 + 2_100_000)
    cli("run", "add", "mine", "--like", first.name)
    cli("run", "remove", second.name)
    play(site, range(240), flux)
    (run,) = fg.list_runs(site)
    assert (run.name, run.kind, run.start, run.end) == ("mine", "run", first.start, first.end)


def test_a_record_with_no_flux_is_stored_and_does_not_end_a_beam(site):
    play(site, range(9), lambda seq: None if seq % 3 == 1 else 5000)
    assert [(run.start, run.end) for run in fg.list_runs(site)] == [(T0, T0 + 90_000)]


def test_dni_is_stored_with_the_weather_or_apart_from_it(site):
    with fg.Bridge(site) as bridge, client(site, ()) as station:
        bridge.connection.wait()
        for more in ({"wind": 3, "dni": 850}, {"dni": 860}, {"dni": 9000}):
            station.send("fluxgauge/v1/test/weather", {"v": 1, "t": T0} | more)
        eventually(lambda: (bridge.counters.stored, bridge.counters.set_aside) == (2, 1))
    assert stored(site, "_external", schema.WEATHER)[["wind", "dni"]].values.tolist() == [[3, 850]]
    assert list(stored(site, "_sun", schema.WEATHER)["dni"]) == [860]
