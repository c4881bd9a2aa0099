"""`fluxgauge status`."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .. import instants
from ..errors import InputError
from . import output
from .options import DEFAULT_SITE, Json, SitePath

if TYPE_CHECKING:
    from rich.console import Group

    from ..upkeep.site_status import NodeState, Overview


def _row(node: "NodeState") -> tuple[object, ...]:
    age = node.record_time and instants.age(instants.now() - instants.parse(node.record_time))
    revision = "-" if node.rev is None else str(node.rev)
    return (
        node.node,
        node.state,
        revision + (f" ({node.pending} pending)" if node.pending else ""),
        output.number(node.flux),
        output.number(node.flux_u),
        age,
        node.health["backlog"],
        node.health["firmware"],
        " ".join(node.flags),
    )


def _view(found: "Overview") -> "Group":
    from rich.console import Group
    from rich.text import Text

    counts = "Bridge {bridge}: {stored} stored, {set_aside} set aside, {not_stored} to come again."
    lines = [counts.format(**bridge) for bridge in found.bridges if bridge["running"]]
    lines = lines or ["No bridge is running, so this may be out of date. Run `fluxgauge serve`."]
    for bridge in found.bridges:
        if bridge["running"] and not bridge["connected"]:
            lines.append(f"Bridge {bridge['bridge']} has lost the broker. Run `fluxgauge doctor`.")
        if bridge["running"] and bridge["missing"]:
            lines.append("Bridge {bridge} finds {missing} records missing.".format(**bridge))
    lines += found.warnings
    lines += [f"{node.node} {problem}." for node in found.nodes for problem in node.problems]
    headings = ("Node", "State", "Revision", ">W/m²", ">±", ">Age", ">Backlog", "Firmware", "Flags")
    table = output.table(headings, map(_row, found.nodes))
    return Group(table, Text(output.printable("\n" + "\n".join(lines))))


def status(
    live: Annotated[bool, Option("--live", "--watch", help="Keep it up to date.")] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Show each node's state, revision and latest reading.

    Example: fluxgauge status --live
    """
    from ..site.site_file import load_site
    from ..site.stores import open_store
    from ..upkeep.site_status import overview

    if live and as_json:
        raise InputError("Give only one of --live and --json.")
    loaded = load_site(site)
    with open_store(loaded) as store:
        if as_json:
            output.emit(overview(loaded, store))
        elif not live:
            output.console().print(_view(overview(loaded, store)))
        else:
            from rich.live import Live

            with suppress(KeyboardInterrupt), Live(console=output.console()) as screen:
                while True:
                    view = _view(overview(loaded, store))
                    if screen.console.is_terminal:
                        screen.update(view, refresh=True)
                    else:
                        screen.console.print(view)
                    time.sleep(1)
