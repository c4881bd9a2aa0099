"""FLUXNET, AmeriFlux and ICOS tables. Their standard fixes the units, and _F means gap-filled."""

import re

from ..table import Table
from .base import Format

_UNITS = {"TA": "degC", "SW_IN": "W/m2", "LW_IN": "W/m2", "WS": "m/s", "RH": "%"}
_NAME = re.compile(rf"({'|'.join(_UNITS)})(_PI)?(_F)?(_MDS)?(_\d+){{0,3}}")


def _refine(table: Table) -> None:
    columns = {column.name: column for column in table.columns}
    if {"TIMESTAMP_START", "TIMESTAMP_END"} <= columns.keys():
        table.time = columns["TIMESTAMP_END"]
        for column in table.columns:
            if (match := _NAME.fullmatch(column.name)) and not column.unit:
                column.label, column.unit = match[1], _UNITS[match[1]]


FORMAT = Format(refine=_refine)
