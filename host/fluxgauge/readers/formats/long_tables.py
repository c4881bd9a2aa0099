"""Tables with a row for each field, as InfluxDB and Grafana export them. Each becomes a column."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import limits
from ..table import Column, Table
from ..text import header
from .base import Format

_TIME = r"_?time|time ?stamp|date.?time|date"
_VALUE = r"_?value|reading"
_FIELD = (
    "_field",
    "field|series|metric|variable|parameter|quantity",
    "channel|signal|sensor|tag|name",
)
_UNIT = r"units?"
_IDLE = r"result|table|_start|_stop|column \d+"


def _named(table: Table, form: str) -> list[Column]:
    return [column for column in table.columns if re.fullmatch(form, column.name, re.I)]


def _cells(column: Column) -> np.ndarray:
    return np.asarray(
        column.values.to_numpy(zero_copy_only=False) if column.is_text else column.values
    )


def _refine(table: Table) -> None:
    fields = [column for form in _FIELD for column in _named(table, form) if column.is_text]
    times, values = _named(table, _TIME), [c for c in _named(table, _VALUE) if c.is_number]
    if not (fields and times and len(values) == 1):
        return
    field, value, unit = fields[0], values[0], next(iter(_named(table, _UNIT)), None)
    rows = pd.MultiIndex.from_arrays([_cells(column) for column in times]).factorize()[0]
    names = pd.Series(_cells(field), dtype=str)
    taken = {id(column) for column in (field, value, unit, *times, *_named(table, _IDLE))}
    # Where a field comes from several sources, the tags that tell them apart join its name.
    for tag in (c for c in table.columns if c.is_text and id(c) not in taken):
        pairs = pd.DataFrame({"row": rows, "name": names})
        if pairs.duplicated().sum() > pairs.assign(tag=_cells(tag)).duplicated().sum():
            shared = names.isin(names[pairs.duplicated()])
            names = names.mask(shared, pd.Series(_cells(tag), dtype=str) + " " + names)
    stated = _cells(unit) if unit and unit.is_text else np.full(len(rows), value.unit)
    places, labels = pd.MultiIndex.from_arrays([names, stated]).factorize()
    first = np.unique(rows, return_index=True)[1]
    limits.check_shape(table.source, len(first), len(labels))
    wide = np.full((len(labels), len(first)), np.nan)
    wide[places, rows] = value.values
    if (clash := (wide[places, rows] != value.values) & ~np.isnan(value.values)).any():
        at = int(clash.argmax())
        raise InputError(
            f"{table.where(at)}: the table has a row for each field, and {names[at][:60]} has "
            "two values at this time. Export one series for each field."
        )
    if value.unreadable:
        table.notes.append(
            f"{table.source}: {value.unreadable} values are not numbers, the first "
            f"{value.first_unreadable}."
        )
    # Each series is in order, but a later one may fill a gap in the first.
    order = np.arange(len(first))
    if len(times) == 1 and (not times[0].is_text or re.match(r"\d{4}-", str(_cells(times[0])[0]))):
        order = np.argsort(
            pd.Series(_cells(times[0])[first]).astype(str).str.rstrip("Z").to_numpy(), kind="stable"
        )
    for column in times:
        column.values = column.values.take(first[order])
    headings = header.labels(*(list(map(str, part)) for part in zip(*labels, strict=True)))
    table.columns = [*times, *map(Column, *headings, wide[:, order])]
    table.lines, table.by_line = table.lines[first[order]], False


FORMAT = Format(refine=_refine)
