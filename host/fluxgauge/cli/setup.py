"""`fluxgauge setup`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .. import instants
from ..errors import InputError
from . import output
from .options import DEFAULT_SITE, Gauges, Json, SitePath

if TYPE_CHECKING:
    from ..site.setups.changes import Change
    from ..site.setups.timeline import Filed
    from ..site.site_file import Site


def _described(filed: "Filed") -> dict[str, Any]:
    statement, change = filed
    start, end = (None if t is None else instants.iso(t) for t in (statement.start, statement.end))
    return {
        "change": change.number,
        "made": instants.iso(change.made),
        "by": change.origin,
        "gauge": statement.gauge,
        "item": statement.item,
        "value": statement.model_dump(mode="json")[statement.item],
        "since": start,
        "until": end,
        "text": statement.what(),
    }


def _renew(site: "Site", change: "Change") -> None:
    """From the earlier of the times that the statements had before and have now."""
    from ..derived.rebuild import renew
    from ..site.setups.filing import open_setups
    from ..site.stores import open_store

    if site.store.kind != "influxdb":
        return
    setups = open_setups(site)
    target = setups.change(change.undoes or change.amends or change.number)
    root = target.amends or target.number
    related = [one for one in setups.changes if root in (one.number, one.amends)]
    start = min(statement.start or 0 for one in related for statement in one.statements)
    with open_store(site) as store:
        renew(site, store, (), start, None)


def setup(
    since: Annotated[
        str | None, Option(metavar="TIME", help="The last edit holds from this time on.")
    ] = None,
    always: Annotated[
        bool, Option("--always", help="What the last edit replaced was wrong all along.")
    ] = False,
    change: Annotated[
        int | None, Option(metavar="N", help="Say that of this change, not of the last edit.")
    ] = None,
    undo: Annotated[
        int | None, Option(metavar="N", help="Take back a change made by `setup` or `recompute`.")
    ] = None,
    gauge: Gauges = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Show the set-up's history, or say when an edit holds.

    An edit of the site file holds from when it was saved, so it changes no earlier result.

    Example: fluxgauge setup --since 2026-06-01T12:00
    """
    from ..site.setups import filing
    from ..site.site_file import load_site

    if bool(since) + always + (undo is not None) > 1:
        raise InputError("Give only one of --since, --always and --undo.")
    if change is not None and not (since or always):
        raise InputError("Say from when that change holds, with --since TIME or --always.")
    loaded, gauges, made = load_site(site), gauge or [], None
    known = filing.open_setups(loaded, announce=not (since or always)).gauge_ids
    if unknown := set(gauges) - set(known):
        loaded.gauge(min(unknown))  # which says why it is not known
    if undo is not None:
        made = filing.undo(loaded, undo)
    elif since or always:
        made = filing.redate(loaded, instants.parse(since) if since else None, change, gauges)
    if made:
        _renew(loaded, made)
    setups = filing.open_setups(loaded)
    output.warn(filter(None, [setups.problem]))
    listed = setups.listing(gauges)
    if as_json:
        output.emit({"statements": list(map(_described, listed)), "change": made and made.number})
    elif made and made.undoes:
        output.say(f"Change {made.undoes} no longer counts.")
    elif made:
        for statement in made.statements:
            output.say(f"{statement.what()}, {statement.when()}.")
        output.say(
            f"This is change {made.number}. `fluxgauge setup --undo {made.number}` takes it back."
        )
    else:
        output.show(
            (">Change", "Made", "By", "What", "Holds"),
            (
                (c.number, instants.iso(c.made)[:16], c.origin, s.what(), s.when())
                for s, c in listed
            ),
        )
