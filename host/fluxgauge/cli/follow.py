"""`fluxgauge follow`."""

from contextlib import suppress
from typing import Annotated

from typer import Argument, Exit, Option

from ..errors import FluxgaugeError
from . import output
from .options import DEFAULT_SITE, Json, SitePath
from .site import log_to_terminal, stop_cleanly_on_signals


def follow(
    loggers: Annotated[
        list[str] | None,
        Argument(metavar="LOGGER", help="Loggers of the site file; all by default."),
    ] = None,
    once: Annotated[bool, Option("--once", help="Store what is there now, and end.")] = False,
    accept_header: Annotated[
        bool, Option("--accept-header", help="Go on after a header has changed.")
    ] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Correct and store a logger's rows as its files grow.

    It runs until it is stopped. `serve` does this too.

    Example: fluxgauge follow roof
    """
    from ..following.service import Following
    from ..site.site_file import load_site

    following = Following(load_site(site), loggers, once=once, accept_header=accept_header)
    log_to_terminal()
    stop_cleanly_on_signals()
    try:
        with suppress(KeyboardInterrupt), following:
            following.wait()
    except FluxgaugeError:
        raise Exit(1) from None  # the log has named the cause
    if as_json:
        output.emit({"stored": following.stored})
    else:
        output.show(("Gauge", ">New records"), following.stored.items())
