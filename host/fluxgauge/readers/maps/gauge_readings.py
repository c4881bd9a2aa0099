"""Gauges' corrected flux from a file: a row for each gauge, or a column for each."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...calibration.health import checks
from ...errors import InputError
from ...files import MAX_SETTINGS_BYTES, PathLike
from ...mapping.base.grid import Array
from ...mapping.base.target import Target
from ...mapping.gauges.readings import History, Trace
from .. import names, units
from ..options import ReadOptions
from .common import about, opening, plain
from .sheets import Listing, read_listing
from .temperatures import columns_of, time_column

if TYPE_CHECKING:
    from ..table import Column, Table

_UNIT = r"( k?w c?m 2)?"
_COLUMNS = {
    "gauge": r"(gauge|gage|sensor|point|node|hfs|channel)( (id|name))?|name|id",
    "flux": rf"((corrected|heat|incident) )?(flux|reading|value|irradiance|q){_UNIT}",
    "flux_u": rf"(flux u|u flux|u|(flux )?uncertainty|sigma){_UNIT}",
    "time": r"time|timestamp|date( ?time)?|utc|time utc",
}


def _scale(unit: str, name: str) -> float:
    """To W/m², which is also taken where no unit is stated."""
    found = units.parse(unit) or names.unit_in(name)
    if found and found.dimension == "flux":
        return found.scale
    if unit and unit != name:
        raise InputError(f'"{unit}" is not a unit of flux. Give corrected flux in W/m2 or kW/m2.')
    return 1.0


def _matched(
    given: Iterable[str], target: Target, notes: list[str], source: object
) -> dict[str, str]:
    """The target's name for each gauge of the file that it has."""
    known = {plain(name): name for name in target.places}
    given = list(dict.fromkeys(given))
    found = {n: n if n in target.places else known.get(plain(n), "") for n in given}
    if stray := [name for name in given if not found[name]]:
        listed = ", ".join(name or "one with no name" for name in stray[:8])
        if len(stray) == len(given):
            raise InputError(f"none of its gauges ({listed}) is under [points] in the target file.")
        notes.append(f"{source}: {listed} left out, with no place under [points].")
    return {name: own for name, own in found.items() if own}


def _untimed(listing: Listing, target: Target) -> History:
    notes: list[str] = []
    given, stated = listing.cells["gauge"], listing.units
    scale = _scale(stated["flux"], stated["flux"] if _is(stated["flux"], "flux") else "")
    flux, flux_u = listing.numbers("flux", gaps=True) * scale, np.full(len(given), np.nan)
    if "flux_u" in stated:
        own = units.parse(stated["flux_u"]) or names.unit_in(stated["flux_u"])
        factor = np.abs(flux) / 100 if own is units.PERCENT else own.scale if own else scale
        flux_u = listing.numbers("flux_u", gaps=True) * factor
    traces: dict[str, Trace] = {}
    matched = _matched(given, target, notes, listing.source)
    for row, name in enumerate(map(matched.get, given)):
        one = slice(row, row + 1)
        if name in traces and not np.array_equal(traces[name].flux, flux[one]):
            raise InputError(f"{listing.where(row)}: {name} is listed twice. Keep one reading.")
        if name:
            traces[name] = Trace.of(np.zeros(1), flux[one], flux_u[one])
    return History(listing.source, traces, False, tuple(notes))


def _is(name: str, role: str) -> bool:
    return bool(re.fullmatch(_COLUMNS[role], plain(name)))


def _checks(column: "Column | None", rows: int) -> np.ndarray:
    """The bits of each row's failed checks, which are names in CSV and a number in Parquet."""
    if column is None or not column.is_text:
        return np.nan_to_num(np.zeros(rows) if column is None else column.values).astype(int)
    texts = column.values.to_pylist()
    bits = {text: checks.named((text or "").split("|")) for text in set(texts)}
    return np.array([bits[text] for text in texts])


def _from_table(table: "Table", target: Target, options: ReadOptions) -> History:
    from ..times.finding import read_times

    timing = read_times(table, time_column(table, options)[0], options)
    rows = len(table.lines)
    times = timing.times.astype("datetime64[ms]").astype(float) if timing else np.zeros(rows)

    def in_si(column: "Column | None") -> Array:
        if column is None:
            return np.full(rows, np.nan)
        return np.asarray(column.values * _scale(column.unit, column.name))

    def called(role: str, text: bool = False) -> "Column | None":
        fits = (
            c for c in table.columns if _is(c.name, role) and (c.is_text if text else c.is_number)
        )
        return next(fits, None)

    # An export has the flux as it was recorded, and after it the result.
    named = {plain(column.name): column for column in table.columns}
    gauge, flux = called("gauge", text=True), named.get("result flux") or called("flux")
    flux_u = named.get("result flux u") or called("flux_u")
    if "result flux" in named:
        table.notes.append(
            f"{table.source}: an export's flux includes the daylight, and so does this map. For "
            "the beam alone, give --site in place of the file."
        )
    traces = {}
    if gauge and flux:
        # One gauge's rows may follow another's.
        table.notes[:] = [note for note in table.notes if "the time steps back" not in note]
        given = np.array([(name or "").strip() for name in gauge.values.to_pylist()])
        values, values_u = in_si(flux), in_si(flux_u)
        failed = _checks(named.get("checks"), rows)
        for name, own in _matched(given.tolist(), target, table.notes, table.source).items():
            if bits := checks.against_the_gauge(failed[given == name].tolist()):
                table.notes.append(checks.left_out(own, bits))
            else:
                traces[own] = Trace.of(*(part[given == name] for part in (times, values, values_u)))
    else:
        columns = columns_of(table, [*target.places, *(f"{name}_u" for name in target.places)])
        for name in (name for name in target.places if name in columns):
            traces[name] = Trace.of(times, in_si(columns[name]), in_si(columns.get(f"{name}_u")))
    if not traces:
        raise InputError(
            "no gauge readings were found. Give columns named gauge and flux, or a column for "
            "each gauge that is named as under [points] in the target file."
        )
    return History(table.source, traces, timing is not None, tuple(table.notes))


def read_gauges(path: PathLike, target: Target, options: ReadOptions | None = None) -> History:
    """Reads gauges' corrected flux from a table with a row or a column for each gauge.

    Args:
        path: The file.
        target: Gauges that are not among its points are left out.
        options: How to read the times and columns.

    Returns:
        The readings [W/m²] through time.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    from ..formats import registry

    path = Path(path)
    with about(path):
        if not opening(path).startswith(b"PAR1") and path.stat().st_size < MAX_SETTINGS_BYTES:
            listing = read_listing(path, _COLUMNS, ("gauge", "flux"))
            if listing and "time" not in listing.cells:
                return _untimed(listing, target)
        return _from_table(registry.read(path), target, options or ReadOptions())
