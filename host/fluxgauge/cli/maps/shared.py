"""What every `fluxgauge map` command takes, and how it hands over its result."""

import dataclasses
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ...errors import InputError
from ...files import refuse_to_overwrite
from .. import output

if TYPE_CHECKING:
    from ...mapping import FluxMap, Target
    from ...mapping.gauges.readings import History
    from ...measurement.chain import Chain
    from ...readers.options import ReadOptions

_ARRAYS = ("map", "courses", "evidence")

TargetFile = Annotated[Path, Option("--target", metavar="T.toml", help="The target file.")]
Npz = Annotated[Path | None, Option("-o", "--output", metavar="MAP.npz", help="Write the map.")]
Csv = Annotated[Path | None, Option(metavar="MAP.csv", help="Write the map as a table.")]
Plot = Annotated[Path | None, Option(metavar="P.png", help="Draw the map: png, svg or pdf.")]
Report = Annotated[Path | None, Option(metavar="R.html", help="Write a page with the evidence.")]
Aperture = Annotated[
    str | None,
    Option(metavar="SIZE[@X,Y]", help="Metres: a diameter or WIDTHxHEIGHT, and its centre."),
]
Corners = Annotated[
    str | None,
    Option(
        metavar="C,R,...",
        help="Column and row of the target's top left, top right, bottom right and bottom left.",
    ),
]
Flat = Annotated[
    Path | None, Option(metavar="IMAGE", help="A flat field: an even source, by the same lens.")
]
Window = Annotated[float | None, Option(metavar="SECONDS", help="Fit so long after the onset.")]
Unit = Annotated[str | None, Option(metavar="C|K|F", help="The temperatures' unit.")]
GaugeFile = Annotated[
    Path | None, Option("--gauges", metavar="G.csv", help="The gauges' corrected flux.")
]
Site = Annotated[
    Path | None, Option(metavar="FILE", help="Take the gauges from this site's store.")
]
Gamma = Annotated[
    str | None, Option(metavar="srgb|N", help="How the image is encoded. Default: 1.")
]
Background = Annotated[
    str, Option(metavar="IMAGE|LEVEL", help="An image without the beam, a level, none, or auto.")
]
OneAim = Annotated[bool, Option("--one-aim", help="All heliostats aim at one point.")]
Series = Annotated[
    Path | None, Option(metavar="OUT.csv", help="Write power and centroid through time.")
]


def _numbers(text: str, between: str, counts: Collection[int], wanted: str) -> list[float]:
    try:
        values = [float(part) for part in text.lower().replace(between, " ").split()]
    except ValueError:
        values = []
    if len(values) not in counts:
        raise InputError(f'"{text}" must be {wanted}.')
    return values


def target_of(path: Path, aperture: str | None, corners: str | None = None) -> "Target":
    from ...readers.maps import read_target

    changes: dict[str, Any] = {}
    if corners:
        values = _numbers(corners.replace(";", ","), ",", [8], "eight numbers for --corners")
        changes["corners_px"] = list(zip(values[::2], values[1::2], strict=True))
    if aperture:
        wanted = "like 0.5, 0.6x0.4 or 0.5@1.2,0.9 for --aperture"
        size, _, centre = aperture.partition("@")
        sides = _numbers(size, "x", [1, 2], wanted)
        keys = ["diameter_m"] if len(sides) == 1 else ["width_m", "height_m"]
        changes["aperture"] = dict(zip(keys, sides, strict=True)) | (
            {"centre_m": _numbers(centre, ",", [2], wanted)} if centre else {}
        )
    return read_target(path, **changes)


def gauge_history(
    file: Path | None,
    site: Path | None,
    target: "Target",
    span: tuple[int, int],
    reading: "ReadOptions",
) -> "tuple[Target, History]":
    """The readings from a file or from a site's store, and the target with their places."""
    check_one_source(file, site)
    if file:
        from ...readers.maps import read_gauges

        return target, read_gauges(file, target, reading)
    from ...measurement.map_readings import total_flux

    with chain_of(site) as chain:
        return total_flux(chain, target, span)


def check_one_source(file: Path | None, site: Path | None) -> None:
    if (file is None) == (site is None):
        raise InputError("Give the gauges' readings either as a file or with --site.")


@contextmanager
def chain_of(site: Path | None, as_recorded: bool = False) -> Iterator["Chain"]:
    from ...measurement.chain import Chain
    from ...site.site_file import load_site
    from ...site.stores import open_store

    loaded = load_site(site or "")
    with open_store(loaded) as store:
        yield Chain(loaded, store, as_recorded=as_recorded)


def usual_site(default: Path) -> Path:
    return Path(os.environ.get("FLUXGAUGE_SITE") or default)


@contextmanager
def blaming(data: object, target: Path) -> Iterator[None]:
    """The methods know of no files, so their errors are given the name of the one at fault."""
    from ...mapping.base.target import TargetError
    from ...readers.maps.common import about

    try:
        with about(data, besides=TargetError):
            yield
    except TargetError as error:
        raise InputError(f"{target}: {error}") from None


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Before any work is done. An input may be a folder, whose files are inputs too."""
    sources = [Path(path) for path in inputs if path]
    sources += [file for path in sources if os.path.isdir(path) for file in path.iterdir()]
    written = [path for path in outputs if path]
    for path in written:
        refuse_to_overwrite(path, sources)
    if len({os.path.realpath(path) for path in written}) < len(written):
        raise InputError("Two outputs have the same name. Give each its own.")


@dataclasses.dataclass(frozen=True)
class Delivery:
    npz: Path | None
    csv: Path | None
    plot: Path | None
    report: Path | None
    as_json: bool
    series: Path | None = None  # these two are of a result's courses
    series_plot: Path | None = None

    def check(self, *inputs: Path | str | None, others: Sequence[Path | None] = ()) -> None:
        files = [self.npz, self.csv, self.plot, self.report, self.series, self.series_plot]
        check_outputs([*files, *others], inputs)
        for plot in filter(None, (self.plot, self.series_plot)):
            from ...report.map_plot import format_of

            format_of(plot)

    def give(
        self,
        result: Any,
        notes: Iterable[str] = (),
        left_out: Collection[str] = (),
        **more: Any,
    ) -> bool:
        """Writes and prints a method's result. True if the caller may print more for people."""
        from ...mapping.base.description import described
        from ...report import map_files

        flux_map: FluxMap | None = result.map
        warnings = [*notes, *result.warnings]
        if flux_map is None and (self.npz or self.csv):
            warnings.append("There is no map, so it is not written. See --series.")
        output.warn(warnings)
        if flux_map and self.npz:
            map_files.write_npz(self.npz, flux_map, warnings)
        if flux_map and self.csv:
            map_files.write_grid_csv(self.csv, flux_map)
        if flux_map and self.plot:
            from ...report.map_plot import plot_map

            plot_map(self.plot, flux_map, result.warnings, left_out)
        if self.series:
            map_files.write_courses(self.series, result.courses)
        for plot in filter(None, (self.series_plot, None if flux_map else self.plot)):
            from ...report.map_evidence import plot_in_time

            plot_in_time(plot, result.courses, result.evidence.curves)
        if self.report:
            from ...report.map_page import write_report

            write_report(self.report, result, warnings, left_out)
        if self.as_json:
            own = {name: value for name, value in vars(result).items() if name not in _ARRAYS}
            output.emit(map_files.summary(flux_map) | own | more | {"warnings": warnings})
            return False
        for label, text in described(flux_map) if flux_map else ():
            line(label, text)
        return True


def line(label: str, text: str) -> None:
    output.say(f"{label:<14}{text}")
