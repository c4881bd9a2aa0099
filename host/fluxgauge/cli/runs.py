"""`fluxgauge run`: marking test runs and events, and their reports."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from .. import instants
from ..errors import InputError
from . import output
from .listing import Listing
from .maps import shared
from .options import DEFAULT_SITE, AsRecorded, Gauges, Json, Since, SitePath, Until, span_of

if TYPE_CHECKING:
    from ..measurement.marks import Run

app = Typer(
    name="run", cls=Listing, no_args_is_help=True, help="Mark runs and events, and report on runs."
)

Name = Annotated[str, Argument(metavar="NAME", help="The name of the run or the event.")]
Note = Annotated[str, Option(metavar="TEXT", help="What was done, for the report.")]
Mirrors = Annotated[
    float | None, Option("--mirror-area", metavar="M2", help="Of the mirrors in use, in m².")
]


def _done(run: "Run", what: str, as_json: bool) -> None:
    if as_json:
        output.emit(run.described())
        return
    start, end = instants.iso(run.start), instants.iso(run.last)
    when = f"at {start}" if run.end in (None, run.start) else f"from {start} to {end}"
    output.say(f'{what} "{run.name}", {when}.')


@app.command()
def start(
    name: Name,
    note: Note = "",
    mirror_area: Mirrors = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Start a run now.

    Example: fluxgauge run start h12-alone --note "Heliostat 12" --mirror-area 8.5
    """
    from ..measurement.marks import add_run
    from ..site.site_file import load_site

    _done(add_run(load_site(site), name, note=note, mirror_m2=mirror_area), "Started", as_json)


@app.command()
def stop(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="It must be this run.")] = None,
    note: Note = "",
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """End the run that is going on.

    Example: fluxgauge run stop --note "Cloud at the end"
    """
    from ..measurement.marks import list_runs, stop_run
    from ..site.site_file import load_site

    loaded = load_site(site)
    if name and not any(run.name == name and run.end is None for run in list_runs(loaded)):
        raise InputError(f'No run "{name}" is going on. See `fluxgauge run list`.')
    _done(stop_run(loaded, note), "Stopped", as_json)


@app.command()
def add(
    name: Name,
    since: Since = None,
    until: Until = None,
    like: Annotated[
        str | None, Option(metavar="NAME", help="Take the span of a proposed run.")
    ] = None,
    event: Annotated[
        str | None, Option(metavar="KIND", help="Not a run, but: cleaning, recoating or other.")
    ] = None,
    gauge: Gauges = None,
    note: Note = "",
    mirror_area: Mirrors = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Mark a past run, or an event such as a cleaning.

    A run ends now unless --until is given. An event with no times is now.

    Example: fluxgauge run add noon --since 2026-06-01T11:40 --until 2026-06-01T12:10
    """
    from ..measurement.marks import add_run
    from ..site.site_file import load_site

    if like and (since or until):
        raise InputError("Give either --like, or --since and --until.")
    first, last = span_of(since, until, like, site)
    if first is None and (last is not None or not event):
        raise InputError("Give its start with --since. `fluxgauge run start` begins a run now.")
    if last is None and not event:
        last = instants.now()
    added = add_run(
        *(load_site(site), name, first, last),
        note=note,
        event=event,
        gauge_ids=gauge or (),
        mirror_m2=mirror_area,
    )
    _done(added, "Marked", as_json)


@app.command("list")
def list_(site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """List the runs and events, and the runs that are proposed.

    Example: fluxgauge run list
    """
    from ..measurement.marks import list_runs
    from ..site.site_file import load_site

    runs = list_runs(load_site(site))
    if as_json:
        output.emit({"runs": [run.described() for run in runs]})
    elif not runs:
        output.say("Nothing is marked. Start a run with `fluxgauge run start NAME`.")
    else:
        output.show(
            ("Name", "Kind", "Start", ">Length", "Gauges", "Note"),
            (
                (
                    *(run.name, run.kind, instants.iso(run.start)),
                    "going on" if run.end is None else instants.age(run.end - run.start),
                    *(" ".join(run.gauges) or "all", run.note),
                )
                for run in runs
            ),
        )


@app.command()
def remove(name: Name, site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Take a mark away. Its records stay.

    Example: fluxgauge run remove noon
    """
    from ..measurement.marks import remove_run
    from ..site.site_file import load_site

    _done(remove_run(load_site(site), name), "Removed the mark", as_json)


def _show(rows: list[list[str]]) -> None:
    output.show([rows[0][0], *(f">{heading}" for heading in rows[0][1:])], rows[1:])


@app.command()
def report(
    names: Annotated[
        list[str], Argument(metavar="NAME...", help="One run, or several to compare.")
    ],
    out: Annotated[
        Path | None, Option("-o", "--output", metavar="R.html", help="Write the page.")
    ] = None,
    target: Annotated[
        Path | None, Option(metavar="T.toml", help="The target file; by default, the site's.")
    ] = None,
    aperture: shared.Aperture = None,
    dni: Annotated[
        float | None, Option(metavar="W/M2", help="The mean DNI; by default, the stored one.")
    ] = None,
    mirror_area: Mirrors = None,
    one_aim: shared.OneAim = False,
    as_recorded: AsRecorded = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Report what was measured in a run, or compare several.

    Example: fluxgauge run report noon -o noon.html
    """
    from ..report import run_files
    from ..runs.summary import measure_run
    from ..site.site_file import load_site

    loaded = load_site(site)
    own = loaded.folder / loaded.target if loaded.target else None
    if aperture and not (target or own):
        raise InputError("An aperture is on a target. Name its file with --target.")
    shared.check_outputs([out], [target or own])
    file = target or (own if aperture else None)
    measure = partial(
        measure_run,
        target=shared.target_of(file, aperture) if file else None,
        dni=dni,
        mirror_m2=mirror_area,
        one_aim=one_aim,
        as_recorded=as_recorded,
    )
    runs = [measure(loaded, name) for name in dict.fromkeys(names)]
    if out:
        from ..report.run_page import write_run_report

        write_run_report(out, *runs)
    for found in runs:
        output.warn(f"{found.run.name}: " * (len(runs) > 1) + text for text in found.warnings)
    for note in dict.fromkeys(note for found in runs for note in found.notes):
        output.tell(note)
    if as_json:
        each = [run_files.summary(found) for found in runs]
        output.emit((each[0] if len(names) == 1 else {"runs": each}) | {"report": out})
        return
    if len(runs) > 1:
        _show(run_files.comparison(runs))
    else:
        for label, text in run_files.described(runs[0]).items():
            output.say(f"{label:<20}{text}")
        for at, statement in enumerate(runs[0].setup):
            output.say(f"{'' if at else 'Set-up':<20}{statement}")
        output.say()
        _show(run_files.gauge_table(runs[0]))
    if out:
        output.say(f"\nWrote {out}.")
