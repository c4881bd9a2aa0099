"""Each alert's condition, on what a real bridge stored of healthy nodes and then of faulty ones."""

import pytest

from fluxgauge import instants
from fluxgauge.bridge.service import Bridge
from fluxgauge.plant.grafana_content import GrafanaContent
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.server_sections import Alerts
from fluxgauge.site.stores import open_store
from fluxgauge.web import alerts
from support.queries import firing
from support.servers import eventually
from support.sites import client, record, topic
from support.stack import Stack

# What is wrong with each node's records, by night and by day, and with its status.
RECORD_FAULTS = {
    "broken": {"flux": None, "gauge_mv": None, "flags": 1 << 4 | 1 << 22},
    "one-lead": {"t_water_in": None, "t_water_out": 310.0, "flags": 1 << 5 | 1 << 12},
    "no-wind": {"wind": None, "flags": 1 << 1},
    "no-sky": {"t_sky": None, "flags": 1 << 2},
    "hot": {"t_water_in": 323.0, "t_water_out": 324.0},
    "dry": {"t_water_out": 303.5},
    "reversed": {"t_water_in": 304.0},
    "uncalibrated": {"rev": 0, "flags": 1, "flux": -115.0},
    "near-limits": {"t_water_in": 320.2, "t_water_out": 323.0, "flags": 1 << 3 | 1 << 7 | 1 << 9},
}
ERRORS = {"offset": (-11, 0), "soiled": (0, -17), "near-limits": (9, 15)}  # W/m², of 0 and 800
STATUS_FAULTS = {
    "full": {"journal_percent": 81},
    "safe": {"safe_mode": 1},
    "near-limits": {"journal_percent": 80},
}
GAUGES = sorted({*RECORD_FAULTS, *ERRORS, *STATUS_FAULTS, "gone", "well"})
FIRING = {
    "Silent node": {"gone"},
    "Node in safe mode": {"safe"},
    "Sensor fault": {"broken", "one-lead", "weather"},
    "Stale weather": {"no-wind", "no-sky"},
    "Cooling water too hot": {"hot"},
    "Cooling water not flowing": {"dry", "reversed"},
    "Drift of the night-time offset": {"offset"},
    "Drift of the gain": {"soiled"},
    "Journal nearly full": {"full"},
}


def play(site, start, minutes, faulty):
    """Night and day take turns, a minute each."""
    with Bridge(site) as bridge, client(site, ()) as nodes:
        bridge.connection.wait()
        for node in site.nodes:
            said = {"v": 1, "boot": 7, "link": 1, "t": start, "rev": 1}
            said |= {"journal_percent": 1, "safe_mode": 0}
            nodes.send(
                topic(node, "status"), said | (STATUS_FAULTS.get(node, {}) if faulty else {})
            )
        if faulty:
            nodes.send(topic("gone", "gone"), {"v": 1, "boot": 7, "link": 1})
        for minute in minutes:
            day, usual = minute % 2, {"t": start + 60_000 * minute, "rev": 1, "flags": 0}
            station = {"role": "weather", "reference": 800 * day, "flags": faulty << 20}
            nodes.send(topic("weather", "record"), record(minute, "weather", **usual | station))
            for node in GAUGES:
                values = usual | {"flux": 800 * day + faulty * ERRORS.get(node, (0, 0))[day]}
                values |= RECORD_FAULTS.get(node, {}) if faulty else {}
                nodes.send(topic(node, "record"), record(minute, node, **values))
        eventually(lambda: bridge.counters.stored == len(minutes) * len(site.nodes))


def verdicts(stack, site=None, later=0):
    """Grafana's, which the live page must agree with."""
    rules, now = GrafanaContent(site or stack.site).rule_group()["rules"], instants.now() + later
    in_grafana = {rule["title"]: firing(rule, stack.read, now) for rule in rules}
    with open_store(stack.site) as store:
        judge = alerts.Alerts(site or stack.site, store)
        list(judge.refresh())
        on_the_page = {alert.rule.title: set(alert.nodes) or {None} for alert in judge.firing(now)}
    assert on_the_page == {title: nodes for title, nodes in in_grafana.items() if nodes}
    return in_grafana


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    gauges = [Gauge(id=name, serial=f"SN-{name}", sensitivity=900) for name in GAUGES]
    with Stack(tmp_path_factory.mktemp("plant"), gauges) as running:
        start = (instants.now() // 60_000 - 12) * 60_000
        play(running.site, start, range(4), faulty=False)
        running.when_healthy = verdicts(running)
        play(running.site, start, range(4, 10), faulty=True)
        yield running


def test_no_condition_is_true_without_a_fault(stack):
    assert stack.when_healthy == {title: set() for title in FIRING}


def test_each_condition_is_true_for_just_the_nodes_with_its_fault(stack):
    assert verdicts(stack) == FIRING


def test_when_no_bridge_writes_the_silence_is_an_alert(stack):
    assert verdicts(stack, later=600_000)["Silent node"] == {None}


def test_the_site_file_moves_the_limits(stack):
    limits = Alerts(
        water_max_c=45, water_rise_k=2.5, night_offset_w_m2=8, gain_percent=1.5, journal_percent=75
    )
    found = verdicts(stack, stack.site.model_copy(update={"alerts": limits}))
    gained = {title: nodes - FIRING[title] for title, nodes in found.items()}
    assert [title for title in FIRING if gained[title] == {"near-limits"}] == list(FIRING)[4:]
