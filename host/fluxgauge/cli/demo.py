"""`fluxgauge demo`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from ..readers.options import ReadOptions
from . import output
from .options import NO_READ_OPTIONS, Json, Page, reads_files
from .site import log_to_terminal, stop_cleanly_on_signals

if TYPE_CHECKING:
    from ..report.story import Story
    from ..simulator.weather import Weather
    from ..site.site_file import Site
    from ..web.server import LivePage

_FOLDER = "fluxgauge-demo"


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """Bars on a terminal, and a line for each stage in a log."""
    from rich.progress import Progress, TaskID

    console = output.console(stderr=True)
    tasks: dict[str, TaskID] = {}
    with Progress(console=console, disable=not console.is_terminal, refresh_per_second=4) as bars:

        def show(stage: str, share: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1)
                if not console.is_terminal:
                    output.tell(f"{stage}...")
            bars.update(tasks[stage], completed=share)

        yield show


def _print(story: "Story") -> None:
    from ..report.story import rmse

    groups = [(g.id, g.rev, [g]) for g in story.gauges] + [("all", "", story.gauges)]
    output.say("\nDaylight RMSE of the flux that the simulated gauges' nodes reported, W/m²:\n")
    output.show(
        ("Gauge", ">Revision", f">First {story.days[0]} days", f">Next {story.days[1]} days"),
        (
            (name, rev, *(output.number(rmse(g, later)) for later in (False, True)))
            for name, rev, g in groups
        ),
    )
    output.say(f"\nStored {story.stored} of {story.made} records. Plots: {story.page}")
    output.say(f"{story.run.verdict()} Its report: {story.run.page}")
    output.say("To watch the live page, run: fluxgauge demo --live")


def _play(site: "Site", days: "Weather | None", cpython: bool, as_json: bool) -> None:
    from ..simulator.demo import run_demo

    with _progress() as progress:
        story = run_demo(site, days, progress, cpython=cpython)
    output.warn(story.notes)
    if as_json:
        output.emit(story.summary())
    else:
        _print(story)
    if story.stored != story.made:
        raise Exit(1)


def _run_live(site: "Site", page: str | None, cpython: bool) -> int:
    from ..simulator.live import run_live

    def running(served: "LivePage") -> None:
        grafana = f" Grafana is at {site.grafana.url}" if site.grafana else ""
        output.tell(f"Running in real time until Ctrl-C.{grafana}")
        if served.url:
            output.tell(served.announcement())

    log_to_terminal()
    return run_live(site, running, page=page, cpython=cpython)


@reads_files
def demo(
    more_weather: Annotated[list[Path] | None, Argument(hidden=True, metavar="")] = None,
    folder: Annotated[
        Path | None, Option("--dir", metavar="DIR", help=f"Where its files go; {_FOLDER} if none.")
    ] = None,
    weather: Annotated[
        list[Path] | None,
        Option(metavar="FILE...", help="Measured SURFRAD days, in place of generated weather."),
    ] = None,
    site: Annotated[
        Path | None,
        Option(metavar="FILE", help="Feed the servers of a site from `init --simulated`."),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Then go on in real time, with the live page.")
    ] = False,
    page: Page = None,
    cpython: Annotated[bool, Option("--cpython", help="Run the firmware on CPython.")] = False,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Play the whole loop on simulated gauges.

    Eight gauges and a weather node run the real firmware. It ends with a test run under a beam.

    Example: fluxgauge demo --dir /tmp/demo
    """
    from ..simulator import nodes
    from ..simulator.demo import has_history, new_demo_site
    from ..simulator.weather import measured
    from ..site.site_file import load_site
    from ..web.guard import parse_address

    if more_weather and not weather:
        raise InputError(f"Give weather files after --weather: --weather {more_weather[0]}")
    if site and folder:
        raise InputError("Give only one of --site and --dir.")
    if page:
        parse_address(page)
    days = measured([*weather, *(more_weather or ())], reading) if weather else None
    played = load_site(site) if site else new_demo_site(folder or _FOLDER)
    runtime = (
        "MicroPython" if nodes.has_micropython() else "CPython, as MicroPython has no wheel here"
    )
    output.tell(
        f"{len(played.gauges)} simulated gauges and a weather node run the real firmware on "
        f"{'CPython' if cpython else runtime}. "
        f"The weather is {days.origin if days else 'generated'}."
    )
    stop_cleanly_on_signals()
    carries_on = live and has_history(played)
    if not carries_on:
        _play(played, days, cpython, as_json)
    if live:
        stored = _run_live(played, page, cpython)
        output.tell(f"Stopped. This bridge stored {stored} records in real time.")
        if as_json and carries_on:
            output.emit({"simulated": True, "records": {"stored": stored}})
