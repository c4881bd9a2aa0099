"""The commands that work on stored series."""

from typing import Annotated

from typer import Exit, Option

from .. import instants
from ..errors import InputError
from . import output
from .options import (
    DEFAULT_SITE,
    Gauges,
    Json,
    Since,
    SitePath,
    Until,
)

_DRIFT_CODES = {"refit": 3, "unknown": 4}


def drift(
    gauge: Gauges = None,
    since: Since = None,
    until: Until = None,
    offset_limit: Annotated[float, Option(min=0, help="Allowed flux at night, W/m².")] = 10.0,
    gain_limit: Annotated[float, Option(min=0, help="Allowed error in sunshine, %.")] = 2.0,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Say which gauges need a refit, and why.

    It judges by the last seven days.

    Exits with 3 if one does, or else with 4 if one cannot be judged. Example: fluxgauge drift
    """
    from ..recalibration.drift_check import check_drift
    from ..site.site_file import load_site

    start, end = instants.span(since, until)
    found = check_drift(
        load_site(site), gauge, start, end, offset_limit=offset_limit, gain_limit=gain_limit / 100
    )
    if as_json:
        output.emit({"gauges": found})
    else:
        output.show(
            ("Gauge", "State", ">Night, W/m²", ">Gain", "Reason"),
            (
                (
                    name,
                    d.state,
                    output.number(d.night_offset, "+.1f"),
                    output.number(d.gain_error, "+.1%"),
                    d.reason,
                )
                for name, d in found.items()
            ),
        )
    states = {result.state for result in found.values()}
    raise Exit(next((code for state, code in _DRIFT_CODES.items() if state in states), 0))


def recompute(
    gauge: Gauges = None,
    rev: Annotated[int | None, Option(help="By default, the running revision.")] = None,
    since: Since = None,
    until: Until = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Make a calibration count for earlier records.

    Reports, maps and exports then use it for that span. The records stay as they were stored.

    Example: fluxgauge recompute --gauge g1 --rev 2 --since 2026-06-01
    """
    from ..recalibration import recompute as recomputing
    from ..site.site_file import load_site

    loaded, span = load_site(site), instants.span(since, until)
    done, failed = [], {}
    named = [loaded.gauge_or_retired(name).id for name in gauge or ()]
    for name in dict.fromkeys(named or (one.id for one in loaded.chosen(None))):
        try:
            done.append(result := recomputing.recompute(loaded, name, rev, *span))
        except InputError as error:
            failed[name] = str(error)
            output.tell(f"Error: {error}")
            continue
        output.warn(result.warnings)
        others = f", and left {result.skipped} of another serial number" * bool(result.skipped)
        (output.tell if as_json else output.say)(
            f"{name}: corrected {result.records} records with revision {result.rev}{others}. It "
            f"counts from {result.since or 'the beginning'} until {result.until} "
            f"(change {result.change})."
        )
    if as_json:
        output.emit({"recomputed": done, "failed": failed})
    raise Exit(int(bool(failed)))
