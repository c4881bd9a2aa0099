"""The commands that change and list the calibrations that gauges run."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from ..readers.options import ReadOptions
from . import output
from .options import DEFAULT_SITE, NO_READ_OPTIONS, GaugeId, Json, SitePath, reads_files

if TYPE_CHECKING:
    from ..nodes.push import Pushed

Wait = Annotated[
    float, Option(metavar="SECONDS", min=0, max=3600, help="How long to wait for the node.")
]


def _described(pushed: "Pushed") -> str:
    what = f"revision {pushed.rev}" + (f" (as {pushed.restores})" if pushed.restores else "")
    if pushed.state == "applied":
        return f"{pushed.gauge} runs {what}."
    if pushed.state == "refused":
        return f"{pushed.gauge} refused {what} as {pushed.reason}: {pushed.detail}."
    return f"{pushed.gauge}: {what} is pending. {pushed.detail} The node takes it when it returns."


def _mention_recompute(done: list["Pushed"]) -> None:
    if any(pushed.state != "refused" and not pushed.restores for pushed in done):
        output.tell(
            "Stored records keep their flux. To correct them too, run `fluxgauge recompute`."
        )


def _finish(pushed: "Pushed", as_json: bool) -> None:
    output.warn(filter(None, [pushed.note]))
    if as_json:
        output.emit(pushed)
    else:
        output.say(_described(pushed))
        _mention_recompute([pushed])
    raise Exit(int(pushed.state == "refused"))


@reads_files
def push(
    calibration: Annotated[
        Path, Argument(metavar="CAL.json", help="A calibration, or a folder of them, from `fit`.")
    ],
    gauge: Annotated[
        str | None, Option(metavar="ID", help="By default, the one with its serial number.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Push it even if it is worse or unfit.")] = False,
    against: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Compare on these logger files, not on the store."),
    ] = None,
    wait: Wait = 10,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Send a calibration to its gauge.

    It signs the calibration, and waits until the node runs it.

    Exits with 0 if it is applied or pending. Example: fluxgauge push cal.json --gauge g1
    """
    from ..nodes import push as pushing
    from ..readers.calibration_file import read_calibration
    from ..readers.series import read_series
    from ..site.site_file import load_site

    loaded = load_site(site)

    def push_file(path: Path) -> "Pushed":
        candidate = read_calibration(path)
        target = loaded.gauge(gauge) if gauge else pushing.gauge_for(loaded, candidate, path)
        options = replace(reading, sensitivity=reading.sensitivity or target.sensitivity)
        series = read_series(against, options) if against else None
        return pushing.push(loaded, target.id, candidate, force=force, against=series, wait=wait)

    if not calibration.is_dir():
        _finish(push_file(calibration), as_json)
    paths = sorted(calibration.glob("*.json"))
    if gauge or against or not paths:
        raise InputError(
            f"{calibration}: a folder needs calibrations in it, and no --gauge or --against."
        )
    done, failed = [], {}
    for path in paths:
        try:
            done.append(push_file(path))
            output.warn(filter(None, [done[-1].note]))
            (output.tell if as_json else output.say)(_described(done[-1]))
        except InputError as error:
            failed[str(path)] = str(error)
            output.tell(f"Error: {error}")
    if as_json:
        output.emit({"pushed": done, "failed": failed})
    else:
        _mention_recompute(done)
    raise Exit(int(bool(failed) or any(pushed.state == "refused" for pushed in done)))


def rollback(
    gauge: GaugeId,
    to: Annotated[
        int | None, Option(metavar="REV", help="By default, the one that ran before.")
    ] = None,
    wait: Wait = 10,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """Send an earlier calibration to a gauge again.

    It goes out as a new revision.

    Example: fluxgauge rollback g1
    """
    from ..nodes import push as pushing
    from ..site.site_file import load_site

    _finish(pushing.rollback(load_site(site), gauge, to, wait=wait), as_json)


def history(
    gauges: Annotated[list[str] | None, Argument(metavar="GAUGE", help="All by default.")] = None,
    site: SitePath = DEFAULT_SITE,
    as_json: Json = False,
) -> None:
    """List the calibrations that were pushed, and their states.

    Example: fluxgauge history g1
    """
    from ..site import revisions
    from ..site.site_file import load_site

    entries = revisions.history(load_site(site), gauges)
    if as_json:
        output.emit({"revisions": entries})
    elif not entries:
        output.say("Nothing has been pushed.")
    else:
        output.show(
            ("Gauge", ">Rev", "State", "Pushed", "c0 to c3", ">RMSE", "Note"),
            (
                (
                    *(entry[key] for key in ("gauge", "rev", "state")),
                    entry["created"][:16],
                    " ".join(f"{value:.4g}" for value in entry["coefficients"] or ()),
                    output.number(entry["rmse"]),
                    entry["refusal"]
                    or (
                        entry["state"] == "unknown" and "the node runs it, and this folder lacks it"
                    )
                    or (entry["restores"] and f"restores {entry['restores']}")
                    or ("forced" if entry["forced"] else ""),
                )
                for entry in entries
            ),
        )
