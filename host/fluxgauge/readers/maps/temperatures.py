"""Thermocouple records, from any table that the logger readers take."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...mapping.base.grid import Array
from ...mapping.base.target import Target
from .. import names, units
from ..options import ReadOptions
from .common import about, plain, seconds_in, seconds_named_in, temperature_unit, unit_at_rest

if TYPE_CHECKING:
    from ..table import Column, Table

_ELAPSED = re.compile(r"(t|time|elapsed( time)?|zeit|temps|tiempo|sec(ond)?s?|minutes)( \w+)?")
_SUFFIX = r"( (avg|smp|mean|c|k|f|deg ?[ckf]|w m 2|kw m 2|flux))*"
DNI = re.compile(r"(.* )?(dni|direct normal|direct|pyrheliometer)( .*)?")
_NO_TEMPERATURE = re.compile(
    r"(u|uc|unc\w*|std\w*|sd|err\w*|record|index|column)\b.*|.* (u|sd|std)"
)


@dataclass(frozen=True, eq=False)
class Temperatures:
    times_s: Array  # as written if they count from a start, or else from the first row
    kelvin: dict[str, Array]
    notes: tuple[str, ...]
    start_ms: int | None = None  # the Unix time of the first row, if the file has dates


def time_column(table: "Table", options: ReadOptions) -> "tuple[Column | None, str]":
    """The column that --column time=NAME[:UNIT] names, and that unit."""
    from .. import roles

    if others := [role for role in options.columns if role != "time"]:
        raise InputError(
            f"--column {others[0]} has no use here. Name columns as the target's points."
        )
    if "time" not in options.columns:
        return None, ""
    if found := roles.named_column(table, options.columns["time"]):
        return found
    raise InputError(f'{table.source}: no column "{options.columns["time"]}" for the time.')


def columns_of(table: "Table", wanted: list[str]) -> "dict[str, Column]":
    """The column of numbers for each name that has one, such as "TC01_Avg" for "TC1"."""
    numbers = [column for column in table.columns if column.is_number]
    exact = {column.name: column for column in numbers}
    found: dict[str, Column] = {}
    spelt = [(plain(column.name), column) for column in numbers if column.name not in wanted]
    for name in wanted:
        pattern = re.compile(re.escape(plain(name)) + _SUFFIX)
        fits = [exact[name]] if name in exact else [c for s, c in spelt if pattern.fullmatch(s)]
        if len(fits) > 1:
            raise InputError(f"both {fits[0].name} and {fits[1].name} may be {name}. Rename one.")
        found |= {name: fits[0]} if fits else {}
    return found


def elapsed(table: "Table", options: ReadOptions) -> "tuple[Array, list[Column], int | None]":
    """Seconds, the columns that they come from, and the Unix ms of second zero if that is known."""
    from ..times.finding import read_times

    named, unit = time_column(table, options)
    for column in [named] if named else table.columns:
        if not column.is_number or not np.isfinite(column.values).any():
            continue
        stated = unit or column.unit.strip("-")
        scale = seconds_in(stated) if stated else seconds_named_in(column.name)
        timely = named or _ELAPSED.fullmatch(plain(column.name))
        # Dates as numbers are large from the start. A count of seconds is not.
        counts = scale or (not stated and np.nanmin(column.values) < 29_000)
        values = column.values[np.isfinite(column.values)]
        rising = (
            len(values) < 3 or (np.diff(values) > 0).mean() > 0.5 or (np.diff(values) < 0).all()
        )
        if timely and counts and rising and (np.diff(values) != -59).all():
            table.drop(~np.isfinite(column.values), "no readable time")
            return column.values * (scale or 1), [column], None
    timing = read_times(table, named, options)
    if timing is None:
        raise InputError("no column holds the time. Name it with --column time=NAME:s.")
    start = timing.times.min()
    seconds = (timing.times - start) / np.timedelta64(1, "s")
    return seconds, timing.columns, int(start.astype("datetime64[ms]").astype(np.int64))


def _channels(table: "Table", target: Target, clock: "list[Column]") -> "dict[str, Column]":
    wanted = list(target.places)
    found = columns_of(table, wanted)
    others = [
        column
        for column in table.columns
        if column.is_number
        and not any(column is used for used in clock)
        and not _NO_TEMPERATURE.fullmatch(plain(column.name))
        and not DNI.fullmatch(plain(column.name))
    ]
    if not found and len(wanted) <= 1 and len(others) == 1:
        return {(wanted or [others[0].name])[0]: others[0]}
    if not found:
        raise InputError(
            f"no column is named as one of the target's [points] ({', '.join(wanted[:5]) or 'none'}"
            f"). The columns are {', '.join(column.name for column in others[:8])}."
        )
    if absent := [name for name in wanted if name not in found]:
        table.notes.append(f"{table.source}: no column for {', '.join(absent)}.")
    return found


def read_temperatures(
    path: PathLike, target: Target, options: ReadOptions | None = None, unit: str | None = None
) -> Temperatures:
    """Reads thermocouple records from any table that the logger readers take.

    Args:
        path: The file.
        target: The columns that are named as its points are read.
        options: How to read the times and columns.
        unit: That of the temperatures, in place of the file's.

    Returns:
        The times [s], the temperatures [K] by name, and notes for the user.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    from ..formats import registry

    table = registry.read(Path(path))
    with about(path):
        times, clock, start = elapsed(table, options or ReadOptions())
        channels = _channels(table, target, clock)
        if (np.diff(times) < 0).sum() in range(1, len(times) // 2) and len(set(times)) < len(times):
            row = int((np.diff(times) < 0).argmax()) + 1
            values = np.transpose([times, *(column.values for column in channels.values())])
            if len(np.unique(np.nan_to_num(values), axis=0)) > len(set(times)):
                raise InputError(f"{table.where(row)}: the time starts again. Keep one run a file.")
        times, rows, counts = np.unique(times, return_inverse=True, return_counts=True)
        kelvin: dict[str, Array] = {}
        unstated: list[str] = []
        for name, column in channels.items():
            stated = unit or column.unit.strip("-")
            guess = names.unit_in(column.name)
            known = temperature_unit(stated) if stated else guess
            values = np.bincount(rows, column.values) / counts
            if known is None or known.dimension != "temperature":
                known, unstated = units.KELVIN, [*unstated, name]
            kelvin[name] = np.asarray(known.to_si(values))
        starts = [
            v[np.isfinite(v)][0] for v in map(kelvin.__getitem__, unstated) if np.isfinite(v).any()
        ]
        if starts:
            guessed = unit_at_rest(float(np.median(starts)))
            kelvin |= {name: np.asarray(guessed.to_si(kelvin[name])) for name in unstated}
            table.notes.append(
                f"{path}: the temperatures name no unit, and are taken as {guessed.name}."
            )
    if counts.max() > 1:
        table.notes.append(f"{path}: rows with the same time are averaged.")
    return Temperatures(times, kelvin, tuple(table.notes), start)
