"""The files of `fluxgauge export`, whose units are those of the protocol."""

from ..table import Table
from .base import Format

_UNITS = {
    "gauge_mv": "mV",
    "wind": "m/s",
    "reference": "W/m2",
    "water_rate": "K/s",
    "humidity": "%",
}
_UNITS |= dict.fromkeys(("t_water_in", "t_water_out", "t_air", "t_sky"), "K")


def _refine(table: Table) -> None:
    names = [column.name for column in table.columns]
    if names[:2] == ["time", "node"] and {"boot", "seq", "period_ms"} <= set(names):
        table.roles = {name: at for at, name in enumerate(names) if name in _UNITS}
        for role, at in table.roles.items():
            table.columns[at].unit = _UNITS[role]


FORMAT = Format(refine=_refine)
