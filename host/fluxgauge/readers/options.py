"""What the user tells the readers. Imports nothing heavy, since the command line needs it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from .stamps import Times

# Each role, and the dimension of its unit.
ROLES = {
    "time": "time",
    "gauge_mv": "voltage",
    "gauge_flux": "flux",
    "reference": "flux",
    "t_water": "temperature",
    "t_water_in": "temperature",
    "t_water_out": "temperature",
    "t_air": "temperature",
    "wind": "speed",
    "t_sky": "temperature",
    "longwave": "flux",
    "pir_net": "flux",
    "pir_case": "temperature",
    "pir_dome": "temperature",
    "humidity": "fraction",
}
NO_COLUMN = "none"  # as in --column wind=none


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read logger files. Each field is the command-line option of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)  # role to "NAME" or "NAME:UNIT"
    sensitivity: float | None = None  # W/m² per mV
    dome_factor: float = 4.0
    utc_offset: float | None = None  # hours by which the logger's clock is ahead of UTC
    day_first: bool | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f'"{role}" is not a role. The roles are {", ".join(ROLES)}.')
        if self.sensitivity is not None and not 1e-3 <= self.sensitivity <= 1e7:
            raise InputError("--sensitivity must be from 0.001 to 10,000,000 W/m² per mV.")
        if not 0 <= self.dome_factor <= 10:
            raise InputError("--dome-factor must be from 0 to 10. It is usually 3.5 to 4.")
        if self.utc_offset is not None and not -12 <= self.utc_offset <= 14:
            raise InputError("--utc-offset must be from -12 to +14 hours.")

    def to_utc(self, times: "Times") -> "Times":
        shifted: Times = times - round((self.utc_offset or 0) * 3_600_000)
        return shifted


def parse_utc_offset(text: str) -> float:
    """Hours, from "-6", "5.5", "+05:30" or "-0600"."""
    bare = text.strip().replace("\u2212", "-").upper().removeprefix("UTC") or "0"
    if match := re.fullmatch(r"([+-]?)(\d\d?):?([0-5]\d)", bare):
        return int(match[1] + "1") * (int(match[2]) + int(match[3]) / 60)
    try:
        return float(bare)
    except ValueError:
        raise InputError(f'--utc-offset "{text}" is not known. Write it as -6 or +05:30.') from None


def parse_columns(assignments: list[str]) -> dict[str, str]:
    """The roles given as ROLE=NAME[:UNIT]."""
    columns: dict[str, str] = {}
    for assignment in assignments:
        role, _, name = (part.strip() for part in assignment.partition("="))
        if not name:
            raise InputError(f'--column "{assignment}" must be ROLE=NAME or ROLE=NAME:UNIT.')
        if columns.setdefault(role, name) != name:
            raise InputError(f"--column gives the role {role} twice. Keep one.")
    return columns
