"""Checks each link of the chain from the nodes to Grafana, and names those that are broken."""

import secrets
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from .. import instants
from ..derived.rebuild import derivations
from ..errors import FluxgaugeError, StoreError
from ..files import PathLike
from ..site.keys import Keys
from ..site.site_file import Site, load_site
from ..site.stores import open_set_aside, open_store
from ..store import schema
from ..store.base import Store
from ..store.influx import InfluxStore
from ..upkeep.pruning import days_until_full
from ..upkeep.site_status import NodeState, Overview, overview, rival_warning
from .broker_checks import check_accounts, check_broker
from .grafana_api import NoClientError, check_grafana
from .influx_accounts import refusal_cause

State = Literal["ok", "warning", "broken", "skipped"]
Verdict = tuple[State, str]

_SLACK_MS = 60_000
_ENOUGH_DAYS = 90
_MOST_BACKLOG = 100
_SENSOR_FAULTS = {"gauge_fault", "water_fault", "air_fault", "chip_missing"}


@dataclass(frozen=True)
class Finding:
    link: str
    state: State
    detail: str


def _named(nodes: Sequence[NodeState]) -> str:
    more = f" and {len(nodes) - 5} more" if len(nodes) > 5 else ""
    return ", ".join(node.node for node in nodes[:5]) + more


def _store(site: Site, store: Store) -> Verdict:
    tags = {"host": "".join(c for c in socket.gethostname() if c.isalnum() or c in ".-") or "host"}
    row = tags | {"t": (now := instants.now()), "nonce": secrets.randbelow(2**30)}
    try:
        refused = store.write(schema.PROBE, [row])
    except StoreError as error:
        raise StoreError(refusal_cause(site, error)) from None
    found = [point[-1] for rows in store.chunks(schema.PROBE, tags, now - 1, now) for point in rows]
    if refused or found != [row["nonce"]]:
        raise StoreError(f"A row was written and did not come back. {refused.get(0, '')}".strip())
    kind = f"InfluxDB {store.server.version}" if isinstance(store, InfluxStore) else "SQLite"
    done = f"A row was written to {kind} and read back."
    if isinstance(store, InfluxStore) and store.server.release[0] >= 3:
        limit = (
            " It refuses the Calibration dashboard's 7 days: start it with --query-file-limit 5000."
            * store.limits_queries(7)
        )
        return (
            "warning",
            f"{done}{limit} On version 3, a summary may miss records that come late, and an import "
            "cannot be undone.",
        )
    return "ok", done


def _disk(site: Site) -> Verdict:
    days, free = days_until_full(site)
    room = f"{free / 1e9:.1f} GB are free, which is {min(days, 9999):.0f} days of records."
    if days > _ENOUGH_DAYS:
        return "ok", room
    return "warning", f"The disk will fill. {room} Make room, or run `fluxgauge store prune`."


def _dates(seen: Overview) -> Verdict:
    future = [warning for warning in seen.warnings if "future" in warning]
    return ("warning", future[0]) if future else ("ok", "No row is dated in the future.")


def _bridge(seen: Overview) -> Verdict:
    running = [bridge for bridge in seen.bridges if bridge["running"]]
    if not running:
        return "broken", (
            "No bridge has written to the store recently. Run `fluxgauge serve`, or if one runs, "
            "read its log and check its clock."
        )
    working = [bridge["bridge"] for bridge in running if bridge["connected"]]
    if cut_off := [bridge["bridge"] for bridge in running if not bridge["connected"]]:
        text = f"The bridge {cut_off[0]} runs but cannot reach the broker. Its log says why."
        return "warning" if working else "broken", text
    if rival := next((bridge["rival"] for bridge in running if bridge["rival"]), None):
        return "broken", rival_warning(rival)
    if missing := max(bridge["missing"] or 0 for bridge in running):
        return "warning", f"The store lacks {missing} records. Nodes send those that they hold."
    return "ok", f"Running and connected: {', '.join(working)}."


def _nodes(site: Site, seen: Overview) -> Verdict:
    now, allowed = instants.now(), 3 * site.sampling.milliseconds()["record_ms"] + _SLACK_MS

    def stale(node: NodeState) -> bool:
        late = not node.record_time or abs(now - instants.parse(node.record_time)) > allowed
        return late and node.node not in site.followed

    if mismatches := [f"{n.node} {text}." for n in seen.nodes for text in n.mismatches]:
        return "broken", " ".join(mismatches[:5])
    for node in seen.nodes:
        if node.node in site.followed and node.state != "online":
            cause = "".join(f" It {problem}." for problem in node.problems)
            return "broken", (
                f"No new rows of {node.node} are being stored.{cause} Check that its logger's file "
                "grows, and that `fluxgauge serve` or `fluxgauge follow` runs."
            )
    faults: list[tuple[State, Callable[[NodeState], object], str]] = [
        (
            "broken",
            lambda node: node.state == "never seen",
            "Never seen: {}. Run `fluxgauge node install`, and check Wi-Fi and node_host.",
        ),
        ("broken", lambda n: n.state == "offline", "Offline: {}. Check power and Wi-Fi."),
        ("broken", stale, "Online, with no record of the present: {}. See `fluxgauge set-aside`."),
        (
            "broken",
            lambda node: _SENSOR_FAULTS & set(node.flags),
            "A sensor has failed on {}. `fluxgauge status` names the flags.",
        ),
        (
            "warning",
            lambda node: (node.health["backlog"] or 0) > _MOST_BACKLOG,
            "Records wait for receipts on {}. If that lasts, the node's key is not this site's.",
        ),
        ("warning", lambda n: "clock_unset" in n.flags, "The clock is not set on {}."),
        ("warning", lambda n: n.problems, "`fluxgauge status` has a note on {}."),
    ]
    for state, applies, text in faults:
        if nodes := [node for node in seen.nodes if applies(node)]:
            return state, text.format(_named(nodes))
    if not seen.nodes:
        return "warning", "The site file has no nodes."
    return "ok", f"All {len(seen.nodes)} are online, and their records are being stored."


def _weather(seen: Overview) -> Verdict:
    gauges = [n for n in seen.nodes if n.role == "gauge" and n.state == "online" and n.record_time]
    if not gauges:
        return "skipped", "No gauge is online to ask."
    if lacking := [node for node in gauges if {"no_wind", "no_sky"} & set(node.flags)]:
        text = "No fresh wind or sky temperature reaches {}. Check the weather node or feed."
        return "broken", text.format(_named(lacking))
    return "ok", "Wind and sky temperature reach the gauges."


def _set_aside(site: Site) -> Verdict:
    with closing(open_set_aside(site)) as aside:
        count = sum(row[2] for row in aside.summary())
    if count:
        return "warning", f"{count} messages could not be stored. See `fluxgauge set-aside`."
    return "ok", "Nothing is set aside on this computer."


def _usable(site: Site) -> Verdict:
    derivations(site)  # which reads the target file
    return "ok", f"{site.name}, with {len(site.nodes)} nodes."


def _keys(site: Site) -> Verdict:
    Keys(site)
    return "ok", "The master key is there."


class _Examination:
    def __init__(self) -> None:
        self._failed: set[str] = set()

    def check(self, link: str, test: Callable[[], Verdict], *needs: str) -> Finding:
        """A link behind a broken one is skipped, so that only the cause is named."""
        if cause := next((need for need in needs if need in self._failed), None):
            self._failed.add(link)
            return Finding(link, "skipped", f"It needs the {cause}.")
        try:
            state, detail = test()
        except NoClientError as error:
            state, detail = "skipped", str(error)
        except FluxgaugeError as error:
            state, detail = "broken", str(error)
        if state == "broken":
            self._failed.add(link)
        return Finding(link, state, detail)


def examine(path: PathLike) -> Iterator[Finding]:
    """Checks each link from the nodes to Grafana, as `fluxgauge doctor` does.

    It writes one row to the table `probe`, and changes nothing else.

    Args:
        path: The site file, or its folder.

    Returns:
        A finding for each link, as it is checked. Its `state` is "ok", "warning", "broken" or
        "skipped". A fault is a finding, and is not raised.
    """
    try:
        site = load_site(path)
    except FluxgaugeError as error:
        yield Finding("site file", "broken", str(error))
        return

    def stored(test: Callable[[Store], Verdict]) -> Callable[[], Verdict]:
        def run() -> Verdict:
            with open_store(site) as store:
                return test(store)

        return run

    check = _Examination().check
    yield check("site file", lambda: _usable(site))
    yield check("keys", lambda: _keys(site))
    yield check("broker", lambda: ("ok", check_broker(site)), "keys")
    if site.broker.username:
        yield check("accounts", lambda: ("ok", check_accounts(site)), "broker")
    yield check("store", stored(lambda store: _store(site, store)), "keys")
    if site.store.kind == "sqlite":
        yield check("disk", lambda: _disk(site), "store")
    yield check("dates", stored(lambda store: _dates(overview(site, store))), "store")
    yield check("bridge", stored(lambda store: _bridge(overview(site, store))), "broker", "store")
    yield check("nodes", stored(lambda store: _nodes(site, overview(site, store))), "bridge")
    yield check("weather", stored(lambda store: _weather(overview(site, store))), "bridge")
    yield check("set-aside", lambda: _set_aside(site))
    if site.grafana:
        yield check("grafana", lambda: ("ok", check_grafana(site)), "store")
