"""What the user tells the readers. Imports nothing heavy, since the command line needs it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    import numpy as np

# Each role, and the dimension of its unit.
ROLES = {
    "time": "time",
    "gauge_mv": "voltage",
    "gauge_flux": "flux",
    "reference": "flux",
    "t_water": "temperature",
    "t_water_in": "temperature",
    "t_water_out": "temperature",
    "water_rate": "warming",
    "t_air": "temperature",
    "wind": "speed",
    "t_sky": "temperature",
    "longwave": "flux",
    "pir_net": "flux",
    "pir_case": "temperature",
    "pir_dome": "temperature",
    "humidity": "fraction",
    "dni": "flux",  # never guessed
}
# Each quantity, and the sets of roles that can give it, the preferred one first.
WAYS: dict[str, list[tuple[str, ...]]] = {
    "gauge": [("gauge_mv",), ("gauge_flux",)],
    "reference": [("reference",)],
    "water": [("t_water_in", "t_water_out"), ("t_water",)],
    "water_rate": [("water_rate",)],
    "air": [("t_air",)],
    "wind": [("wind",)],
    "sky": [("t_sky",), ("longwave",), ("pir_net", "pir_case", "pir_dome")],
    "humidity": [("humidity",)],
    "dni": [("dni",)],
}
NO_COLUMN = "none"  # as in --column wind=none


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read logger files. Each field is the command-line option of the same name.

    `saved`, `settled` and `after` are for the readers' own use.
    """

    columns: Mapping[str, str] = field(default_factory=dict)  # role to "NAME" or "NAME:UNIT"
    sensitivity: float | None = None  # W/m² per mV
    dome_factor: float = 4.0
    utc_offset: float | None = None  # hours by which the logger's clock is ahead of UTC
    day_first: bool | None = None
    saved: frozenset[str] = frozenset()  # the roles from a mapping, whose columns may be absent
    timezone: str | None = None  # in place of utc_offset, for a clock that keeps summer time
    year_first: bool = False
    settled: bool = False  # earlier rows of the table bore these options out, so none is doubted
    after: int | None = None  # the time of the last of those rows, in Unix milliseconds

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
        if self.timezone is not None:
            from .times import zones

            zones.named(self.timezone)
            if self.utc_offset is not None:
                raise InputError("Give only one of --utc-offset and --timezone.")

    @property
    def zoned(self) -> bool:
        return self.utc_offset is not None or self.timezone is not None

    def overridden(self, columns: Mapping[str, str], **settings: Any) -> "ReadOptions":
        """With these columns, and with each of these settings that is not None."""
        named = {role for role, name in columns.items() if name != NO_COLUMN}
        # Naming t_water also sets aside a saved inlet and outlet, which would be preferred.
        displaced = set(columns)
        for ways in WAYS.values():
            if any(named & set(way) for way in ways):
                displaced.update(role for way in ways if not named & set(way) for role in way)
        kept = {role: name for role, name in self.columns.items() if role not in displaced}
        given = {name: value for name, value in settings.items() if value is not None}
        if given.keys() & {"utc_offset", "timezone"}:
            given = {"utc_offset": None, "timezone": None} | given
        if "day_first" in given:
            given.setdefault("year_first", False)
        return replace(self, columns={**kept, **columns}, saved=self.saved - displaced, **given)

    def ways(self, quantity: str) -> list[tuple[str, ...]]:
        """The sets of roles that may give `quantity`: those with a named column, if any has one."""
        ways = WAYS[quantity]
        if quantity == "gauge" and self.sensitivity is None:
            ways = ways[::-1]
        if not self.dome_factor:
            ways = [tuple(role for role in way if role != "pir_dome") for way in ways]
        named = {role for role, name in self.columns.items() if name != NO_COLUMN}
        return [way for way in ways if named & set(way)] or ways

    def to_utc(self, times: "np.ndarray") -> "np.ndarray":
        if self.timezone:
            from .times import zones

            return zones.to_utc(times, self.timezone, self.after)
        shifted: np.ndarray = times - round((self.utc_offset or 0) * 3_600_000)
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
        role = role.lower()
        if not name:
            raise InputError(f'--column "{assignment}" must be ROLE=NAME or ROLE=NAME:UNIT.')
        if columns.setdefault(role, name) != name:
            raise InputError(f"--column gives the role {role} twice. Keep one.")
    return columns
