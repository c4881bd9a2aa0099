"""Graphtec's midi LOGGER as CSV. The signals' names stand in the preamble."""

import re

from ...table import Table
from ...text import header
from ...text.header import Row
from ..base import Format

_NAME = "Graphtec"


def _labels(above: list[Row], width: int) -> tuple[str, Row, Row] | None:
    if len(above) < 3 or not any("graphtec" in " ".join(row).lower() for row in above[:3]):
        return None
    names, units = above[-2:]
    if len(names) < width or "time" not in "".join(names[:3]).lower():
        return None
    # The second row repeats the names of the first columns, and numbers the alarms.
    units = ["" if re.fullmatch(r"NO\.|Time|A\d+.*", unit) else unit for unit in units]
    return _NAME, *header.labels(names, units)


def _refine(table: Table) -> None:
    if table.format == _NAME:
        signals = {row[0]: row[1].strip(' "') for row in table.preamble[:-2] if len(row) > 2}
        for column in table.columns:
            column.label = signals.get(column.name, "")


FORMAT = Format(labels=_labels, refine=_refine)
