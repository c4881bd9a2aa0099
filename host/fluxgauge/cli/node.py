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
    name="node",
    cls=Listing,
    no_args_is_help=True,
    help="Install, check, update and configure nodes.",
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
    debug: Annotated[bool, Option("--debug", help="Keep names and lines for tracebacks.")] = False,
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
        load_site(site),
        node,
        port,
        force=force,
        debug=debug,
        progress=lambda stage: output.tell(f"{stage}..."),
    )
    output.warn(done.warnings)
    if as_json:
        output.emit(done)
        return
    what = "Upgraded, keeping journal and calibration" if done.upgraded else "Installed"
    output.say(f"{what}: {done.files} files verified on {node}. Next: fluxgauge node check")


@app.command()
def check(
    port: Port = "auto",
    shorted: Annotated[
        bool, Option("--shorted", help="The thermopile's leads are joined.")
    ] = False,
    bath: Annotated[bool, Option("--bath", help="The thermocouples share a stirred bath.")] = False,
    bath_c: Annotated[float | None, Option(metavar="CELSIUS", help="And its temperature.")] = None,
    seconds: Annotated[int, Option(help="For how long to average in those tests.")] = 20,
    report: Annotated[Path | None, Option(metavar="R.md", help="Write a report for a bug.")] = None,
    as_json: Json = False,
) -> None:
    """Read a board's sensors over USB, and find wiring faults.

    It also tries the broker. It exits with 1 if anything is amiss.

    Example: fluxgauge node check --port /dev/ttyUSB0
    """
    from fluxgauge_protocol.equations import ZERO_CELSIUS

    from ..nodes import check as checking

    found = checking.check(
        port, shorted=shorted, bath=bath, bath_c=bath_c, seconds=seconds, report=report
    )
    if as_json:
        output.emit(found)
        raise Exit(int(bool(found.problems)))
    rows = [
        (name, output.number(value, ".5g"), _UNITS[name])
        if name in _UNITS
        else (name, output.number(value and value - ZERO_CELSIUS, ".2f"), "°C")
        for name, value in found.values.items()
    ]
    link = [("Wi-Fi", found.rssi, "dBm"), ("Handshake", found.handshake_ms, "ms")]
    link.append(("Free memory", found.heap and found.heap // 1024, "KiB"))
    output.say(f"{found.node} of {found.site}, firmware {found.firmware}\n")
    output.show(("Sensor", ">Reading", "Unit"), [*rows, *link])
    if found.offsets:
        output.say()
        output.show(
            ("Sensor", ">Offset", ">Noise", "Unit"),
            ((o.sensor, f"{o.offset:+.2f}", f"{o.noise:.2f}", o.unit) for o in found.offsets),
        )
    output.say("\n" + ("\n".join(found.problems) or "Nothing is amiss."))
    raise Exit(int(bool(found.problems)))


@app.command()
def update(
    nodes: Annotated[list[str] | None, Argument(metavar="[NODE]...", help="Default: all.")] = None,
    via: Annotated[
        str | None, Option(metavar="HOST[:PORT]", help="The broker that the nodes are leaving.")
    ] = None,
    wait: Annotated[
        float, Option(min=1, metavar="SECONDS", help="How long a node may be silent.")
    ] = 120,
    trial: Annotated[
        int | None,
        Option(min=5, max=86400, metavar="SECONDS", help="How long it waits for a receipt."),
    ] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Send the firmware and settings over the network.

    Nodes go one at a time, and a failure stops the rest. Each keeps the update only after a receipt
    from the bridge, so `fluxgauge serve` must be running. It exits with 1 unless all are up to
    date.

    Example: fluxgauge node update g1 g2
    """
    from ..nodes import update as updating
    from ..site.site_file import load_site

    with output.progress_by_name() as shown:
        done = updating.update(
            load_site(site), nodes or (), via=via, wait=wait, trial_s=trial, progress=shown
        )
    if as_json:
        output.emit({"nodes": done})
    else:
        rows = (
            (one.node, one.state.replace("_", " "), one.firmware, one.detail or "") for one in done
        )
        output.show(("Node", "State", "Firmware", ""), rows)
    raise Exit(int(any(one.state not in ("updated", "current") for one in done)))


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
