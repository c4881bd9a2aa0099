"""Opens the files and folders that the user names, and finds their times and roles."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..files import PathLike
from . import names, roles
from .formats import registry
from .options import ReadOptions
from .table import Column, NoRowsError, Table
from .text.blocks import Window
from .times.finding import DateOrderError, Timing, may_hold_time, read_times

Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class LoadedFile:
    path: Path
    table: Table
    timing: Timing | None
    roles: roles.Roles

    @property
    def dated(self) -> bool:
        return bool(self.timing and self.timing.dated)

    def settled(self, options: ReadOptions) -> ReadOptions:
        """The options with which later rows of the same table read as these did."""
        if self.timing is None or not len(self.timing.times):
            return options
        last = int(self.timing.times[-1].astype("int64"))
        return replace(options, settled=True, after=last, **self.timing.date_order(options))

    def without_last_row(self) -> "LoadedFile":
        self.table.lines = self.table.lines[:-1]
        for column in self.table.columns:
            column.values = column.values[:-1]
        return replace(
            self, timing=self.timing and replace(self.timing, times=self.timing.times[:-1])
        )

    def index(self) -> pd.DatetimeIndex:
        if self.timing is None:
            raise InputError(
                f"{self.table.source}: no column holds dates and times. Name one with "
                "--column time=NAME, or with --column time=NAME:s if it counts seconds."
            )
        index = pd.DatetimeIndex(self.timing.times, name="time", copy=False)
        return index.tz_localize("UTC") if self.timing.utc else index


def listed(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def expand(paths: Paths) -> list[Path]:
    """The files named, and the data files in the folders named, each once."""
    found: dict[Path, Path] = {}
    for path in listed(paths):
        inside = [path]
        if path.is_dir():
            inside = [
                file
                for file in sorted(path.rglob("*"))
                if file.suffix.lower() in registry.ENDINGS
                and file.is_file()
                and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
            ]
            if not inside:
                raise InputError(f"{path}: the folder holds no data files.")
        for file in inside:
            found.setdefault(file.resolve(), file)
    if not found:
        raise InputError("No file was given.")
    return list(found.values())


def _timing(table: Table, options: ReadOptions) -> Timing | None:
    named = "time" in options.columns and roles.named_column(table, options.columns["time"])
    column, unit = named or (None, "")
    if column and unit:
        column.unit = unit
    found = read_times(table, column, options)
    if column and not found:
        raise InputError(
            f'{table.source}, column {column.name}: "{str(column.values[0])[:40]}" is not a time '
            "that can be read. Write times like 2024-06-01 12:00:00, or give "
            f"{roles.option('time', column.name, 's')} if it counts seconds."
        )
    return found


def _timings(tables: list[Table], options: ReadOptions) -> list[Timing | None]:
    """A file whose dates read both ways follows the other downloads of the same table."""
    timings: list[Timing | None] = []
    in_doubt = []
    for at, table in enumerate(tables):
        try:
            timings.append(_timing(table, options))
        except DateOrderError:
            timings.append(None)
            in_doubt.append(at)
    for at in in_doubt:
        orders = {
            timing.day_first
            for table, timing in zip(tables, timings, strict=True)
            if timing and [c.name for c in table.columns] == [c.name for c in tables[at].columns]
        } - {None}
        day_first = orders.pop() if len(orders) == 1 else None
        timings[at] = _timing(tables[at], replace(options, day_first=day_first))
    return timings


def _may_have_role(column: Column, options: ReadOptions) -> bool:
    return bool(
        column.label
        or names.sure_roles(column.name, beside_water=True)
        or names.possible_roles(column.name, column.unit)
        or may_hold_time(column)
        or any(roles.is_named(column, given) for given in options.columns.values())
    )


def _tables(
    paths: Paths, options: ReadOptions, every_column: bool, window: Window | None
) -> tuple[list[tuple[Path, Table]], list[str]]:
    given = listed(paths)
    wanted = None if every_column else lambda column: _may_have_role(column, options)
    tables, refusals = [], []
    for path in expand(given):
        try:
            tables += [(path, table) for table in registry.read_all(path, wanted, window)]
        except InputError as refusal:
            # A folder holds notes and programs too, but a file given by name must be read.
            if path in given and not isinstance(refusal, NoRowsError):
                raise
            refusals.append(refusal)
    if not tables:
        raise refusals[0]
    return tables, [f"Skipped {refusal}" for refusal in refusals]


def load(
    paths: Paths, options: ReadOptions, *, every_column: bool = True, window: Window | None = None
) -> tuple[list[LoadedFile], list[str]]:
    """The files that hold rows, and a note for each that does not.

    Without `every_column`, a column that can have no role may read as missing.
    """
    found, notes = _tables(paths, options, every_column, window)
    tables = [table for _, table in found]
    options = roles.check_named(tables, options, notes)
    files = [
        LoadedFile(path, table, when, roles.assign(table, options, when.columns if when else []))
        for (path, table), when in zip(found, _timings(tables, options), strict=True)
    ]
    zoned = {file.timing.utc: file.table.source for file in files if file.timing and file.dated}
    if len(zoned) > 1:
        raise InputError(
            f"{zoned[False]}: its times name no zone, while those of {zoned[True]} do. "
            "Give its zone with --utc-offset or --timezone."
        )
    return files, notes
