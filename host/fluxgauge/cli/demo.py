"""`fluxgauge demo`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from ..readers.options import ReadOptions
from . import output
from .options import NO_READ_OPTIONS, Json, reads_files
from .site import stop_cleanly_on_signals

if TYPE_CHECKING:
    from ..report.story import Story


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
    output.say(f"Try: fluxgauge history --site {story.folder / 'site.toml'}")


@reads_files
def demo(
    more_weather: Annotated[list[Path] | None, Argument(hidden=True, metavar="")] = None,
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where its files go.")] = Path(
        "fluxgauge-demo"
    ),
    weather: Annotated[
        list[Path] | None,
        Option(metavar="FILE...", help="Measured SURFRAD days, in place of generated weather."),
    ] = None,
    cpython: Annotated[bool, Option("--cpython", help="Run the firmware on CPython.")] = False,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Play the whole loop on eight simulated gauges that run the real firmware.

    Example: fluxgauge demo --dir /tmp/demo
    """
    from ..simulator import nodes
    from ..simulator.demo import run_demo
    from ..simulator.weather import measured

    if more_weather and not weather:
        raise InputError(f"Give weather files after --weather: --weather {more_weather[0]}")
    days = measured([*weather, *(more_weather or ())], reading) if weather else None
    runtime = (
        "MicroPython" if nodes.has_micropython() else "CPython, as MicroPython has no wheel here"
    )
    output.tell(
        "Eight simulated gauges and a weather node run the real firmware on "
        f"{'CPython' if cpython else runtime}. "
        f"The weather is {days.origin if days else 'generated'}."
    )
    stop_cleanly_on_signals()
    with _progress() as progress:
        story = run_demo(folder, days, progress, cpython=cpython)
    output.warn(story.notes)
    if as_json:
        output.emit(story.summary())
    else:
        _print(story)
    raise Exit(int(story.stored != story.made))
