"""The commands that change a site's gauges."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from .. import instants
from . import output
from .listing import Listing
from .options import DEFAULT_SITE, GaugeId, Json, SitePath

app = Typer(
    name="gauge", cls=Listing, no_args_is_help=True, help="Add, rename, swap and retire gauges."
)

Serial = Annotated[str, Option(help="The gauge's serial number.")]
Sensitivity = Annotated[float, Option(help="Its factory constant, W/m² per mV.")]


def _done(site: Path, gauge: str, what: str, as_json: bool) -> None:
    from ..site.site_file import load_site

    loaded = load_site(site)
    steps = ["restart `fluxgauge serve` (at a plant, after `fluxgauge provision`)"]
    if gauge in loaded.nodes and gauge not in loaded.followed:
        steps.append(f"run `fluxgauge node install {gauge}`")
    if as_json:
        output.emit({"gauge": gauge, "next": steps})
    else:
        output.say(f"{what}\nNext: {', and '.join(steps)}.")


@app.command()
def add(
    gauge: Annotated[str, Argument(metavar="ID", help="An id that the site has never used.")],
    serial: Serial,
    sensitivity: Sensitivity,
    x: Annotated[
        float | None, Option(help="Metres right of the target's lower left corner.")
    ] = None,
    y: Annotated[float | None, Option(help="Metres above it.")] = None,
    name: Annotated[str | None, Option(help="A name for certificates and exports.")] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Add a gauge to the site file.

    Example: fluxgauge gauge add g9 --serial 12345 --sensitivity 923.73 --x 0.5 --y 0.5
    """
    from ..site.creation import checked_gauge
    from ..site.editing import add_gauge

    given = {
        "id": gauge,
        "serial": serial,
        "sensitivity": sensitivity,
        "x": x,
        "y": y,
        "name": name,
    }
    add_gauge(site, checked_gauge(given, "The new gauge"))
    _done(site, gauge, f"Added {gauge}.", as_json)


@app.command()
def rename(
    gauge: GaugeId,
    new: Annotated[str, Argument(metavar="NEW", help="Its new id.")],
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Give a gauge another id. Its history follows it.

    Example: fluxgauge gauge rename g1 north
    """
    from ..site.editing import rename_gauge

    rename_gauge(site, gauge, new)
    _done(
        site,
        new,
        f"{gauge} is now {new}. Until its node is installed again, that sends as {gauge}.",
        as_json,
    )


@app.command()
def swap(
    gauge: GaugeId,
    serial: Serial,
    sensitivity: Sensitivity,
    at: Annotated[
        str | None, Option(metavar="TIME", help="When it was swapped; now by default.")
    ] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Put another gauge on a node.

    The old gauge's records and calibrations stay, and are never taken for the new one's.

    Example: fluxgauge gauge swap g1 --serial 12399 --sensitivity 911.2
    """
    from ..site.editing import swap_gauge

    swap_gauge(site, gauge, serial, sensitivity, None if at is None else instants.parse(at))
    _done(
        site,
        gauge,
        f"{gauge} is now serial number {serial}, which needs a calibration of its own.",
        as_json,
    )


@app.command()
def retire(gauge: GaugeId, site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Take a gauge out of service, and keep its history.

    Example: fluxgauge gauge retire g1
    """
    from ..site.editing import retire_gauge

    retire_gauge(site, gauge)
    _done(
        site,
        gauge,
        f"Retired {gauge}. Its records can still be exported, and its files imported.",
        as_json,
    )
