"""The command line: it parses, calls the library and prints.

Each command imports what it needs when it runs, so that `--help` and `status` start at once.
"""

import atexit
import contextlib
import ctypes
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from .. import __version__
from ..errors import FluxgaugeError
from . import (
    correct,
    demo,
    exchange,
    fit,
    follow,
    gauge,
    inspect,
    keys,
    node,
    output,
    plant,
    revisions,
    runs,
    setup,
    site,
    status,
    store,
    stored,
)
from .listing import Listing
from .maps import commands as maps

app = typer.Typer(
    cls=Listing,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_TASKS: dict[str, list[Callable[..., None] | typer.Typer]] = {
    "Try it": [demo.demo],
    "Calibrate from logger files": [inspect.inspect, fit.fit, correct.correct],
    "Run a site": [
        site.init,
        site.serve,
        follow.follow,
        status.status,
        plant.doctor,
        gauge.app,
        setup.setup,
        node.app,
        keys.app,
        node.weather_app,
    ],
    "Mark and report test runs": [runs.app],
    "Keep its gauges calibrated": [
        revisions.push,
        revisions.rollback,
        revisions.history,
        stored.drift,
    ],
    "Work with stored records": [
        exchange.import_,
        exchange.export,
        stored.recompute,
        site.set_aside,
        store.app,
    ],
    "Back a site up": [site.backup, site.restore],
    "Set up a plant's servers": [plant.provision, plant.grafana_app],
    "Map the flux": [maps.app],
}
for _task, _commands in _TASKS.items():
    for _command in _commands:
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, rich_help_panel=_task)
        else:
            _name = _command.__name__.rstrip("_").replace("_", "-")
            app.command(_name, rich_help_panel=_task)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        output.say(f"fluxgauge {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Low-flux correction for water-cooled heat flux gauges.

    Start with: fluxgauge demo
    """


# For glibc's mallopt, by the numbers in its malloc.h.
_MALLOC_SETTINGS = {
    -8: 1,  # M_ARENA_MAX. With a heap for each thread, a fit cannot use what the readers freed.
    -3: 16 << 20,  # M_MMAP_THRESHOLD. Smaller blocks are reused, and not mapped anew.
    -1: 64 << 20,  # M_TRIM_THRESHOLD. So much free memory is kept for that.
}


def _tune_process() -> None:
    """Settings that suit a command, and that the library must not force on a program."""
    # Imports make many objects and no garbage, so searching them often, or at exit, is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our matrices are narrow, and BLAS's threads spend longer waiting than working on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library may have no such settings
            for setting, value in _MALLOC_SETTINGS.items():
                ctypes.CDLL(None).mallopt(setting, value)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no σ
    _tune_process()
    try:
        app()
    except FluxgaugeError as error:
        output.tell(f"Error: {error}")
        sys.exit(1)
    except MemoryError:
        output.tell("Error: not enough memory. Give fewer files or a shorter span.")
        sys.exit(1)
    except BrokenPipeError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
