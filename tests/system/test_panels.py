"""Every query of the dashboards, on records with known values that a real bridge has stored.

There are six minutes of records: two of night, two of sun, and two under a Gaussian beam.
"""

import functools
import json
import math

import numpy as np
import pandas as pd
import pytest

from fluxgauge import add_run, instants, remove_run
from fluxgauge.bridge.service import Bridge
from fluxgauge.calibration.health import checks
from fluxgauge.plant.templates import shipped
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.revisions import Registry
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns, queries
from support.campaigns import PAPER, SENSITIVITY
from support.influx import LaterVersion
from support.servers import eventually
from support.sites import client, record, topic
from support.stack import Stack

BOARDS = {
    path.stem: json.loads(path.read_text())
    for path in shipped("json").glob("*.json")
    if path.stem != "alerts"
}
PANELS = {panel["title"]: panel for board in BOARDS.values() for panel in board["panels"]}
RINGS = [
    (0.2, 0),
    (0, 0.2),
    (-0.2, 0),
    (0, -0.2),
    (0.4, 0.4),
    (-0.4, 0.4),
    (-0.4, -0.4),
    (0.4, -0.4),
]
NAMES = ["g1", "g10", "g2", "g3", "g4", "g5", "g6", "g-7"]
PLACES = {name: (1 + x, 1 + y) for name, (x, y) in zip(NAMES, RINGS, strict=True)}
PEAK, SIGMA, CENTRE = 20_000, 0.3, (1.05, 0.95)
REFERENCE = [0, 0, 800, 800, 800, 800]
NONE = math.nan


def flux(node, minute):
    if minute < 4:
        return REFERENCE[minute] + {"g1": 4.0, "g10": -8.0}.get(node, 0.0)
    beam = PEAK * math.exp(-(math.dist(PLACES[node], CENTRE) ** 2) / (2 * SIGMA**2))
    return round(REFERENCE[minute] + beam, 3)


def gauge_record(node, start, minute):
    """One in each minute, at its middle. g1 is calibrated from the second minute on."""
    rev = int(node == "g1" and minute > 0)
    raised = {("g1", 0): 1, ("g1", 5): 1 << 9 | 1 << 7 | 1 << 21}.get((node, minute), 0)
    when = start + 60_000 * minute + 30_000
    values = {"flux": flux(node, minute), "flux_u": 5.0, "gauge_mv": 0.1 * minute}
    return record(minute, node, t=when, rev=rev, flags=raised, **values)


def status(node, **more):
    said = {"v": 1, "boot": 7, "link": 1, "t": instants.now(), "rev": 0, "firmware": "0.1"}
    health = {"backlog": 12, "lost": 3, "journal_percent": 40, "rssi": -71, "heap": 90_000}
    return topic(node, "status"), said | health | {"reset": "power"} | more


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder, start = tmp_path_factory.mktemp("plant"), (instants.now() // 60_000 - 10) * 60_000
    (folder / "target.toml").write_text("[target]\nwidth_m = 2\nheight_m = 2\n")
    gauges = [
        Gauge(id=name, serial=f"SN-{name}", sensitivity=SENSITIVITY, x=x, y=y)
        for name, (x, y) in PLACES.items()
    ]
    with Stack(folder, gauges, target="target.toml") as running:
        site, running.start = running.site, start
        Registry(site).add(gauges[0], campaigns.calibration(coefficients=PAPER), 0)
        with Bridge(site, "real") as bridge, client(site, ()) as nodes:
            bridge.connection.wait()
            for minute, reference in enumerate(REFERENCE):
                for node in PLACES:
                    nodes.send(topic(node, "record"), sent := gauge_record(node, start, minute))
                weather = record(
                    minute, "weather", role="weather", reference=reference, t=sent["t"]
                )
                nodes.send(topic("weather", "record"), weather)
            broken = record(6, "g2", t=start + 390_000, flux=None, gauge_mv=None, flags=16)
            nodes.send(topic("g2", "record"), broken)
            nodes.send(*status("g1"))
            nodes.send(*status("g10", backlog=99))
            nodes.send(topic("g10", "gone"), {"v": 1, "boot": 7, "link": 1})
            nodes.send(topic("g1", "record"), b"junk")
            eventually(lambda: bridge.counters.set_aside == 1)
        with open_store(site) as store:
            for minute, stored in enumerate([0, 600, 1800, 60, 120, 180]):  # it restarts once
                counts = {"stored": stored, "set_aside": 6 * minute, "not_stored": 0}
                row = {
                    "bridge": "b 2",
                    "t": start + 60_000 * minute,
                    "waiting": 5,
                    "missing": minute,
                }
                store.write(schema.BRIDGE, [row | counts])
        yield running


def by_minute(*values):
    return [*values, *[NONE] * (7 - len(values))]


# Eq. 9 for water at 300.1 K, air at 297 K, wind of 2 m/s and a sky at 280 K. A minute's summary
# is stamped at its end.
LOSSES = {
    "natural": 8.601 * 3.1,
    "forced": 3.138 * 2 * 3.1,
    "radiation": 5.666e-8 * (300.1**4 - 280**4),
}
G1 = [flux("g1", minute) for minute in range(6)]
FLAGS = "uncalibrated no_wind no_sky sky_estimated gauge_fault water_fault air_fault"
FLAGS += " samples_missing clock_unset flux_extrapolated conditions_extrapolated chip_fault"
FLAGS += " transient no_water_rate"
OVER_TIME = {
    "Flux": {"g1": by_minute(NONE, *G1), "g10": [NONE, *(flux("g10", m) for m in range(6))]},
    "Result": dict.fromkeys(("mean", "least", "most"), (NONE, *G1))
    | {"uncertainty": [NONE, *[5] * 6]},
    "Checks": dict.fromkeys(checks.MEANINGS, (NONE, *[0] * 6)),
    "Flux as recorded": {
        "g1": by_minute(*G1),
        "g10": by_minute(*(flux("g10", m) for m in range(6))),
    },
    "Residual": {"g1": by_minute(NONE, 4, 4, 4, 4), "g10": by_minute(NONE, -8, -8, -8, -8)},
    "Night-time offset": {"g1": by_minute(NONE, 4, 4), "g10": by_minute(NONE, -8, -8)},
    "Gain error": {
        "g1": by_minute(NONE, NONE, NONE, 0.005, 0.005),
        "g10": by_minute(NONE, NONE, NONE, -0.01, -0.01),
    },
    "Raw, corrected and reference flux, as recorded": {
        "raw": by_minute(*(92.373 * minute for minute in range(6))),
        "corrected": by_minute(*G1),
        "upper": by_minute(*np.add(G1, 10)),
        "lower": by_minute(*np.add(G1, -10)),
        "reference": by_minute(*REFERENCE),
    },
    "Losses": {name: [NONE, NONE, *[loss] * 5] for name, loss in LOSSES.items()},
    "Temperatures": {
        name: by_minute(*[celsius] * 6)
        for name, celsius in zip(
            ("t_water_in", "t_water_out", "t_air", "t_sky"),
            (26.85, 27.05, 23.85, 6.85),
            strict=True,
        )
    },
    "Wind": {"wind": by_minute(*[2] * 6)},
    "Flags": dict.fromkeys(FLAGS.split(), by_minute(*[0] * 6))
    | {
        "uncalibrated": by_minute(1, 0, 0, 0, 0, 0),
        "samples_missing": by_minute(0, 0, 0, 0, 0, 128),
        "flux_extrapolated": by_minute(0, 0, 0, 0, 0, 512),
        "chip_fault": by_minute(0, 0, 0, 0, 0, 1 << 21),
    },
    "Bridge throughput": {
        "b 2 stored": [NONE, 10, 20, NONE, 1, 1, NONE],
        "b 2 set_aside": by_minute(NONE, *[0.1] * 5),
        "b 2 not_stored": by_minute(NONE, *[0] * 5),
    },
    "Bridge queue and gaps": {
        "b 2 waiting": by_minute(*[5] * 6),
        "b 2 missing": by_minute(*range(6)),
    },
}
# Statuses are stamped as they come, so only the newest value is known beforehand.
NEWEST = {
    "Online": {"g1": 1, "g10": 0},
    "Backlog": {"g1": 12},
    "Journal": {"g1": 40},
    "Losses of records": {"g1": 3},
    "Wi-Fi signal": {"g1": -71},
    "Free heap": {"g1": 90_000},
}
TABLES = {
    "Gauges on the target": {
        "g1": {"x": 1.2, "y": 1.0, "flux": flux("g1", 5)},
        "g10": {"x": 1.0, "y": 1.2, "flux": flux("g10", 5)},
    },
    "Running revisions": {
        "g1": {"serial": "SN-g1", "rev": 1, "flux_u": 5},
        "g10": {"serial": "SN-g10", "rev": 0, "flux_u": 5},
    },
    "Nodes": {
        "g1": {"online": 1, "backlog": 12, "lost": 3, "rssi": -71, "firmware": "0.1"},
        "g10": {"online": 0, "backlog": 99, "heap": 90_000, "reset": "power"},
    },
    "Bridges": {
        "b 2": {"stored": 180, "missing": 5},
        "real": {"running": 0, "connected": 1, "received": 59, "stored": 55, "set_aside": 1},
    },
}
BEAM = ("Power on the target", "Centroid of the beam")


def shown(stack, title, end=None, nodes=None):
    one = PANELS[title] in BOARDS["gauge"]["panels"]
    nodes = nodes or (["g1"] if one else ["g1", "g10"])
    return queries.shown(PANELS[title], stack.read, stack.start, end or instants.now(), nodes=nodes)


def test_no_panel_goes_untested():
    titles = [panel["title"] for board in BOARDS.values() for panel in board["panels"]]
    assert sorted(titles) == sorted([*OVER_TIME, *NEWEST, *TABLES, *BEAM, "Flux now, as recorded"])


@pytest.mark.parametrize("title", OVER_TIME)
def test_a_graph_shows_the_values_and_leaves_the_gaps(stack, title):
    minutes = stack.start + 60_000 * np.arange(7)
    found = shown(stack, title, minutes[-1] + 20_000).reindex(minutes)
    expected = pd.DataFrame(OVER_TIME[title], minutes, dtype=float)
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_names=False)


@pytest.mark.parametrize("title", NEWEST)
def test_the_fleets_graphs_show_what_the_nodes_said(stack, title):
    found = shown(stack, title, nodes=list(NEWEST[title]))
    assert found.ffill().iloc[-1].to_dict() == NEWEST[title]


@pytest.mark.parametrize("title", TABLES)
def test_a_table_has_the_newest_row_of_each(stack, title):
    found = shown(stack, title).to_dict("index")
    expected = TABLES[title]
    assert {tag: {key: row[key] for key in expected[tag]} for tag, row in found.items()} == expected


def test_the_live_flux_of_a_broken_gauge_is_no_number(stack):
    found = shown(stack, "Flux now, as recorded", nodes=["g1", "g2", "g-7"])
    assert found.filter(regex=" flux$").max().to_dict() == pytest.approx(
        {"g1 flux": G1[-1], "g2 flux": NONE, "g-7 flux": flux("g-7", 5)}, nan_ok=True
    )


def test_the_live_flux_is_not_stale_where_limit_counts_each_column(stack):
    with LaterVersion(stack.influx, "3.10.1") as later:
        read = functools.partial(later.query, database=stack.site.database)
        span = stack.start, instants.now()
        shown = queries.shown(PANELS["Flux now, as recorded"], read, *span, nodes=["g2"])
    assert list(shown["g2 flags"]) == [16] and shown["g2 flux"].isna().all()


def test_the_beam_is_the_one_that_made_the_readings(stack):
    power, centroid = (shown(stack, title).loc[stack.start + 300_000] for title in BEAM)
    assert power["power"] == pytest.approx(2 * math.pi * SIGMA**2 * PEAK, rel=0.03)
    assert tuple(centroid[["x", "y"]]) == pytest.approx(CENTRE, abs=0.01)


@pytest.mark.parametrize("name", BOARDS)
def test_the_variable_lists_the_nodes_and_all_chooses_them(stack, name):
    listed = stack.read(BOARDS[name]["templating"]["list"][1]["query"])[0]["values"]
    assert {node for _, node in listed} >= ({"g1", "g10"} if name == "fleet" else set(NAMES))
    assert {node for _, node in listed} <= {*NAMES, *["weather"] * (name == "fleet")}
    everything = queries.shown(PANELS["Flux"], stack.read, stack.start, instants.now())
    assert sorted(everything) == sorted(NAMES)


@pytest.mark.parametrize(("name", "text"), [("gauge", "g1 runs revision 1"), ("calibration", "g1")])
def test_a_new_revision_is_marked_at_the_end_of_its_first_minute(stack, name, text):
    span = stack.start, instants.now()
    marked = [(stack.start + 120_000, text)]
    assert queries.marks(BOARDS[name], stack.read, *span) == marked
    assert queries.marks(BOARDS[name], stack.read, *span, nodes=["g10"]) == []
    assert queries.marks(BOARDS[name], stack.read, stack.start + 200_000, span[1]) == []


@pytest.mark.parametrize("name", ["target", "gauge", "calibration"])
def test_runs_and_events_are_marked_as_they_were_last_left(stack, name):
    start = stack.start - 3_600_000 * len(name)
    end, text = start + 90_000, f'a "{name}", \\ run'
    add_run(stack.site, text, start, end)
    add_run(stack.site, f"wiped {name}", end + 1000, event="cleaning")
    add_run(stack.site, "a slip", start + 5, end)
    remove_run(stack.site, "a slip")
    found = queries.marks(BOARDS[name], stack.read, start - 1, end + 5000, layer="Runs and events")
    assert found == [(start, text, end), (end + 1000, f"wiped {name}", end + 1000)]
