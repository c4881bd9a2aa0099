"""Which derived series a site has, and working them out again for a span."""

from ..errors import InputError
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Store
from .follower import Derivation, Follower
from .summaries import Summaries


def derivations(site: Site) -> list[Derivation]:
    """Only Grafana reads the summaries, so a site on SQLite has none."""
    found: list[Derivation] = [Summaries(site)] if site.store.kind == "influxdb" else []
    if site.target:
        from .beam import BeamSeries

        found.append(BeamSeries(site, site.target))
    return found


def derive(
    site: Site, followers: list[Follower], source: Store, start: int | None, end: int | None
) -> int:
    records, t = 0, schema.GAUGE.columns.index("t")
    for node in site.senders:
        for rows in source.chunks(schema.GAUGE, {"node": node}, start, end):
            records += len(rows)
            for follower in followers:
                follower.touch(node, [row[t] for row in rows])
                if follower.crowded:
                    list(follower.catch_up(source))
    for follower in followers:
        list(follower.catch_up(source))
    return records


def summarize(site: Site, start: int | None = None, end: int | None = None) -> int:
    """Works out the summaries and the beam for a span. Gives the number of records in it."""
    if not (wanted := derivations(site)):
        raise InputError("There is nothing to work out for a site on SQLite that names no target.")
    with open_store(site) as store:
        followers = [Follower(derivation, store, contested=False) for derivation in wanted]
        return derive(site, followers, store, start, end)
