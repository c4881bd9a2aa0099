"""The commands that work on stored series."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .. import instants
from ..errors import InputError
from ..readers.options import ReadOptions
from . import output
from .options import (
    DEFAULT_SITE,
    NO_READ_OPTIONS,
    Files,
    Gauges,
    Json,
    Since,
    SitePath,
    Until,
    reads_files,
)

_DRIFT_CODES = {"refit": 3, "unknown": 4}


def drift(
    gauge: Gauges = None,
    since: Since = None,
    until: Until = None,
    offset_limit: Annotated[float, Option(min=0, help="Allowed flux at night, W/m².")] = 10.0,
    gain_limit: Annotated[float, Option(min=0, help="Allowed error in sunshine, %.")] = 2.0,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Say which gauges need a refit, and why.

    It judges by the last seven days.

    Exits with 3 if one does, or else with 4 if one cannot be judged. Example: fluxgauge drift
    """
    from ..archive.drift_check import check_drift
    from ..site.site_file import load_site

    start, end = instants.span(since, until)
    found = check_drift(
        load_site(site), gauge, start, end, offset_limit=offset_limit, gain_limit=gain_limit / 100
    )
    if as_json:
        output.emit({"gauges": found})
    else:
        output.show(
            ("Gauge", "State", ">Night, W/m²", ">Gain", "Reason"),
            (
                (
                    name,
                    d.state,
                    output.number(d.night_offset, "+.1f"),
                    output.number(d.gain_error, "+.1%"),
                    d.reason,
                )
                for name, d in found.items()
            ),
        )
    states = {result.state for result in found.values()}
    raise Exit(next((code for state, code in _DRIFT_CODES.items() if state in states), 0))


def recompute(
    gauge: Gauges = None,
    rev: Annotated[int | None, Option(help="By default, the running revision.")] = None,
    since: Since = None,
    until: Until = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Correct stored records again, and keep the originals.

    Example: fluxgauge recompute --gauge g1 --rev 2
    """
    from ..archive import recompute as recomputing
    from ..site.site_file import load_site

    loaded, span = load_site(site), instants.span(since, until)
    done, failed = [], {}
    for chosen in loaded.chosen(gauge):
        try:
            done.append(result := recomputing.recompute(loaded, chosen.id, rev, *span))
        except InputError as error:
            failed[chosen.id] = str(error)
            output.tell(f"Error: {error}")
            continue
        others = f", and left {result.skipped} of another serial number" * bool(result.skipped)
        text = (
            f"{chosen.id}: corrected {result.records} records with revision {result.rev}{others}."
        )
        (output.tell if as_json else output.say)(text)
    if as_json:
        output.emit({"recomputed": done, "failed": failed})
    raise Exit(int(bool(failed)))


@reads_files
def import_(
    files: Files,
    gauge: Annotated[
        str | None, Option(metavar="ID", help="Whose they are. Not needed for an export.")
    ] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Bring logger files or exports into the store.

    Example: fluxgauge import logs/ --gauge g1 --utc-offset -6
    """
    from ..archive import export_reader, importing
    from ..readers.loading import expand
    from ..readers.series import read_series
    from ..site.site_file import load_site

    loaded, paths, skipped = load_site(site), expand(files), 0
    if all(map(export_reader.is_export, paths)):
        tables = (table for path in paths for table in export_reader.read_export(path))
        stored = importing.restore(loaded, tables, gauge)
    elif gauge is None:
        raise InputError("Say whose files these are with --gauge ID.")
    else:
        sensitivity = reading.sensitivity or loaded.gauge(gauge).sensitivity
        series = read_series(paths, replace(reading, sensitivity=sensitivity))
        output.warn(series.notes)
        result = importing.import_series(loaded, gauge, series)
        stored, skipped = {gauge: result.stored}, result.skipped
    if as_json:
        output.emit({"stored": stored, "skipped": skipped})
        return
    for node, count in stored.items():
        output.say(f"{node}: stored {count} records.")
    if skipped:
        output.say(f"Left out {skipped} rows whose time already has a record.")


def export(
    out: Annotated[Path, Option("-o", "--output", metavar="OUT", help="A .csv or .parquet file.")],
    gauge: Gauges = None,
    weather: Annotated[bool, Option("--weather", help="The weather, not the gauges.")] = False,
    recomputed: Annotated[
        int | None, Option(metavar="REV", help="Add what `recompute` made with this revision.")
    ] = None,
    since: Since = None,
    until: Until = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Write stored records to a file.

    Example: fluxgauge export --gauge g1 --since 7d -o g1.csv
    """
    from ..archive import exporting
    from ..report.series_file import write_series
    from ..site.site_file import load_site

    loaded, span = load_site(site), instants.span(since, until)
    if weather:
        rows = write_series(out, exporting.weather_tables(loaded, *span))
    else:
        rows = write_series(out, exporting.gauge_tables(loaded, gauge, *span, recomputed))
    if as_json:
        output.emit({"output": out, "rows": rows})
    else:
        output.say(f"Wrote {rows} rows to {out}.")
