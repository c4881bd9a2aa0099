"""`fluxgauge import` and `export`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ..errors import InputError
from ..readers.options import ReadOptions
from . import output
from .options import (
    DEFAULT_SITE,
    NO_READ_OPTIONS,
    Gauges,
    Json,
    RunName,
    Since,
    SitePath,
    Until,
    reads_files,
    span_of,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..site.site_file import Site

_INTERRUPTED = 130


def _import(
    site: "Site", files: list[Path], gauge: str | None, reading: ReadOptions
) -> dict[str, Any]:
    from ..exchange import export_reader, importing
    from ..readers.loading import expand
    from ..store.schema import IMPORTED

    paths = expand(files)
    with output.progress("Importing") as progress:
        if all(map(export_reader.is_export, paths)):
            return vars(importing.import_exports(site, paths, gauge, progress)) | {
                "skipped": 0,
                "weather": 0,
            }
        if gauge is None:
            raise InputError("Say whose files these are with --gauge ID.")
        from ..readers.parts import read_parts

        own = site.gauge_or_retired(gauge)
        if logger := next((one for one in site.loggers if one.id == own.logger), None):
            given = {
                n: getattr(reading, n)
                for n in ("sensitivity", "utc_offset", "timezone", "day_first")
            }
            reading = logger.reading(own).overridden(
                reading.columns, **given, year_first=reading.year_first or None
            )
        sensitivity = reading.sensitivity or own.sensitivity
        parts = read_parts(paths, replace(reading, sensitivity=sensitivity), signal_alone=True)
        done = importing.import_parts(site, gauge, parts, list(map(str, paths)), progress)
    replaced = {gauge: done.replaced, IMPORTED: done.replaced_references}
    return {
        "stored": {gauge: done.stored},
        "replaced": {node: count for node, count in replaced.items() if count},
        "skipped": done.skipped,
        "weather": done.weather,
        "notes": done.notes,
    }


def _undo(site: "Site", as_json: bool) -> None:
    from ..exchange.import_log import undo_import

    undone = undo_import(site)
    if as_json:
        output.emit(undone)
    else:
        output.say(
            f"Undid the import of {', '.join(undone.sources) or 'a series'} from {undone.time}."
        )
        output.say(f"Removed {undone.removed} rows, and put back {undone.restored}.")


@reads_files
def import_(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="Logger files or exports, or folders of them."),
    ] = None,
    gauge: Annotated[
        str | None, Option(metavar="ID", help="Whose they are. Not needed for an export.")
    ] = None,
    undo: Annotated[
        bool, Option("--undo", help="Take back the last import that changed the store.")
    ] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Bring logger files or exports into the store.

    Rows that it replaces are kept, so that --undo can put them back.

    Example: fluxgauge import logs/ --gauge g1 --utc-offset -6
    """
    from ..site.site_file import load_site

    if undo == bool(files):
        raise InputError("Give the files to import, or --undo alone.")
    if not files:
        _undo(load_site(site), as_json)
        return
    try:
        done = _import(load_site(site), files, gauge, reading)
    except KeyboardInterrupt:
        output.tell(
            "Interrupted. Rows that were stored by then stay. Run the same import to finish it, or "
            "`fluxgauge import --undo` to take them back."
        )
        raise Exit(_INTERRUPTED) from None
    output.warn(done["notes"])
    for node, count in done["replaced"].items():
        what = "rows of weather" if node.startswith("_") else f"records of {node}"
        output.warn(
            [
                f"Replaced {count} stored {what} that differed. `fluxgauge import --undo` puts "
                "them back."
            ]
        )
    if as_json:
        output.emit(done)
        return
    for node, count in done["stored"].items():
        output.say(f"{node}: stored {count} records.")
    if done["weather"]:
        output.say(f"Stored {done['weather']} rows of weather, for every gauge that lacks its own.")
    if done["skipped"]:
        output.say(f"Left out {done['skipped']} rows whose time already has a record.")


def _watched(
    tables: Iterable["pd.DataFrame"],
    nodes: list[str],
    parts: int,
    end: int,
    progress: Callable[[float], None],
) -> Iterator["pd.DataFrame"]:
    """Adds each table's node to `nodes`. The share that is done follows from the rows' times."""
    first = 0.0
    for table in tables:
        times = [1000 * table.index[at].timestamp() for at in (0, -1)]
        if table["node"].iloc[0] not in nodes:
            nodes.append(table["node"].iloc[0])
            first = times[0]
        progress((len(nodes) - 1 + min(1, (times[1] - first) / max(end - first, 1))) / parts)
        yield table


def export(
    out: Annotated[Path, Option("-o", "--output", metavar="OUT", help="A .csv or .parquet file.")],
    gauge: Gauges = None,
    weather: Annotated[bool, Option("--weather", help="The weather, not the gauges.")] = False,
    recomputed: Annotated[
        int | None, Option(metavar="REV", help="Add what `recompute` made with this revision.")
    ] = None,
    since: Since = None,
    until: Until = None,
    run: RunName = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Write stored records to a file.

    With no --gauge it writes all, those of retired gauges included.

    Example: fluxgauge export --gauge g1 --since 7d -o g1.csv
    """
    from ..exchange import exporting
    from ..files import refuse_to_overwrite
    from ..report.series_file import write_series
    from ..site.site_file import load_site

    refuse_to_overwrite(out, [])
    loaded, (start, end), nodes = load_site(site), span_of(since, until, run, site), list[str]()
    parts, newest = exporting.extent(loaded, gauge, weather)
    tables = (
        exporting.weather_tables(loaded, start, end)
        if weather
        else exporting.gauge_tables(loaded, gauge, start, end, recomputed)
    )
    with output.progress("Exporting") as progress:
        rows = write_series(
            out, _watched(tables, nodes, parts, min(newest, end or newest), progress)
        )
    if others := [node for node in nodes if node not in loaded.nodes and not weather and not gauge]:
        output.warn(
            [
                f"It also holds {', '.join(others)}, which the site file lists as retired or not "
                "at all."
            ]
        )
    if as_json:
        output.emit({"output": out, "rows": rows, "nodes": nodes})
    else:
        output.say(f"Wrote {rows} rows to {out}.")
