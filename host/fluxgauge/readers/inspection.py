"""What logger files hold, as they are written."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import cells, merging, roles
from .loading import LoadedFile, Paths, load
from .options import WAYS, ReadOptions
from .table import Column


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    unit: str | None
    role: str | None
    missing: int
    mean: float | None  # in the file's unit; None for text and times
    used: bool = False  # by `fit` and `correct`, which may prefer another column


@dataclass(frozen=True)
class Inspection:
    format: str
    rows: int
    start: str | None  # ISO 8601; None if the rows have no dates
    end: str | None
    columns: list[ColumnSummary]
    dropped: dict[str, int]  # rows, by reason
    questions: list[str]
    notes: list[str]


def _as_numbers(column: Column) -> np.ndarray:
    """The column's numbers. Text and times become zero, or NaN where they are missing."""
    if column.is_number:
        return np.asarray(column.values)
    if not column.is_text:
        return np.where(np.isnat(column.values), np.nan, 0.0)
    words = pc.utf8_lower(pc.utf8_trim_whitespace(column.values.fill_null("")))
    blank = pc.is_in(words, pa.array(sorted(cells.MISSING_WORDS)))
    return np.where(blank.to_numpy(), np.nan, 0.0)


def _summary(
    file: LoadedFile, column: Column, values: np.ndarray, options: ReadOptions
) -> ColumnSummary:
    role = next((r for r, c in file.roles.columns.items() if c is column), None)
    if file.timing and any(column is used for used in file.timing.columns):
        role = "time"
    present = values[~np.isnan(values)]
    has_mean = column.is_number and len(present) > 0
    # Dividing first keeps a sum of huge values finite.
    mean = float((present / len(present)).sum()) if has_mean else None
    unit = column.unit or (file.roles.units[role].name if role in file.roles.units else None)
    whole = (
        (w for w in options.ways(quantity) if set(w) <= file.roles.units.keys())
        for quantity in WAYS
    )
    used = role == "time" or any(role in next(ways, ()) for ways in whole)
    return ColumnSummary(column.name, unit, role, len(values) - len(present), mean, used)


def _time_questions(files: list[LoadedFile]) -> Iterator[str]:
    for file in (file for file in files if file.timing is None):
        for column in file.table.columns:
            if re.search(r"(?i)time|date", column.name):
                yield (
                    f'{file.table.source}, column {column.name}: "{str(column.values[0])[:40]}" is '
                    "not a time that can be read. Write times like 2024-06-01 12:00:00."
                )
                break


def _open_questions(files: list[LoadedFile]) -> list[str]:
    """Not those about a quantity that other columns surely give."""
    settled = {
        role
        for ways in WAYS.values()
        if any(set(way) <= file.roles.units.keys() for way in ways for file in files)
        for way in ways
        for role in way
    }
    return [
        question
        for file in files
        for role, question in file.roles.questions.items()
        if role not in settled or role in file.roles.columns
    ]


def inspect_files(paths: Paths, options: ReadOptions | None = None) -> Inspection:
    """Describes logger files. Overlapping downloads of one table count once."""
    options = options or ReadOptions()
    return describe(*load(paths, options), options)


def describe(files: list[LoadedFile], notes: list[str], options: ReadOptions) -> Inspection:
    """`files` and `notes` are what `load` gives. Impossible values in `files` become missing."""
    notes = list(notes)
    dropped: Counter[str] = Counter()
    tables: dict[frozenset[tuple[str, str]], list[LoadedFile]] = {}
    for file in files:
        tables.setdefault(frozenset((c.name, c.unit) for c in file.table.columns), []).append(file)
        dropped += file.table.dropped
        notes += [*file.table.notes, *file.roles.assumed.values()]
        for role in file.roles.units:
            column = file.roles.columns[role]
            column.values = np.array(column.values)
            notes += filter(
                None, [roles.blank_impossible(file.table, file.roles, role, column.values)]
            )
        notes += [
            f"{file.table.source}, column {c.name}: {c.unreadable} cells are not numbers, "
            f"the first {c.first_unreadable}."
            for c in file.table.columns
            if c.unreadable
        ]

    rows, columns = 0, []
    for group in tables.values():
        dated = all(file.dated for file in group)
        frames = [
            (
                file.table.source,
                pd.DataFrame(
                    {column.name: _as_numbers(column) for column in file.table.columns},
                    index=file.index() if dated else None,
                    copy=False,
                ),
            )
            for file in group
        ]
        merged = merging.merge(frames, dropped) if dated else pd.concat(f for _, f in frames)
        rows += len(merged)
        first = group[0]
        columns += [
            _summary(first, c, merged[c.name].to_numpy(), options) for c in first.table.columns
        ]

    spans = [file.index() for file in files if file.dated]
    return Inspection(
        format=", ".join(dict.fromkeys(file.table.format for file in files)),
        rows=rows,
        start=min(span.min() for span in spans).isoformat() if spans else None,
        end=max(span.max() for span in spans).isoformat() if spans else None,
        columns=columns,
        dropped=dict(dropped),
        questions=[
            *_time_questions(files),
            *_open_questions([group[0] for group in tables.values()]),
        ],
        notes=notes,
    )


def traces(files: list[LoadedFile]) -> "dict[str, list[pd.Series[float]]]":
    """Each column of numbers under a title, with a part for each file. Those with a role lead."""
    found: dict[tuple[bool, str], list[pd.Series[float]]] = {}
    timed = all(file.timing for file in files)
    for file in files:
        of_time = {id(column) for column in file.timing.columns} if file.timing else set()
        role_of = {id(column): role for role, column in file.roles.columns.items()}
        for column in (c for c in file.table.columns if c.is_number and id(c) not in of_time):
            role, unit = role_of.get(id(column)), f" [{column.unit}]" * bool(column.unit)
            title = f"{column.name}{unit}" + f": {role}" * bool(role)
            part = pd.Series(column.values, file.index() if timed else None)
            found.setdefault((not role, title), []).append(part)
    return {title: found[idle, title] for idle, title in sorted(found, key=lambda key: key[0])}
