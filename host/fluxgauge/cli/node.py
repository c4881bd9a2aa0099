"""`fluxgauge node` and `fluxgauge weather`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from ..readers.options import ReadOptions
from . import output
from .listing import Listing
from .options import DEFAULT_SITE, NO_READ_OPTIONS, Json, SitePath, reads_files
from .revisions import Wait
from .site import log_to_terminal, stop_cleanly_on_signals

app = Typer(
    name="node", cls=Listing, no_args_is_help=True, help="Install, check and configure nodes."
)
weather_app = Typer(
    name="weather", cls=Listing, no_args_is_help=True, help="Publish weather from a logger."
)

NodeId = Annotated[str, Argument(metavar="NODE", help="The node's id in the site file.")]
Port = Annotated[str, Option(help="The serial port, such as /dev/ttyUSB0 or COM3.")]
_UNITS = {"gauge_mv": "mV", "reference": "W/m²", "pir_net": "W/m²", "wind": "m/s", "humidity": "%"}


@app.command()
def install(
    node: NodeId,
    port: Port = "auto",
    force: Annotated[
        bool, Option("--force", help="Even if it holds another node's unsent records.")
    ] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Put the firmware and settings on a board over USB.

    Run it again to upgrade the board.

    Example: fluxgauge node install g1 --port /dev/ttyUSB0
    """
    from ..nodes import install as installing
    from ..site.site_file import load_site

    done = installing.install(
        load_site(site), node, port, force=force, progress=lambda stage: output.tell(f"{stage}...")
    )
    output.warn(done.warnings)
    if as_json:
        output.emit(done)
        return
    what = "Upgraded, keeping journal and calibration" if done.upgraded else "Installed"
    output.say(f"{what}: {done.files} files verified on {node}. Next: fluxgauge node check")


@app.command()
def check(port: Port = "auto", as_json: Json = False) -> None:
    """Read a board's sensors over USB, and find wiring faults.

    Exits with 1 if anything is. Example: fluxgauge node check --port /dev/ttyUSB0
    """
    from fluxgauge_protocol.equations import ZERO_CELSIUS

    from ..nodes import check as checking

    found = checking.check(port)
    if as_json:
        output.emit(found)
        raise Exit(int(bool(found.problems)))
    rows = [
        (name, output.number(value, ".5g"), _UNITS[name])
        if name in _UNITS
        else (name, output.number(value and value - ZERO_CELSIUS, ".2f"), "°C")
        for name, value in found.values.items()
    ]
    output.say(f"{found.node} of {found.site}, firmware {found.firmware}\n")
    output.show(("Sensor", ">Reading", "Unit"), [*rows, ("Wi-Fi", found.rssi, "dBm")])
    output.say("\n" + ("\n".join(found.problems) or "Nothing is amiss."))
    raise Exit(int(bool(found.problems)))


@app.command()
def configure(
    node: NodeId,
    sample_seconds: Annotated[float | None, Option(help="Time between samples.")] = None,
    record_seconds: Annotated[float | None, Option(help="Time that a record averages.")] = None,
    fast: Annotated[bool, Option("--fast", help="Ten records a second.")] = False,
    wait: Wait = 10,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Change a node's sampling over the network.

    What is not given is as in the site file.

    Example: fluxgauge node configure g1 --fast
    """
    from ..nodes import sampling
    from ..site.site_file import load_site

    quickest = sampling.FAST_SECONDS if fast else None
    done = sampling.configure(
        load_site(site),
        node,
        sample_seconds=quickest if sample_seconds is None else sample_seconds,
        record_seconds=quickest if record_seconds is None else record_seconds,
        wait=wait,
    )
    if as_json:
        output.emit(done)
    else:
        output.say(f"{node}: settings revision {done.rev} is {done.state}. {done.detail or ''}")
    raise Exit(int(done.state == "refused"))


@weather_app.command()
@reads_files
def follow(
    file: Annotated[Path, Argument(metavar="FILE", help="A file that a logger adds to.")],
    site: SitePath = DEFAULT_SITE,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Publish each new row of a weather logger's file.

    It runs until it is stopped.

    Example: fluxgauge weather follow Station_OneMin.dat --utc-offset -6
    """
    from ..following import weather_feed
    from ..site.site_file import load_site

    loaded = load_site(site)
    log_to_terminal()
    stop_cleanly_on_signals()
    with suppress(KeyboardInterrupt):
        weather_feed.follow(loaded, file, reading)
