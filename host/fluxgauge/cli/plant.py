"""The commands that set a plant's servers up, and check them."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from . import output
from .listing import Listing
from .options import DEFAULT_SITE, Json, SitePath

grafana_app = Typer(
    name="grafana",
    cls=Listing,
    no_args_is_help=True,
    help="Put the dashboards and alerts into Grafana.",
)


def provision(
    folder: Annotated[
        Path | None, Option("--dir", metavar="DIR", help="By default, plant beside the site file.")
    ] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Write the configuration for a plant's servers.

    It is for Mosquitto, InfluxDB, Grafana, Compose and systemd.

    Run it again after a change to the site file. It keeps the secrets that it has made.

    Example: fluxgauge provision
    """
    from ..plant import provision as library

    done = library.provision(site, folder)
    output.warn(done.warnings)
    if as_json:
        output.emit(done)
        return
    output.say(f"Wrote {done.folder}.")
    if done.new_secrets:
        output.say(f"New in the keys file, so back it up again: {', '.join(done.new_secrets)}.")
    if done.compose:
        where = f"--project-directory {shlex.quote(str(done.folder))}"
        output.say(f"Start it all: docker compose {where} up -d --build --force-recreate")
    output.say(f"The units for systemd are in {done.services[0].parent}. Then: fluxgauge doctor")


@grafana_app.command("provision")
def provision_grafana(site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Put the dashboards and alerts into a running Grafana.

    It makes or updates the data source and the folder too.

    Example: fluxgauge grafana provision
    """
    from ..plant import grafana_api
    from ..site.site_file import load_site

    done = grafana_api.provision_grafana(load_site(site))
    output.warn(done.warnings)
    if as_json:
        output.emit(done)
    else:
        output.say(f"{len(done.dashboards)} dashboards and {len(done.alerts)} alerts: {done.url}")


def doctor(site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Find the broken link between the nodes and Grafana.

    Example: fluxgauge doctor
    """
    from ..plant.doctor import examine

    findings = []
    for found in examine(site):
        findings.append(found)
        if not as_json:
            output.say(f"{found.state:8} {found.link:10} {found.detail}")
    broken = [found.link for found in findings if found.state == "broken"]
    if as_json:
        output.emit({"ok": not broken, "broken": broken, "links": findings})
    else:
        output.say(f"\nBroken: {', '.join(broken)}." if broken else "\nNo link is broken.")
    raise Exit(int(bool(broken)))
