"""Onset's HOBOware exports, whose headings hold the unit, serial numbers and the user's label."""

import re

from ... import cells, names, units
from ...table import Table
from ..base import Format

_HEADING = re.compile(
    r"(?i)([^,(]+?)(?:, ?([^(]*?))? ?\((?:LGR|SEN) S/N[^)]*?(?:LBL: ?(.*))?\)( #\d+)?"
)


def _refine(table: Table) -> None:
    for column in table.columns:
        if match := _HEADING.fullmatch(cells.tidy(column.name)):
            measured, unit, label = (part or "" for part in match.groups()[:3])
            table.format, column.unit = "HOBOware", units.usual_spelling(unit)
            own = names.sure_roles(label) or names.possible_roles(label, unit)
            column.label = label if label and own else measured


FORMAT = Format(refine=_refine)
