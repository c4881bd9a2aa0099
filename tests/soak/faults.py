"""What can go wrong. Each fault lasts for the length of its `with` block."""

import resource
import signal
from contextlib import contextmanager, suppress
from functools import partial

from fluxgauge.errors import BrokerError
from fluxgauge.messaging.connection import Connection
from support.sites import topic


@contextmanager
def killed(part):
    part.kill()
    yield
    part.start()


@contextmanager
def frozen(part):
    send = getattr(part, "signal", None) or part.process.send_signal
    send(signal.SIGSTOP)
    yield
    send(signal.SIGCONT)


@contextmanager
def cut(cable):
    cable.cut()
    yield
    cable.mend()


@contextmanager
def wifi_down(node):
    node.board.ask(faults={"wifi.up": False})
    yield
    node.board.ask(faults={"wifi.up": True})


@contextmanager
def node_clock_stepped(node, random):
    node.board.ask(clock_error=random.choice([-3_600_000, -3000, 3000, 3_600_000]))
    yield


@contextmanager
def bridge_clock_stepped(bridge):
    bridge.process.send_signal(signal.SIGUSR1)
    yield


@contextmanager
def wiped(site):
    """The broker runs on without its retained messages. A kill loses its sessions as well."""
    with Connection(site, (), lambda _: None) as link, suppress(BrokerError):
        link.wait()
        for node in site.nodes:
            for kind in ("calibration", "status", "gone"):
                link.retain(topic(node, kind), b"")
    yield


@contextmanager
def disk_full(influx, random):
    """No file can grow past a size that the log is about to reach, so a write is torn.

    InfluxDB 1.6 then takes no more writes until it is restarted.
    """
    logs = sorted((influx.folder / "wal").rglob("*.wal"), key=lambda path: path.stat().st_mtime)
    size = logs[-1].stat().st_size + random.randrange(2000)
    resource.prlimit(influx.process.pid, resource.RLIMIT_FSIZE, (size, size))
    yield
    influx.kill()
    influx.start()


def catalogue(rig, random):
    """For each part, the faults that it can have, by name."""
    parts = {"broker": rig.broker, "store": rig.influx, **rig.bridges, **rig.nodes}
    faults = {
        name: {"kill": partial(killed, part), "freeze": partial(frozen, part)}
        for name, part in parts.items()
    }
    faults["broker"]["wipe"] = partial(wiped, rig.site)
    faults["store"]["fill the disk"] = partial(disk_full, rig.influx, random)
    for name, bridge in rig.bridges.items():
        faults[name]["cut from the broker"] = partial(cut, bridge.cables[0])
        faults[name]["cut from the store"] = partial(cut, bridge.cables[1])
        faults[name]["step the clock"] = partial(bridge_clock_stepped, bridge)
    for name, node in rig.nodes.items():
        faults[name]["cut from the broker"] = partial(cut, node.cables[0])
        faults[name]["lose Wi-Fi"] = partial(wifi_down, node)
        faults[name]["step the clock"] = partial(node_clock_stepped, node, random)
    return faults
