"""The options that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .. import instants
from ..errors import InputError
from ..readers.options import ROLES, ReadOptions, parse_columns, parse_utc_offset
from ..web import USUAL_ADDRESS

DEFAULT_SITE = Path("site.toml")
NO_READ_OPTIONS = ReadOptions()

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
SitePath = Annotated[
    Path, Option("--site", envvar="FLUXGAUGE_SITE", metavar="FILE", help="The site file.")
]
Page = Annotated[
    str | None,
    Option(
        envvar="FLUXGAUGE_PAGE",
        metavar="[HOST:]PORT",
        help=f"Where the live page listens; {USUAL_ADDRESS} by default.",
    ),
]
Files = Annotated[list[Path], Argument(metavar="FILE", help="Logger files, or folders of them.")]
GaugeId = Annotated[str, Argument(metavar="GAUGE", help="The gauge's id in the site file.")]
Gauges = Annotated[
    list[str] | None,
    Option("--gauge", metavar="ID", help="A gauge of the site. Repeatable; all by default."),
]
_WHEN = "an ISO 8601 time, UTC unless it names a zone, or an age such as 14d or 6h"
Since = Annotated[str | None, Option(metavar="TIME", help=f"Start of the span: {_WHEN}.")]
Until = Annotated[str | None, Option(metavar="TIME", help="End of the span.")]
AsRecorded = Annotated[
    bool, Option("--as-recorded", help="Each flux as it was stored, with no later calibration.")
]
RunName = Annotated[
    str | None,
    Option("--run", metavar="NAME", help="The span of a run, in place of the two above."),
]


def span_of(
    since: str | None, until: str | None, run: str | None, site: Path | None
) -> tuple[int | None, int | None]:
    if run is None:
        return instants.span(since, until)
    if since or until:
        raise InputError("Give either --run, or --since and --until.")
    from ..measurement import marks
    from ..site.site_file import load_site

    return marks.span_of(load_site(site or os.environ.get("FLUXGAUGE_SITE") or DEFAULT_SITE), run)


def _reading(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Reading files", **more)


def _read_options(
    column: Annotated[
        list[str] | None,
        _reading(f"A column's role: {', '.join(ROLES)}. Repeatable.", metavar="ROLE=NAME[:UNIT]"),
    ] = None,
    columns: Annotated[
        Path | None, _reading("A mapping from `inspect --save-columns`.", metavar="FILE")
    ] = None,
    sensitivity: Annotated[float | None, _reading("Factory constant, W/m² per mV.")] = None,
    dome_factor: Annotated[
        float | None, _reading("The pyrgeometer's k in Eq. 8; 4 by default.")
    ] = None,
    utc_offset: Annotated[
        str | None, _reading("The zone of times that name none: -6, +05:30.", metavar="HOURS")
    ] = None,
    timezone: Annotated[
        str | None, _reading("The same, with summer time: Europe/Madrid.", metavar="ZONE")
    ] = None,
    yearfirst: Annotated[bool, _reading("24/04/03 is 3 April 2024.", "--yearfirst")] = False,
    dayfirst: Annotated[bool, _reading("3/4/2024 is 3 April.", "--dayfirst")] = False,
    monthfirst: Annotated[bool, _reading("3/4/2024 is March 4.", "--monthfirst")] = False,
) -> ReadOptions:
    if dayfirst + monthfirst + yearfirst > 1:
        raise InputError("Give only one of --dayfirst, --monthfirst and --yearfirst.")
    saved = NO_READ_OPTIONS
    if columns:
        from ..readers.mapping_file import read_mapping

        saved = read_mapping(columns)
    return saved.overridden(
        parse_columns(column or []),
        sensitivity=sensitivity,
        dome_factor=dome_factor,
        utc_offset=None if utc_offset is None else parse_utc_offset(utc_offset),
        day_first=dayfirst if dayfirst or monthfirst else None,
        timezone=timezone,
        year_first=yearfirst or None,
    )


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options for reading files, gathered in its `reading` parameter."""
    shared = inspect.signature(_read_options).parameters

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        reading = _read_options(**{name: given.pop(name) for name in shared})
        command(reading=reading, **given)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
