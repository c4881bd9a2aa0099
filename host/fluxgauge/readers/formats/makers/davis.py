"""Davis WeatherLink's text export. Each name is on two rows, and no unit is given."""

import itertools

from ...table import Table
from ...text import header
from ...text.header import Row
from ..base import Format

_NAME = "WeatherLink"
_ROLES = {
    "t_air": "Temp Out",
    "humidity": "Out Hum",
    "wind": "Wind Speed",
    "reference": "Solar Rad.",
}


def _labels(above: list[Row], width: int) -> tuple[str, Row, Row] | None:
    rows = [row for row in above if "".join(row).strip("-")]
    if len(rows) < 2 or rows[-1][:2] != ["Date", "Time"] or len(rows[-1]) < width:
        return None
    names = [" ".join(pair).strip() for pair in itertools.zip_longest(*rows[-2:], fillvalue="")]
    return (_NAME, *header.labels(names, [])) if _ROLES["t_air"] in names else None


def _refine(table: Table) -> None:
    if table.format == _NAME:
        places = {column.name: at for at, column in enumerate(table.columns)}
        table.roles = {role: places[name] for role, name in _ROLES.items() if name in places}
        for role in {"reference", "humidity"} & table.roles.keys():
            table.columns[table.roles[role]].unit = "%" if role == "humidity" else "W/m2"


FORMAT = Format(labels=_labels, refine=_refine)
