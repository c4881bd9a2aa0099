import signal

from fluxgauge import instants
from fluxgauge.simulator import demo_site
from fluxgauge.simulator.nodes import has_micropython
from fluxgauge.simulator.plant import Plant
from fluxgauge.simulator.weather import generated
from support.stack import Stack

PERIOD_MS = 10_000
BEFORE, FROZEN, AFTER = 60, 8, 32


def test_two_bridges_share_the_load_and_when_one_is_killed_every_record_is_stored_once(tmp_path):
    with Stack(tmp_path, demo_site.simulated_gauges()[:3]) as stack:
        site, start = stack.site, (instants.now() // PERIOD_MS - 200) * PERIOD_MS
        doomed, survivor = (stack.run(name, "serve", "--name", name) for name in "ab")
        for bridge in (doomed, survivor):
            bridge.says("Connected to the broker")
        felt = demo_site.channels(site, generated(1))
        with Plant(site, felt, start, tmp_path / "nodes", not has_micropython()) as plant:

            def play(records):
                list(plant.run(plant.now + records * PERIOD_MS))

            plant.power_on(start + instants.DAY_MS // 24)
            play(BEFORE)
            plant.settle()
            doomed.process.send_signal(signal.SIGSTOP)  # so that it dies with records in hand
            play(FROZEN)
            assert sum(node.ask()["backlog"] for node in plant.nodes.values()) > 0
            doomed.kill()
            play(AFTER)
            plant.settle()
            made = {name: node.state["made"] for name, node in plant.nodes.items()}
        counters = survivor.stop()
        stored = {
            node: list(rows["seq"])
            for table in ("gauge", "weather")
            for node, rows in stack.table(table).groupby("node")
        }

    assert made == dict.fromkeys(site.nodes, BEFORE + FROZEN + AFTER)
    assert stored == {node: list(range(count)) for node, count in made.items()}
    share = (counters["stored"] - 4 * (FROZEN + AFTER)) / (4 * BEFORE)
    assert 0.25 < share < 0.75
    assert counters["missing"] == counters["set_aside"] == 0
