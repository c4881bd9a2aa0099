"""`fluxgauge fit`."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from .. import instants
from ..errors import InputError
from ..files import refuse_to_overwrite
from ..readers.options import ReadOptions
from . import output
from .options import (
    DEFAULT_SITE,
    NO_READ_OPTIONS,
    Gauges,
    Json,
    Since,
    SitePath,
    Until,
    reads_files,
)

if TYPE_CHECKING:
    from ..fitting.fit import Fit
    from ..site.site_file import Site

# A thread that parses needs Python only briefly, and by default waits 5 ms for it each time.
_THREAD_TURN_S = 0.0005


def _site(path: Path) -> "Site":
    from ..site.site_file import load_site  # a fit of files alone need not wait for this

    return load_site(path)


def _limit(given: str) -> tuple[str, float]:
    name, _, value = given.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(
            f'--limit "{given}" is not a name and a number. Write it like outlier_sigmas=8.'
        ) from None


def _save(fitted: "Fit", out: Path | None, report: Path | None) -> dict[str, Any]:
    from ..readers.calibration_file import write_calibration

    if out:
        write_calibration(out, fitted.calibration)
    if report:
        from ..report.certificate import write_certificate

        write_certificate(report, fitted)
    return fitted.calibration.model_dump() | {"output": out, "report": report}


def _print_one(result: dict[str, Any]) -> None:
    for source in result["sources"]:
        roles = ", ".join(f"{role}={column}" for role, column in source["columns"].items())
        output.say(f"{source['name']}: {source['rows']} rows. {roles}")
    for reason, rows in result["excluded"].items():
        output.say(f"  Excluded {rows}: {reason}")
    output.say()
    pairs = enumerate(zip(result["coefficients"], result["intervals"], strict=True))
    output.show(
        ("", ">Value", ">95% interval"),
        (
            (f"c{n}", f"{value:.5g}", f"{low:.5g} to {high:.5g}")
            for n, (value, (low, high)) in pairs
        ),
    )
    if extended := result["extended"]:
        values = " ".join(f"{value:.5g}" for value in extended["coefficients"])
        output.say(f"\nExtended model, c0 to c6: {values}")
    errors = "{uncorrected:.1f} uncorrected, {train:.1f} training, {test:.1f} held out"
    errors += "" if result["rmse"]["forward"] is None else ", {forward:.1f} on the last days"
    output.say(f"\nDaylight RMSE, W/m²: {errors.format(**result['rmse'])}.")
    applied = result["extended"] or result
    gain_u = math.sqrt(applied["covariance"][0][0]) / applied["coefficients"][0]
    beam_u = math.hypot(gain_u, applied["u_relative"], result["u_extrapolated"])
    output.say(f"Standard uncertainty under a beam: {beam_u:.1%}.")
    for note in result["notes"]:
        output.say(note)
    output.say(f"Verdict: {result['verdict']}.")
    written = " and ".join(str(result[key]) for key in ("output", "report") if result[key])
    output.say(f"Wrote {written}." if written else "Nothing was saved. Give -o CAL.json.")


def _print_many(results: dict[str, dict[str, Any]]) -> None:
    output.show(
        ("Gauge", "Verdict", ">c0", ">c1", ">c2", ">c3", ">RMSE before", ">Held out", "File"),
        (
            (
                gauge,
                result["verdict"],
                *(f"{value:.4g}" for value in result["coefficients"]),
                *(f"{result['rmse'][key]:.1f}" for key in ("uncorrected", "test")),
                result["output"],
            )
            for gauge, result in results.items()
        ),
    )


@reads_files
def fit(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="Logger files or folders. With none, the store is used."),
    ] = None,
    out: Annotated[
        Path | None,
        Option("-o", "--output", metavar="CAL.json", help="For several gauges, a folder."),
    ] = None,
    report: Annotated[
        Path | None,
        Option(metavar="R.html", help="Write a certificate. For several gauges, a folder."),
    ] = None,
    gauge: Gauges = None,
    site: SitePath = DEFAULT_SITE,
    since: Since = None,
    until: Until = None,
    name: Annotated[str | None, Option(help="The gauge's name, for the certificate.")] = None,
    serial: Annotated[str | None, Option(help="The gauge's serial number.")] = None,
    method: Annotated[
        str, Option(help="screened, or paper for plain least squares on alternate days.")
    ] = "screened",
    reference_uncertainty: Annotated[
        float, Option(metavar="PERCENT", help="The reference's standard uncertainty.")
    ] = 1.118,
    latitude: Annotated[
        float | None,
        Option(metavar="DEG", help="Degrees north, to look for tilt and grazing loss."),
    ] = None,
    longitude: Annotated[float | None, Option(metavar="DEG", help="Degrees east.")] = None,
    tilt: Annotated[
        float | None,
        Option(metavar="DEG", help="Of gauge and reference: 0 is level, and 90 is upright."),
    ] = None,
    azimuth: Annotated[
        float | None, Option(metavar="DEG", help="The way that they face: 180 is south.")
    ] = None,
    changed: Annotated[
        str | None,
        Option(metavar="WHICH", help="gauge or reference: the one that a change of gain is from."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Change a limit of a screening rule. Can be repeated."),
    ] = None,
    skip: Annotated[
        list[str] | None,
        Option(metavar="RULE", help="Switch a screening rule off. Can be repeated."),
    ] = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Fit a calibration to logger files or to stored records.

    With no files, it takes each gauge's last 30 days from the store.

    Example: fluxgauge fit logs/ --sensitivity 923.73 -o cal.json --report cal.html
    """
    from ..fitting import fit as fitting
    from ..readers.loading import expand
    from ..readers.parts import read_for_fit

    options: Any = {"method": method, "reference_uncertainty": reference_uncertainty / 100}
    options |= {"changed": changed, "limits": dict(map(_limit, limit or ())), "skip": skip or ()}
    options |= {key: v for key, v in (("tilt", tilt), ("azimuth", azimuth)) if v is not None}
    if (latitude, longitude) != (None, None):
        options |= {"latitude": latitude, "longitude": longitude}
    span = instants.span(since, until)
    if out and report and out.resolve() == report.resolve() and out.suffix:
        raise InputError("-o and --report name the same file. Give each its own.")
    if files:
        for path in filter(None, (out, report)):
            refuse_to_overwrite(path, expand(files))
        if gauge and len(gauge) > 1:
            raise InputError("Files are fitted one gauge at a time. Give one --gauge.")
        position = {}
        if gauge:
            loaded = _site(site)
            known, position = loaded.gauge(gauge[0]), loaded.position
            options = loaded.plane(known) | options
            name, serial = name or known.name or known.id, serial or known.serial
            reading = replace(reading, sensitivity=reading.sensitivity or known.sensitivity)
        sys.setswitchinterval(_THREAD_TURN_S)
        series = read_for_fit(files, reading, *span).of_gauge(name, serial)
        output.warn(series.notes)
        fitted = fitting.fit(series, **(position if series.zoned else {}) | options)
    else:
        from ..recalibration.refit import fit_site

        fits = fit_site(_site(site), gauge, *span, **options)
        if len(gauge or ()) != 1 and not (out and out.suffix == ".json"):
            _each_gauge(fits, out, report, as_json)
            return
        (_, only), *others = fits
        if others:
            raise InputError(f"{out} can hold one gauge. Give --gauge ID, or a folder to -o.")
        if isinstance(only, InputError):
            raise only
        fitted = only
    output.warn(fitted.calibration.warnings)
    (output.emit if as_json else _print_one)(_save(fitted, out, report))


def _each_gauge(fits: Any, out: Path | None, report: Path | None, as_json: bool) -> None:
    results, failed = {}, {}
    for gauge, fitted in fits:
        if isinstance(fitted, InputError):
            failed[gauge] = str(fitted)
            output.tell(f"Error: {gauge}: {fitted}")
            continue
        output.warn(f"{gauge}: {warning}" for warning in fitted.calibration.warnings)
        paths = (
            folder and folder / f"{gauge}.{end}"
            for folder, end in ((out, "json"), (report, "html"))
        )
        results[gauge] = _save(fitted, *paths)
    if as_json:
        output.emit({"gauges": results, "failed": failed})
    elif results:
        _print_many(results)
        for note in set.intersection(*(set(result["notes"]) for result in results.values())):
            output.say(note)
    raise Exit(1 if failed else 0)
