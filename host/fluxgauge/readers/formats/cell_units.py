"""Columns whose cells each hold a number with its unit, as in Grafana's formatted export."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import cells, units
from ..table import Column, Table
from .base import Format

_CELL = (
    r"^\s*(?P<number>[-+\x{2212}]?\d[\d.,]*(?:[eE][-+]?\d+)?)"
    r"[\s\x{a0}\x{202f}]*(?P<unit>[^\d\s:.,/-].*?)?\s*$"
)
_MOST_UNITS = 20


def _is_unit(text: str) -> bool:
    return bool(text and units.looks_like_unit(text) and not re.match(r"[(\[]", text))


def _convert(table: Table, column: Column) -> None:
    """Grafana changes the prefix from row to row, so all rows are brought to one unit."""
    texts = column.values
    sample = texts.take(np.arange(0, len(texts), 1 + len(texts) // 50))
    filled = sum(
        cells.kind(text or "") not in (cells.Kind.EMPTY, cells.Kind.MISSING)
        for text in sample.to_pylist()
    )
    found = [cell["unit"] for cell in pc.extract_regex(sample, _CELL).to_pylist() if cell]
    if 2 * sum(map(_is_unit, found)) <= filled or len(set(found)) > _MOST_UNITS:
        return
    parts = pc.extract_regex(
        pa.chunked_array([texts]).combine_chunks()
        if isinstance(texts, pa.Array)
        else texts.combine_chunks(),
        _CELL,
    )
    numbers, written = (
        pc.struct_field(parts, n).fill_null("").dictionary_encode() for n in ("number", "unit")
    )
    distinct, spelled = numbers.dictionary.to_pylist(), written.dictionary.to_pylist()
    mark = cells.decimal_marks([distinct[:1000]])[0]
    values = np.array([cells.number(text, mark) for text in distinct], float)[
        numbers.indices.to_numpy()
    ]
    which = written.indices.to_numpy()
    usual = max(filter(_is_unit, spelled), key=found.count)
    target = units.parse(usual)
    for at, text in enumerate(spelled):
        unit, rows = units.parse(text), which == at
        if unit and target and unit.dimension == target.dimension:
            if unit != target:
                values[rows] = (unit.to_si(values[rows]) - target.offset) / target.scale
        elif text != usual:
            values[rows] = np.nan
    for row in np.flatnonzero(np.isnan(values)):
        if cells.number(text := texts[row].as_py() or "") is None or re.search(r"\d", text):
            first = f'"{text[:40]}" at {table.place} {table.lines[row]}'
            column.unreadable, column.first_unreadable = (
                column.unreadable + 1,
                column.first_unreadable or first,
            )
    cells.blank_marks(values)
    column.values, column.unit = values, units.usual_spelling(usual)


def _refine(table: Table) -> None:
    for column in table.columns:
        if column.is_text:
            _convert(table, column)


FORMAT = Format(refine=_refine)
