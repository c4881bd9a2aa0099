"""Moves a site's history from SQLite into InfluxDB, and works its derived series out again."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import PathLike
from ..store import schema
from ..store.base import Store
from ..store.sqlite import SqliteStore
from .derived import Derivation, Follower
from .site import Site
from .stores import open_store, sqlite_path
from .summaries import Summaries


@dataclass(frozen=True)
class Copied:
    source: Path
    stored: dict[str, int]  # by table
    refused: dict[str, int]  # by reason


def derivations(site: Site) -> list[Derivation]:
    """Only Grafana reads the summaries, so a site on SQLite has none."""
    found: list[Derivation] = [Summaries(site)] if site.store.kind == "influxdb" else []
    if site.target:
        from .beam_series import BeamSeries

        found.append(BeamSeries(site, site.target))
    return found


def _derive(
    site: Site, followers: list[Follower], source: Store, start: int | None, end: int | None
) -> int:
    records, t = 0, schema.GAUGE.columns.index("t")
    for gauge in site.gauges:
        for rows in source.chunks(schema.GAUGE, {"node": gauge.id}, start, end):
            records += len(rows)
            for follower in followers:
                follower.touch(gauge.id, [row[t] for row in rows])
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
        return _derive(site, followers, store, start, end)


def copy_history(
    site: Site, source: PathLike | None = None, progress: Callable[[str], None] = lambda _: None
) -> Copied:
    """Copies an SQLite store, by default the site's own. It deletes nothing, and can be redone."""
    path = sqlite_path(site) if source is None else Path(source)
    if site.store.kind != "influxdb":
        raise InputError('Set kind = "influxdb" and url under [store] in the site file first.')
    if not path.is_file() or not path.stat().st_size:
        raise InputError(f"{path}: there is no SQLite store. Name one with --from.")
    stored: Counter[str] = Counter()
    refused: Counter[str] = Counter()
    with SqliteStore(path) as old, open_store(site) as new:
        for table in schema.TABLES:
            for tags in old.tag_sets(table):
                progress(f"{table.name} {' '.join(tags.values())}")
                for points in old.chunks(table, tags, None, None):
                    rows = [dict(zip(table.columns, point, strict=True)) for point in points]
                    reasons = new.write(table, rows)
                    stored[table.name] += len(rows) - len(reasons)
                    refused.update(reasons.values())
        progress("summaries")
        _derive(site, [Follower(Summaries(site), new, contested=False)], old, None, None)
    return Copied(path, dict(stored), dict(refused))
