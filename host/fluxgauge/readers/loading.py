"""Opens the files and folders that the user names, and finds their times and roles."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..files import PathLike
from . import formats, roles
from .options import ReadOptions
from .table import NoRowsError, Table
from .times import DateOrderError, Timing, read_times

Paths = PathLike | Iterable[PathLike]

_DATA_ENDINGS = {".dat", ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".backup"}


@dataclass(frozen=True)
class LoadedFile:
    table: Table
    timing: Timing | None
    roles: roles.Roles

    def index(self) -> pd.DatetimeIndex:
        if self.timing is None:
            raise InputError(
                f"{self.table.source}: no column holds dates and times. "
                "Name one with --column time=NAME."
            )
        return pd.DatetimeIndex(
            self.timing.times, tz="UTC" if self.timing.utc else None, name="time"
        )


def expand(paths: Paths) -> list[Path]:
    """The files named, and the data files in the folders named, each once."""
    found: dict[Path, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        inside = [path]
        if path.is_dir():
            inside = [
                file
                for file in sorted(path.rglob("*"))
                if file.suffix.lower() in _DATA_ENDINGS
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
    named = (
        roles.named_column(table, options.columns["time"]) if "time" in options.columns else None
    )
    return read_times(table, named[0] if named else None, options)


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


def load(paths: Paths, options: ReadOptions) -> tuple[list[LoadedFile], list[str]]:
    """The files that hold rows, and a note for each that does not."""
    tables, empty = [], []
    for path in expand(paths):
        try:
            tables.append(formats.read(path))
        except NoRowsError as error:
            empty.append(error)
    if not tables:
        raise empty[0]
    roles.check_named(tables, options)
    files = [
        LoadedFile(table, timing, roles.assign(table, options, timing.columns if timing else []))
        for table, timing in zip(tables, _timings(tables, options), strict=True)
    ]
    zoned = {file.timing.utc: file.table.source for file in files if file.timing}
    if len(zoned) > 1:
        raise InputError(
            f"{zoned[False]}: its times name no zone, while those of {zoned[True]} do. "
            "Give its zone with --utc-offset."
        )
    return files, [str(error) for error in empty]
