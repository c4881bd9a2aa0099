"""The commands that look after the store."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from .. import instants
from . import output
from .listing import Listing
from .options import DEFAULT_SITE, Gauges, Json, Since, SitePath, Until

app = Typer(
    name="store",
    cls=Listing,
    no_args_is_help=True,
    help="Prune the store, or move it to InfluxDB.",
)


@app.command()
def copy(
    source: Annotated[
        Path | None, Option("--from", metavar="FILE", help="By default, the site's own series.db.")
    ] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Copy an SQLite store into the site's InfluxDB.

    It can be repeated, and deletes nothing.

    Example: fluxgauge store copy
    """
    from ..site.site_file import load_site
    from ..upkeep.copying import copy_history

    copied = copy_history(load_site(site), source, lambda what: output.tell(f"Copying {what}..."))
    output.warn(
        f"{count} rows are only in {copied.source}. {reason}."
        for reason, count in list(copied.refused.items())[:10]
    )
    if as_json:
        output.emit(copied)
    else:
        output.show(("Table", ">Rows copied"), copied.stored.items())
    raise Exit(int(bool(copied.refused)))


@app.command()
def summarize(
    since: Since = None, until: Until = None, site: SitePath = DEFAULT_SITE, as_json: Json = False
) -> None:
    """Compute the dashboards' series for imported records.

    These are the loss terms, the residuals and the beam.

    Example: fluxgauge store summarize --since 30d
    """
    from ..derived import rebuild
    from ..site.site_file import load_site

    records = rebuild.summarize(load_site(site), *instants.span(since, until))
    if as_json:
        output.emit({"records": records})
    else:
        output.say(f"Summarized {records} records.")


@app.command()
def prune(
    since: Since = None,
    until: Until = None,
    gauge: Gauges = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Count the rows, and delete nothing.")
    ] = False,
    compact: Annotated[bool, Option("--compact", help="Shrink the file afterwards.")] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Delete a span of an SQLite store.

    That cannot be undone, so take a backup first, and try --dry-run.

    Example: fluxgauge store prune --until 365d --dry-run
    """
    from ..site.site_file import load_site
    from ..upkeep import pruning

    start, end = instants.span(since, until)
    done = pruning.prune(
        load_site(site), start, end, gauge or None, dry_run=dry_run, compact=compact
    )
    if as_json:
        output.emit(done)
    elif done.rows:
        output.show(("Table", ">Rows to delete" if dry_run else ">Rows deleted"), done.rows.items())
    else:
        output.say("The span holds no rows.")


@app.command()
def accounts(site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Apply the site file's accounts to Compose's InfluxDB.

    Run it after changing database, username or reader under [store].

    Example: fluxgauge store accounts
    """
    from ..plant.influx_accounts import apply_accounts
    from ..site.site_file import load_site

    names = apply_accounts(load_site(site))
    if as_json:
        output.emit({"accounts": names})
    else:
        output.say(f"The database is there, for {' and '.join(names)}.")
