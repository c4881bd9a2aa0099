"""What logger files hold, as they are written."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import cells, merging
from .loading import LoadedFile, Paths, load
from .options import ReadOptions
from .table import Column


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    unit: str | None
    role: str | None
    missing: int
    mean: float | None  # in the file's unit; None for text and times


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


def _summary(file: LoadedFile, column: Column, values: np.ndarray) -> ColumnSummary:
    role = next((r for r, c in file.roles.columns.items() if c is column), None)
    if file.timing and any(column is used for used in file.timing.columns):
        role = "time"
    present = values[~np.isnan(values)]
    has_mean = column.is_number and len(present) > 0
    # Dividing first keeps a sum of huge values finite.
    mean = float((present / len(present)).sum()) if has_mean else None
    unit = column.unit or (file.roles.units[role].name if role in file.roles.units else None)
    return ColumnSummary(column.name, unit, role, len(values) - len(present), mean)


def inspect_files(paths: Paths, options: ReadOptions | None = None) -> Inspection:
    """Describes logger files. Overlapping downloads of one table count once."""
    files, notes = load(paths, options or ReadOptions())
    dropped: Counter[str] = Counter()
    tables: dict[frozenset[tuple[str, str]], list[LoadedFile]] = {}
    for file in files:
        tables.setdefault(frozenset((c.name, c.unit) for c in file.table.columns), []).append(file)
        dropped += file.table.dropped
        notes += [*file.table.notes, *file.roles.assumed.values()]
        notes += [
            f"{file.table.source}, column {c.name}: {c.unreadable} cells are not numbers, "
            f"the first {c.first_unreadable}."
            for c in file.table.columns
            if c.unreadable
        ]

    rows, columns = 0, []
    for group in tables.values():
        dated = all(file.timing for file in group)
        frames = [
            (
                file.table.source,
                pd.DataFrame(
                    {column.name: _as_numbers(column) for column in file.table.columns},
                    index=file.index() if dated else None,
                ),
            )
            for file in group
        ]
        merged = merging.merge(frames, dropped) if dated else pd.concat(f for _, f in frames)
        rows += len(merged)
        first = group[0]
        columns += [_summary(first, c, merged[c.name].to_numpy()) for c in first.table.columns]

    spans = [file.index() for file in files if file.timing]
    return Inspection(
        format=", ".join(dict.fromkeys(file.table.format for file in files)),
        rows=rows,
        start=min(span.min() for span in spans).isoformat() if spans else None,
        end=max(span.max() for span in spans).isoformat() if spans else None,
        columns=columns,
        dropped=dict(dropped),
        questions=[q for group in tables.values() for q in group[0].roles.questions.values()],
        notes=notes,
    )
