"""A gauge's series from logger files: one table in SI units, with the inputs of Eq. 9."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fluxgauge_protocol import equations
from fluxgauge_protocol.quantities import possible

from ..calibration.alignment import align
from ..calibration.result import Source
from ..calibration.series import Series
from ..calibration.tables import estimated_sky
from ..errors import InputError
from . import digests, merging
from .loading import LoadedFile, Paths, expand, listed, load
from .options import ReadOptions
from .roles import blank_impossible, option

REQUIRED = ("gauge", "water", "air")
OPTIONAL = ("reference", "wind", "sky", "humidity", "water_rate")
# What is read beside the signal where the signal alone must do, as for `correct` and `import`.
BESIDE_SIGNAL = ("water", "air", *OPTIONAL, "dni")

_CHUNK_ROWS = 1 << 14


class _NoColumnError(InputError):
    """No column is even a doubtful candidate, so the instrument may not exist."""


def read_series(paths: Paths, options: ReadOptions | None = None) -> Series:
    """Reads logger files as one gauge's series.

    Args:
        paths: A file, a folder, or several of either. Overlapping downloads count once.
        options: The sensitivity, the zone, and the role of any column that cannot be guessed.

    Returns:
        The series in SI units and kelvin. Its `notes` say what was dropped or assumed. Where the
        sky was not measured, it is estimated from air temperature and humidity.

    Raises:
        InputError: A file cannot be read, or a column's role or unit is uncertain. The message
            gives the option that settles it.
    """
    return with_sky(read_quantities(paths, options or ReadOptions(), REQUIRED, OPTIONAL))


def read_signal(paths: Paths, options: ReadOptions) -> Series:
    """As `read_series`, but only the gauge's signal is needed. The notes say what is missing."""
    return with_lacks_noted(read_quantities(paths, options, ["gauge"], BESIDE_SIGNAL))


def with_lacks_noted(series: Series) -> Series:
    """Returns the series with its sky estimated if need be, and a note on each missing input."""
    notes = [
        f"{series.absent[quantity]} Without it, the flux is less accurate."
        for quantity in ("water", "air")
        if quantity in series.absent
    ]
    series = with_sky(series) if "humidity" in series.table else series
    return replace(series, notes=(*series.notes, *notes))


def with_sky(series: Series) -> Series:
    """Estimates the sky from the air, in the rows that have no measurement of it."""
    table = series.table
    if "humidity" in table:
        sky = estimated_sky(*map(series.values, ("t_sky", "t_air", "humidity")))
        for name, values in sky.items():
            table[name] = pd.Series(values, table.index, copy=False)
    elif "t_sky" not in table:
        raise InputError(
            f"{series.absent['sky']} With no pyrgeometer, give {option('humidity', 'NAME')}."
        )
    return series


def read_quantities(
    paths: Paths, options: ReadOptions, required: Sequence[str], optional: Sequence[str] = ()
) -> Series:
    given = listed(paths)
    with digests.meanwhile(expand(given)) as sha256:
        files, notes = load(given, options, every_column=False)
    hashes = {file.path: sha256[file.path].result() for file in files}
    return assemble(files, notes, options, required, optional, hashes)


def assemble(
    files: list[LoadedFile],
    notes: list[str],
    options: ReadOptions,
    required: Sequence[str],
    optional: Sequence[str],
    sha256: Mapping[Path, str],
) -> Series:
    """The rows are those of the files that hold the first required quantity."""
    files = _comparable(files, notes)
    chosen, absent = _choose(files, options, required, optional)
    dropped: Counter[str] = Counter()
    main: list[tuple[str, pd.DataFrame]] = []
    others: list[tuple[str, pd.DataFrame]] = []
    sources = []
    for file, ways in zip(files, chosen, strict=True):
        if not ways:
            notes.append(f"{file.table.source}: not used, since no column has a role.")
            continue
        notes += file.table.notes
        dropped += file.table.dropped
        used = [role for way in ways.values() for role in way]
        frame = _frame(file, used, options, notes)
        (main if required[0] in ways else others).append((file.table.source, frame))
        sources.append(_source(file, used, sha256.get(file.path, "")))
    table = merging.merge(main, dropped)
    if count := dropped[merging.CONFLICTING]:
        notes.append(f"{count} rows have other values in another file. The first file's are used.")
    beside_reference = {str(n) for _, frame in others if "reference" in frame for n in frame}
    on_reference_clock = tuple(sorted({"reference"} | (beside_reference - set(table))))
    notes += _fill_from(others, table, main[0][0])
    return Series(
        table=table,
        sensitivity=options.sensitivity,
        sources=tuple(sources),
        dropped=dict(dropped),
        notes=tuple(notes),
        absent=absent,
        on_reference_clock=on_reference_clock,
    )


def _comparable(files: list[LoadedFile], notes: list[str]) -> list[LoadedFile]:
    """Tables are joined by date, so one without dates can only be read alone."""
    dated = [file for file in files if file.dated]
    undated = [file for file in files if not file.dated and file.roles.columns]
    for file in undated:
        holds_gauge = any(role.startswith("gauge") for role in file.roles.columns)
        if dated and not holds_gauge:
            notes.append(f"{file.table.source}: not used, since its rows have no dates.")
        elif file.timing and len(dated + undated) == 1:
            notes.append(f"{file.table.source}: no dates, so its times count from 1970-01-01.")
        else:
            file.index()
            raise InputError(
                f"{file.table.source}: its rows have no dates, so it cannot be joined with other "
                "files. Give it alone."
            )
    return dated or undated or files


def _fill_from(
    others: list[tuple[str, pd.DataFrame]], table: pd.DataFrame, source: str
) -> list[str]:
    """Gives `table` what it lacks from other loggers' files, aligned to its times."""
    notes = []
    for name in dict.fromkeys(name for _, frame in others for name in frame.columns):
        # Weather is shared, but another logger's water need not be this gauge's.
        if name == "water_rate":
            continue
        if name in table and (name.startswith("t_water") or table[name].notna().all()):
            continue
        parts = [(other, frame[[name]].dropna()) for other, frame in others if name in frame]
        measured = merging.merge(parts, Counter())[name]
        values = align(measured, pd.DatetimeIndex(table.index))
        if name not in table and len(measured) and np.isnan(values).all():
            raise InputError(
                f"{parts[0][0]}: its times do not overlap those of {source}. "
                "Check that both loggers kept the same date and zone."
            )
        if name in table:
            gaps = table[name].isna().to_numpy()
            if filled := np.count_nonzero(gaps & ~np.isnan(values)):
                notes.append(
                    f"{parts[0][0]}: gives {name} where {source} has none ({filled} rows)."
                )
            values = np.where(gaps, values, table[name])
        table[name] = values
    return notes


def _choose(
    files: list[LoadedFile], options: ReadOptions, required: Sequence[str], optional: Sequence[str]
) -> tuple[list[dict[str, tuple[str, ...]]], dict[str, str]]:
    """The roles to take from each file, and why each optional quantity that is absent is so."""
    chosen: list[dict[str, tuple[str, ...]]] = [{} for _ in files]
    absent: dict[str, str] = {}
    for quantity in [*required, *optional]:
        try:
            for ways, way in zip(chosen, _ways(files, quantity, options), strict=True):
                ways |= {quantity: way} if way else {}
        except InputError as error:
            # Doing without an input of Eq. 9 changes the result, so a doubt is never skipped.
            inputs = ("wind", "sky", *(("water", "air") if "gauge" in required else ()))
            in_doubt = quantity in inputs and not isinstance(error, _NoColumnError)
            if quantity in required or in_doubt:
                raise
            absent[quantity] = str(error)
    return chosen, absent


def _ways(files: list[LoadedFile], quantity: str, options: ReadOptions) -> list[tuple[str, ...]]:
    """The roles that give `quantity` in each file; none for a file without it."""
    ways = options.ways(quantity)
    found = []
    for file in files:
        complete = [way for way in ways if all(role in file.roles.units for role in way)]
        found.append(complete[0] if complete else ())
    for file, way in zip(files, found, strict=True):
        # A doubt about a case's temperature is idle where there is no pyrgeometer's signal.
        known = file.roles.columns.keys() | file.roles.questions.keys()
        begun = [other for other in ways if other[0] in known]
        doubts = [role for other in begun for role in other if role in file.roles.questions]
        # A column whose role is sure, and whose unit is not, is a question even beside other files.
        firm = [role for role in doubts if role in file.roles.columns]
        if not way and (firm or (doubts and not any(found))):
            raise InputError(file.roles.questions[(firm or doubts)[0]])
    if not any(found):
        raise _lacking(files, ways)
    return found


def _lacking(files: list[LoadedFile], ways: list[tuple[str, ...]]) -> InputError:
    firsts = {way[0] for way in ways}
    begun = next((file for file in files if firsts & file.roles.units.keys()), None)
    file = begun or files[0]
    lacking = [[role for role in way if role not in file.roles.units] for way in ways]
    remedies = [" ".join(option(role, "NAME") for role in way) for way in lacking]
    if ["pir_dome"] in lacking:
        remedies.append("--dome-factor 0 if the pyrgeometer has no thermometer in its dome")
    used = [*file.roles.columns.values(), *(file.timing.columns if file.timing else ())]
    free = [c.name for c in file.table.columns if all(c is not other for other in used)]
    listing = f" Columns with no role: {', '.join(free[:20])}." if free else ""
    return (InputError if begun else _NoColumnError)(
        f"{file.table.source}: no column is known to hold "
        f"{' or '.join(way[0] for way in lacking)}. Give {', or '.join(remedies)}.{listing}"
    )


def _frame(
    file: LoadedFile, used: list[str], options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    index = file.index()
    columns = Counter(id(file.roles.columns[role]) for role in used)
    values = {}
    for role in used:
        # A long file leaves no room for a copy, so a column is converted where it lies.
        raw = file.roles.columns[role].values
        shared = columns[id(file.roles.columns[role])] > 1 or not raw.flags.writeable
        values[role] = raw.copy() if shared else raw
        _convert(file, role, values[role], notes)
    if "gauge_mv" in values:
        if options.sensitivity is None:
            raise InputError(
                f"{file.table.source}, column {file.roles.columns['gauge_mv'].name}: the signal is "
                "a voltage. Give the gauge's factory constant, in W/m² per mV, with --sensitivity."
            )
        values["gauge_flux"] = values.pop("gauge_mv")
        values["gauge_flux"] *= options.sensitivity
    if "t_water" in values:
        values["t_water_in"] = values["t_water_out"] = values.pop("t_water")
    if "longwave" in values:
        values["t_sky"] = equations.radiant_temperature(values.pop("longwave"))
    if "pir_net" in values:
        net, case = values.pop("pir_net"), values.pop("pir_case")
        dome = values.pop("pir_dome", case)
        for start in range(0, len(net), _CHUNK_ROWS):
            at = slice(start, start + _CHUNK_ROWS)
            t_sky = equations.sky_temperature(net[at], case[at], dome[at], options.dome_factor)
            net[at] = np.where(possible("t_sky", t_sky), t_sky, np.nan)
        values["t_sky"] = net
    return pd.DataFrame(values, index=index, copy=False)


def _convert(file: LoadedFile, role: str, values: np.ndarray, notes: list[str]) -> None:
    """Turns a column's values into SI units, and blanks those that no working sensor gives."""
    column, table = file.roles.columns[role], file.table
    if role in file.roles.assumed:
        notes.append(file.roles.assumed[role])
    if column.unreadable:
        notes.append(
            f"{table.source}, column {column.name}: {column.unreadable} cells are not numbers and "
            f"count as missing, the first {column.first_unreadable}."
        )
    unit = file.roles.units[role]
    if note := blank_impossible(table, file.roles, role, values):
        notes.append(note)
    if unit.scale != 1:
        values *= unit.scale
    if unit.offset:
        values += unit.offset


def _source(file: LoadedFile, used: list[str], digest: str) -> Source:
    columns = {r: f"{file.roles.columns[r].name}:{file.roles.units[r].name}" for r in used}
    return Source(
        name=file.table.source, sha256=digest, rows=len(file.table.lines), columns=columns
    )
