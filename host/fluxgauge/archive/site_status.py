"""The state of a site, as its bridges last wrote it to the store."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fluxgauge_protocol import flags

from .. import instants
from ..messaging.presence import SILENT_AFTER_MS
from ..site.node_sections import Gauge, WeatherNode
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Row, Store
from ..store.schema import Table

BRIDGE_PERIOD_S = 10
_HEALTH = ("firmware", "backlog", "lost", "rssi", "heap", "reset")


@dataclass(frozen=True)
class NodeState:
    node: str
    role: str
    state: str  # online, offline, never seen, or unknown while no bridge hears the broker
    heard: str | None
    rev: int | None  # as the node reports it
    pending: int | None
    record_time: str | None
    flux: float | None  # the weather node's is its reference
    flux_u: float | None
    flags: list[str]
    problems: list[str]
    health: dict[str, Any]


@dataclass(frozen=True)
class Overview:
    site: str
    time: str
    bridges: list[dict[str, Any]]
    nodes: list[NodeState]


def _problems(node: Gauge | WeatherNode, said: Row) -> list[str]:
    problems = []
    if said.get("refused"):
        problems.append(f"refused a message ({said['refused']})")
    if isinstance(node, Gauge) and said.get("serial") not in (None, node.serial):
        problems.append(f"reports serial number {said['serial']}, not {node.serial}")
    if said.get("lost"):
        problems.append(f"has lost {said['lost']} records since it started")
    if said.get("safe_mode"):
        problems.append("is in safe mode, and does not measure")
    return problems


def _state(said: Row, bridge_runs: bool) -> str:
    if not bridge_runs:
        return "unknown"
    if said.get("heard") is None:
        return "never seen"
    recent = instants.now() - said["heard"] < SILENT_AFTER_MS
    return "online" if said["online"] and recent else "offline"


def recent(store: Store, table: Table, wanted: Iterable[str] = ()) -> dict[str, Row]:
    """As `Store.latest`, but a long history is searched only if the last two days lack a row."""
    found = store.latest(table, instants.now() - 2 * instants.DAY_MS)
    return found if found and found.keys() >= set(wanted) else store.latest(table)


def overview(site: Site, store: Store) -> Overview:
    now, registry = instants.now(), Registry(site)
    bridges = []
    for row in recent(store, schema.BRIDGE).values():
        running = bool(row["running"]) and now - row["t"] < 3000 * BRIDGE_PERIOD_S
        bridge = dict(row, running=running, time=instants.iso(row["t"]))
        del bridge["t"]
        bridges.append(bridge)
    statuses = recent(store, schema.STATUS)
    last_records = recent(store, schema.WEATHER, [site.weather.id] if site.weather else ())
    last_records |= recent(store, schema.GAUGE, [gauge.id for gauge in site.gauges])

    nodes = []
    for node in site.nodes.values():
        said, record = statuses.get(node.id, {}), last_records.get(node.id, {})
        is_gauge = isinstance(node, Gauge)
        pending = [rev for rev, state in registry.states(node.id).items() if state == "pending"]
        nodes.append(
            NodeState(
                node=node.id,
                role="gauge" if is_gauge else "weather",
                state=_state(said, any(b["running"] and b["connected"] for b in bridges)),
                heard=instants.iso(said["heard"]) if said.get("heard") else None,
                rev=said.get("rev") if is_gauge else None,
                pending=pending[-1] if pending else None,
                record_time=instants.iso(record["t"]) if record else None,
                flux=record.get("flux" if is_gauge else "reference"),
                flux_u=record.get("flux_u"),
                flags=flags.names(record.get("flags", 0)),
                problems=_problems(node, said),
                health={name: said.get(name) for name in _HEALTH},
            )
        )
    return Overview(site.name, instants.iso(now), bridges, nodes)


def status(site: Site) -> Overview:
    """Reads the site's state, as its bridges last wrote it to the store.

    Args:
        site: The site, from `load_site`.

    Returns:
        The `bridges`, and the `nodes` with their state, revision, latest flux [W/m²] and problems.

    Raises:
        StoreError: The store cannot be used.
    """
    with open_store(site) as store:
        return overview(site, store)
