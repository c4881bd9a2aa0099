"""`fluxgauge keys`."""

from typing import Annotated

from typer import Option, Typer

from . import output
from .listing import Listing
from .node import NodeId
from .options import DEFAULT_SITE, Json, SitePath

app = Typer(name="keys", cls=Listing, no_args_is_help=True, help="Replace the site's keys.")

_RELOAD = "`fluxgauge provision`, restart the broker"


def _next(steps: str, as_json: bool, **result: object) -> None:
    if as_json:
        output.emit(result | {"next": steps})
    else:
        output.say(f"The keys file has changed, so back it up. Next: {steps}")


@app.command()
def rotate(
    finish: Annotated[bool, Option("--finish", help="Forget the old master key.")] = False,
    force: Annotated[bool, Option("--force", help="Even if nodes still hold it.")] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Make a new master key, for `node update` to hand out.

    Example: fluxgauge keys rotate
    """
    from ..site import rotation
    from ..site.site_file import load_site

    loaded = load_site(site)
    plant = bool(loaded.broker.username)
    if finish:
        rotation.finish(loaded, force)
        steps = f"run {_RELOAD} and the bridges, and run `fluxgauge node update`."
        _next(steps if plant else "nothing.", as_json, waiting=[])
        return
    first = f"{_RELOAD}, and run " * plant
    steps = f"run {first}`fluxgauge node update`. Then run `fluxgauge keys rotate --finish`."
    _next(steps, as_json, waiting=rotation.begin(loaded))


@app.command()
def revoke(node: NodeId, site: SitePath = DEFAULT_SITE, as_json: Json = False) -> None:
    """Shut out a stolen board, and keep its id for another.

    Example: fluxgauge keys revoke g3
    """
    from ..site import rotation
    from ..site.site_file import load_site

    loaded = load_site(site)
    rotation.revoke(loaded, node)
    warning = "The board knows the Wi-Fi password, so change that too."
    if not loaded.broker.username:
        warning += " This broker has no accounts, so anyone on the network can send records."
    output.warn([warning])
    first = f"{_RELOAD}, and run " * bool(loaded.broker.username)
    _next(f"run {first}`fluxgauge node install {node}` on the new board.", as_json, node=node)
