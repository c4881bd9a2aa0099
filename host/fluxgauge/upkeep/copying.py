"""Copies a site's history from SQLite into InfluxDB."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..derived.follower import Follower
from ..derived.rebuild import derive
from ..derived.summaries import Summaries
from ..errors import InputError
from ..files import PathLike
from ..site.site_file import Site
from ..site.stores import open_store, sqlite_path
from ..store import schema
from ..store.sqlite import SqliteStore


@dataclass(frozen=True)
class Copied:
    source: Path
    stored: dict[str, int]  # by table
    refused: dict[str, int]  # by reason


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
        derive(site, [Follower(Summaries(site), new, contested=False)], old, (None, None))
    return Copied(path, dict(stored), dict(refused))
