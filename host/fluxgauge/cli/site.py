"""The commands that set a site up and run it."""

import logging
import signal
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .. import instants
from ..web import USUAL_ADDRESS
from . import output
from .options import DEFAULT_SITE, Json, Page, SitePath


def init(
    where: Annotated[
        Path | None, Argument(metavar="PATH", help="The site file, or its folder.")
    ] = None,
    name: Annotated[str | None, Option(help="The site's name. By default, the folder's.")] = None,
    gauge: Annotated[
        list[str] | None,
        Option(metavar="ID,SERIAL,SENSITIVITY[,X,Y]", help="A gauge to add. Repeatable."),
    ] = None,
    plant: Annotated[
        bool, Option("--plant", help="For Mosquitto, InfluxDB and Grafana on this computer.")
    ] = False,
    simulated: Annotated[
        bool, Option("--simulated", help="With the eight gauges that `demo --site` plays.")
    ] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Write a new site file and its keys.

    Example: fluxgauge init --name tower --gauge g1,12345,923.73,0.5,0.5
    """
    from ..site.creation import PLANT, create_site, parse_gauge
    from ..site.keys import keys_path

    path = where or site
    path = path / DEFAULT_SITE if path.is_dir() or not path.suffix else path
    gauges = [parse_gauge(text) for text in gauge or ()]
    sections = {"hardware": {"board": "pico_w"}} | (PLANT if plant else {})
    if simulated:
        from ..simulator import demo_site

        gauges += demo_site.simulated_gauges()
        sections["target"] = demo_site.TARGET_FILE
    made = create_site(path, name, gauges, sections)
    if simulated:
        demo_site.write_target(made.folder)
    if as_json:
        output.emit({"site": path, "keys": keys_path(made), "name": made.name})
        return
    output.say(f"Wrote {path}. Its secrets are in {made.keys} beside it: back that file up.")
    first = "" if made.gauges else "add your gauges to it, and "
    output.say(f"Next: {first}run `fluxgauge {'provision' if plant else 'serve'}`.")


def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="The backup to write.")],
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Write the whole site to one file, also while it runs.

    The file holds the site's keys, so keep it as private as those.

    Example: fluxgauge backup tower-2026-06-01.zip
    """
    from ..upkeep import backup as backups

    done = backups.backup(site, file)
    output.warn(done.notes)
    if as_json:
        output.emit(done)
    else:
        output.say(f"Wrote {done.site} to {file}. It holds the site's keys, so keep it private.")


def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="A file from `backup`.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder for the site.")],
    as_json: Json = False,
) -> None:
    """Check a backup, and make a working site of it.

    Example: fluxgauge restore tower-2026-06-01.zip tower
    """
    from ..upkeep import backup as backups

    done = backups.restore(file, folder)
    output.warn(done.notes)
    if as_json:
        output.emit(done)
    else:
        output.say(f"Restored {done.site}, as it was at {done.time}, to {folder}.")
        output.say(
            "Next: stop any bridge of the old folder, and run `fluxgauge serve` in this one."
        )


class _Printable(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return output.printable(super().format(record))


def log_to_terminal() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Printable("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger("fluxgauge").handlers = [handler]
    logging.getLogger("fluxgauge").setLevel(logging.INFO)


def stop_cleanly_on_signals() -> None:
    """Makes a service manager's stop, or a closed terminal, act like Ctrl-C."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, signal.default_int_handler)


def serve(
    site: SitePath = DEFAULT_SITE,
    name: Annotated[str | None, Option(help="This bridge's name. By default, the host's.")] = None,
    page: Page = None,
    no_page: Annotated[bool, Option("--no-page", help="Serve no live page.")] = False,
    as_json: Json = False,
) -> None:
    """Store what the nodes send, and serve the live page.

    It runs until it is stopped.

    Example: fluxgauge serve --site tower/site.toml
    """
    from ..bridge.service import Bridge
    from ..site.site_file import load_site

    loaded = load_site(site)
    broker = loaded.broker
    log_to_terminal()
    stop_cleanly_on_signals()
    bridge = Bridge(loaded, name)
    live = None
    if not no_page:
        from ..web.server import LivePage

        live = LivePage(loaded, page or USUAL_ADDRESS, bridge.is_busy)
    with suppress(KeyboardInterrupt), bridge, ExitStack() as stack:
        if served := [logger.id for logger in loaded.loggers if logger.served]:
            from ..following.service import Following

            stack.enter_context(Following(loaded, served))
        if live:
            stack.enter_context(live)
        kind = "embedded broker" if broker.embedded else "broker"
        output.tell(f"Serving {loaded.name} with the {kind} at {broker.host}:{broker.port}.")
        if live and live.url:
            output.tell(live.announcement())
        bridge.wait()
    if as_json:
        output.emit(bridge.counters)
    else:
        output.say(f"Stored {bridge.counters.stored}, set aside {bridge.counters.set_aside}.")


def set_aside(
    replay: Annotated[bool, Option("--replay", help="First try to store them again.")] = False,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """List the messages that could not be stored, and why.

    Example: fluxgauge set-aside --replay
    """
    from ..bridge.ingest import Ingest
    from ..site.site_file import load_site
    from ..site.stores import open_set_aside, open_store

    loaded, replayed = load_site(site), 0
    with closing(open_set_aside(loaded)) as aside:
        if replay:
            with open_store(loaded) as store:
                replayed = Ingest(loaded, store, aside).replay()
        rows = [(*row[:3], instants.iso(row[3])) for row in aside.summary()]
    if as_json:
        keys = ("topic", "reason", "count", "last")
        output.emit(
            {"replayed": replayed, "messages": [dict(zip(keys, r, strict=True)) for r in rows]}
        )
        return
    if replay:
        output.say(f"Stored {replayed} that had been set aside.")
    if rows:
        output.show(("Topic", "Reason", ">Count", "Last"), rows)
    else:
        output.say("Nothing is set aside.")
