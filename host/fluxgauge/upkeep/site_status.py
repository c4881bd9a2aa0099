"""The state of a site, as its bridges last wrote it to the store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fluxgauge_protocol import commands, fields, flags

from .. import instants
from ..measurement.records import newest_records
from ..messaging.presence import SILENT_AFTER_MS
from ..site.node_sections import Gauge, WeatherNode
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Row, Store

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
    mismatches: list[str] = field(default_factory=list)  # those of the problems that spoil records


@dataclass(frozen=True)
class Overview:
    site: str
    time: str
    bridges: list[dict[str, Any]]
    nodes: list[NodeState]
    warnings: list[str] = field(default_factory=list)  # of the site as a whole


def last_status(statuses: Mapping[str, Row], node: Gauge | WeatherNode) -> Row:
    """Under whichever of its ids it was heard last."""
    rows = [statuses[name] for name in _ids(node) if name in statuses]
    return max(rows, key=lambda row: row["heard"] or 0, default={})


def _ids(node: Gauge | WeatherNode) -> tuple[str, ...]:
    return (node.id, *node.formerly) if isinstance(node, Gauge) else (node.id,)


def _mismatches(node: Gauge | WeatherNode, said: Row, record: Row) -> Iterator[str]:
    """Where the board was set up for something other than what the site file says."""
    remedy = f"Run `fluxgauge node install {node.id}`"
    if (said.get("refused") or "").startswith(fields.FORGED):
        yield (
            "rejects the host's signatures, so it has another key than this site's. Put back "
            "the keys that it was installed with, or install it again"
        )
    if said.get("heard") and said["node"] != node.id:
        yield f"still has the id {said['node']}, and can take no calibration. {remedy}"
    if not isinstance(node, Gauge):
        return
    # A record that is older than the status may be from before the node was installed again.
    sent = record if record.get("boot") and said.get("boot") in (None, record["boot"]) else {}
    serial, sensitivity = said.get("serial") or sent.get("serial"), sent.get("sensitivity")
    if serial not in (None, node.serial):
        yield f"reports serial number {serial}, not {node.serial}. {remedy}"
    elif sensitivity and not commands.same_sensitivity(sensitivity, node.sensitivity):
        yield f"reports a sensitivity of {sensitivity:g}, not {node.sensitivity:g}. {remedy}"


def _problems(said: Row, followed: bool) -> Iterator[str]:
    if followed and said.get("refused"):
        yield f"is no longer followed ({said['refused']})"
    elif (said.get("refused") or "").startswith("rolled_back"):
        yield f"went back from an update ({said['refused'].partition(' ')[2]})"
    elif said.get("refused"):
        yield f"refused a message ({said['refused']})"
    if said.get("lost"):
        yield f"has lost {said['lost']} records since it started"
    if said.get("safe_mode"):
        yield "is in safe mode, and does not measure"


def _from_the_future(store: Store) -> list[str]:
    tables = (schema.GAUGE, schema.WEATHER, schema.STATUS, schema.BRIDGE)
    found = [(row["t"], name) for table in tables for name, row in store.future(table).items()]
    if not found:
        return []
    names = ", ".join(sorted({name for _, name in found})[:8])
    return [
        f"The store has rows dated in the future, up to {instants.iso(max(found)[0])}, from "
        f"{names}. A clock was wrong, or this computer's is. They are ignored here."
    ]


def _state(said: Row, bridge_runs: bool) -> str:
    if not bridge_runs:
        return "unknown"
    if said.get("heard") is None:
        return "never seen"
    recent = abs(instants.now() - said["heard"]) < SILENT_AFTER_MS
    return "online" if said["online"] and recent else "offline"


def rival_warning(name: str) -> str:
    return (
        f"Another bridge, {name}, serves this site and writes to another store. Each of the two "
        "gets only a part of the records. Stop one, or give both the same store."
    )


def overview(site: Site, store: Store) -> Overview:
    now, registry = instants.now(), Registry(site)
    bridges = []
    for row in store.recent(schema.BRIDGE).values():
        running = bool(row["running"]) and now - row["t"] < 3000 * BRIDGE_PERIOD_S
        bridge = dict(row, running=running, time=instants.iso(row["t"]))
        del bridge["t"]
        bridges.append(bridge)
    statuses = store.recent(schema.STATUS)
    last_records = store.recent(schema.WEATHER, [site.weather.id] if site.weather else ())
    last_records |= newest_records(store, [gauge.id for gauge in site.gauges])

    nodes = []
    for node in site.nodes.values():
        said, is_gauge = last_status(statuses, node), isinstance(node, Gauge)
        records = [last_records[name] for name in _ids(node) if name in last_records]
        record = max(records, key=lambda row: row["t"], default={})
        followed = node.id in site.followed
        mismatches = [] if followed else list(_mismatches(node, said, record))
        if unknown := registry.unknown(node.id):
            mismatches.append(unknown.problem)
        if isinstance(node, Gauge) and record.get("serial") in node.taken_off():
            record = {**record, "flux": None, "flux_u": None}  # it is not this gauge's
        pending = [rev for rev, state in registry.states(node.id).items() if state == "pending"]
        nodes.append(
            NodeState(
                node=node.id,
                role="gauge" if is_gauge else "weather",
                state=_state(
                    said, followed or any(b["running"] and b["connected"] for b in bridges)
                ),
                heard=instants.iso(said["heard"]) if said.get("heard") else None,
                rev=said.get("rev") if is_gauge else None,
                pending=pending[-1] if pending else None,
                record_time=instants.iso(record["t"]) if record else None,
                flux=record.get("flux" if is_gauge else "reference"),
                flux_u=record.get("flux_u"),
                flags=flags.names(record.get("flags", 0)),
                problems=[*mismatches, *_problems(said, followed)],
                mismatches=mismatches,
                health={name: said.get(name) for name in _HEALTH},
            )
        )
    rivals = [rival_warning(b["rival"]) for b in bridges if b["running"] and b["rival"]]
    return Overview(site.name, instants.iso(now), bridges, nodes, rivals + _from_the_future(store))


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
