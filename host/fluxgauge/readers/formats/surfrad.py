"""NOAA SURFRAD days, in their own format or as CSV with the same columns."""

import re

import numpy as np

from ..table import Table
from .base import Format

_NAME = "SURFRAD"

_TIME = ["year", "jday", "month", "day", "hour", "min", "dt", "zen"]
# Each is followed by its quality flag. Some stations add more pairs at the end.
_MEASURED = {
    "dw_solar": "W/m2",
    "uw_solar": "W/m2",
    "direct_n": "W/m2",
    "diffuse": "W/m2",
    "dw_ir": "W/m2",
    "dw_casetemp": "K",
    "dw_dometemp": "K",
    "uw_ir": "W/m2",
    "uw_casetemp": "K",
    "uw_dometemp": "K",
    "uvb": "mW/m2",
    "par": "W/m2",
    "netsolar": "W/m2",
    "netir": "W/m2",
    "totalnet": "W/m2",
    "temp": "degC",
    "rh": "%",
    "windspd": "m/s",
    "winddir": "deg",
    "pressure": "mbar",
}
_WIDTH = len(_TIME) + 2 * len(_MEASURED)
_ROLES = {
    0: ("reference", r"d.*(solar|psp|sw)|ghi"),
    4: ("longwave", r"d.*(ir|lw)"),
    15: ("t_air", r".*temp"),
    16: ("humidity", r"r.*h"),
    17: ("wind", r"w.*sp"),
}
_BAD = 1  # a flag of 2 means "questionable", and the value is kept


def _labels(above: list[list[str]], width: int) -> tuple[str, list[str], list[str]] | None:
    """In its own format, a file starts with the station's name and then its position."""
    native = len(above) == 2 and "version" in above[1] and width >= _WIDTH
    return (_NAME, *header(width)) if native else None


def header(width: int) -> tuple[list[str], list[str]]:
    names = [*_TIME, *(n for name in _MEASURED for n in (name, f"qc_{name}"))]
    names += [f"column {at + 1}" for at in range(_WIDTH, width)]
    return names, [""] * width


def _recognise(table: Table) -> None:
    """If the table is SURFRAD's, gives it the units and the missing values that the format has."""
    columns = table.columns
    flags = columns[len(_TIME) + 1 : _WIDTH : 2]
    if len(columns) < _WIDTH or not all(flag.name.lower().startswith("qc") for flag in flags):
        return
    if not all(column.is_number for column in columns[:_WIDTH]):
        return
    measured = columns[len(_TIME) : _WIDTH : 2]
    if not all(re.match(name, measured[at].name, re.I) for at, (_, name) in _ROLES.items()):
        return  # the columns were moved, so their places no longer tell their roles
    table.format, table.utc = _NAME, True
    table.roles = {role: len(_TIME) + 2 * at for at, (role, _) in _ROLES.items()}
    for column, flag, unit in zip(measured, flags, _MEASURED.values(), strict=True):
        column.values = np.where(flag.values == _BAD, np.nan, column.values)
        # Some stations give the pyrgeometer's temperatures in Celsius.
        column.unit = "degC" if unit == "K" and (column.values < 100).any() else unit


FORMAT = Format(labels=_labels, refine=_recognise)
