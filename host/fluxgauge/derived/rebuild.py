"""Which derived series a site has, and working them out again for a span."""

from collections.abc import Collection, Iterator, Sequence

from ..errors import InputError
from ..measurement import marks, pauses
from ..measurement.records import Records
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..site.stores import open_store
from ..store.base import Store
from .follower import Derivation, Follower
from .summaries import Summaries


def derivations(site: Site) -> list[Derivation]:
    """Only Grafana reads the summaries, so a site on SQLite has none."""
    found: list[Derivation] = [Summaries(site)] if site.store.kind == "influxdb" else []
    if site.target:
        from .beam import BeamSeries

        found.append(BeamSeries(site))
    return found


def touch_stored(
    site: Site,
    followers: Sequence[Follower],
    source: Store,
    span: tuple[int | None, int | None],
    gauge_ids: Collection[str] = (),
) -> Iterator[int]:
    """Tells the followers of a span's records, by default every gauge's. Yields their number."""
    records = Records(open_setups(site), source, quick=True)
    for gauge in (gauge for gauge in records.gauges if not gauge_ids or gauge.id in gauge_ids):
        for node in records.ids(gauge):
            for rows in records.arrays(node, *span, ["n"]):
                for follower in followers:
                    follower.touch(node, rows["t"].tolist())
                yield len(rows["t"])


def derive(
    site: Site,
    followers: Sequence[Follower],
    source: Store,
    span: tuple[int | None, int | None],
    gauge_ids: Collection[str] = (),
) -> int:
    """Works out the derived rows of a span. Returns the number of records in it."""
    records = 0
    for count in touch_stored(site, followers, source, span, gauge_ids):
        records += count
        for follower in (follower for follower in followers if follower.crowded):
            list(follower.catch_up(source))
    for follower in followers:
        list(follower.catch_up(source))
    return records


def summarize(site: Site, start: int | None = None, end: int | None = None) -> int:
    """Works out the summaries and the beam for a span. Returns the number of records in it."""
    if not (wanted := derivations(site)):
        raise InputError("There is nothing to work out for a site on SQLite that names no target.")
    with open_store(site) as store:
        followers = [Follower(derivation, store, contested=False) for derivation in wanted]
        return derive(site, followers, store, (start, end))


def renew(
    site: Site, store: Store, gauge_ids: Collection[str], start: int | None, end: int | None
) -> None:
    """Brings what Grafana shows of a span up to date, after its results have changed."""
    if site.store.kind == "influxdb":
        try:
            wanted = derivations(site)
        except InputError:  # the target is not ready, which `serve` and `doctor` will say
            wanted = [Summaries(site)]
        followers = [Follower(derivation, store, contested=False) for derivation in wanted]
        derive(site, followers, store, (start, end), gauge_ids)


def around_run(run: marks.Run) -> tuple[int, int]:
    """Returns the span whose derived rows depend on whether this run is marked."""
    return run.start - pauses.PAUSE_MS, run.last + marks.SETTLING_MS
