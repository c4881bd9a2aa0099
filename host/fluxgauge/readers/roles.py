"""Gives a table's columns their roles and units. Where a guess is not safe, it asks."""

import difflib
import shlex
from dataclasses import dataclass, field

import numpy as np

from fluxgauge_protocol.quantities import LIMITS

from ..errors import InputError
from . import names, surfrad, units
from .options import NO_COLUMN, ROLES, ReadOptions
from .table import Column, Table
from .units import Unit

# The quantities that only files hold, beside those of the protocol.
ROLE_LIMITS = {**LIMITS, "t_water": LIMITS["t_water_in"], "longwave": (30.0, 800.0)}


@dataclass
class Roles:
    """The sure choices, and for each role in doubt the question to put if it is needed."""

    columns: dict[str, Column] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    questions: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)  # units that the file does not state


def option(role: str, name: str, unit: str = "") -> str:
    """The option to type, quoted for a shell."""
    return "--column " + shlex.quote(f"{role}={name}:{unit}" if unit else f"{role}={name}")


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def named_column(table: Table, given: str) -> tuple[Column, str] | None:
    """The column that NAME or NAME:UNIT means, and the unit if one is given."""
    name, _, unit = given.rpartition(":")
    for wanted, wanted_unit in ((given, ""), (name, unit)):
        exact = [column for column in table.columns if column.name == wanted]
        for column in exact or table.columns:
            spellings = (
                column.name,
                f"{column.name}[{column.unit}]",
                f"{column.name}({column.unit})",
            )
            if _plain(wanted) in map(_plain, spellings):
                return column, wanted_unit
    return None


def check_named(tables: list[Table], options: ReadOptions) -> None:
    for role, given in options.columns.items():
        if given != NO_COLUMN and not any(named_column(table, given) for table in tables):
            known = list(dict.fromkeys(column.name for t in tables for column in t.columns))
            close = difflib.get_close_matches(given.partition(":")[0], known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known[:40])}."
            raise InputError(f'{tables[0].source}: no column "{given}" for the role {role}. {hint}')


def _stated_unit(column: Column) -> Unit | None:
    return units.parse(column.unit) if column.unit else names.unit_in(column.name)


def _fits(role: str, column: Column) -> bool:
    unit = _stated_unit(column)
    if unit is None and role.startswith("gauge_"):
        return _plain(column.name) == role  # millivolts and W/m² cannot be told apart by name
    return unit is None or unit.dimension == ROLES[role]


def assign(table: Table, options: ReadOptions, time_columns: list[Column]) -> Roles:
    roles = Roles()
    given_units: dict[str, str] = {}
    for role, given in options.columns.items():
        if role != "time" and (found := named_column(table, given)):
            roles.columns[role], given_units[role] = found
    taken = {id(column) for column in [*roles.columns.values(), *time_columns]}
    free = [column for column in table.columns if column.is_number and id(column) not in taken]
    for role, at in surfrad.roles(table).items():
        if role not in options.columns:
            roles.columns[role] = table.columns[at]
    if table.format != surfrad.FORMAT:
        _guess(table, roles, free, [r for r in ROLES if r != "time" and r not in options.columns])

    for role, column in roles.columns.items():
        try:
            roles.units[role] = _unit(table, roles, role, given_units.get(role, ""))
        except InputError as doubt:
            roles.questions[role] = f"{table.source}, column {column.name}: {doubt}"
    return roles


def _guess(table: Table, roles: Roles, free: list[Column], wanted: list[str]) -> None:
    sure = {id(column): names.sure_roles(column.name) for column in free}
    possible = {id(column): names.possible_roles(column.name) for column in free}
    candidates = {r: [c for c in free if r in sure[id(c)] and _fits(r, c)] for r in wanted}
    spoken_for = {id(columns[0]) for columns in candidates.values() if len(columns) == 1}
    for role, columns in candidates.items():
        exact = [column for column in columns if _plain(column.name) == role]
        if len(exact or columns) == 1:
            roles.columns[role] = (exact or columns)[0]
            continue
        columns = columns or [
            column
            for column in free
            if role in sure[id(column)] + possible[id(column)]
            and id(column) not in spoken_for
            and ((unit := _stated_unit(column)) is None or unit.dimension == ROLES[role])
        ]
        if columns:
            choices = " or ".join(option(role, column.name) for column in columns[:8])
            roles.questions[role] = (
                f"{table.source}: which column is {role}? Give {choices}, "
                f"or {option(role, NO_COLUMN)} if there is none."
            )


def _typical(column: Column) -> float:
    values = column.values[:: max(1, len(column.values) // 10_000)]
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else np.nan


def _possible(role: str, unit: Unit, value: float) -> bool:
    low, high = ROLE_LIMITS[role]
    return bool(np.isnan(value) or low <= unit.to_si(value) <= high)


def _unit(table: Table, roles: Roles, role: str, given: str) -> Unit:
    column = roles.columns[role]
    if not column.is_number:
        raise InputError(f"it holds text, not numbers. Name another with {option(role, 'NAME')}.")
    choices = units.of_dimension(ROLES[role])
    known = ", ".join(choice.name for choice in choices)
    typical = _typical(column)
    written = given or column.unit
    unit = units.parse(written) if written else names.unit_in(column.name)
    if written and (unit is None or unit not in choices):
        problem = "is not known" if unit is None else f"does not suit {role}"
        remedy = option(role, column.name, choices[0].name)
        raise InputError(f'unit "{written}" {problem}. Give one of {known}, as in {remedy}.')
    if unit is None or unit not in choices:
        unit = _unstated_unit(roles, role, typical)
        if unit is None:
            fitting = [choice for choice in choices if _possible(role, choice, typical)]
            remedy = " or ".join(
                option(role, column.name, u.name) for u in (fitting or choices)[:2]
            )
            raise InputError(f"no unit is given. Give it with {remedy}.")
        roles.assumed[role] = f"{table.source}, column {column.name}: no unit; read as {unit.name}."
    if not _possible(role, unit, typical) and ROLES[role] == "temperature":
        fitting = [choice for choice in choices if _possible(role, choice, typical)]
        if fitting:
            raise InputError(
                f"it is labelled {unit.name}, but {typical:.4g} {unit.name} is impossible for "
                f"{role}. If it is in {fitting[0].name}, give "
                f"{option(role, column.name, fitting[0].name)}."
            )
    return unit


def _unstated_unit(roles: Roles, role: str, typical: float) -> Unit | None:
    """The unit of a column that states none, if only one is credible."""
    column = roles.columns[role]
    dimension = ROLES[role]
    if dimension == "temperature":
        if not typical <= 170:
            return units.KELVIN
        # Cooling water below 32 °F would be ice, and a file keeps to one scale.
        water = [c for r, c in roles.columns.items() if r.startswith("t_water") and c.is_number]
        liquid_only_in_celsius = any((c.values < 32).mean() > 0.05 for c in water)
        return units.CELSIUS if liquid_only_in_celsius else None
    largest = np.abs(column.values[~np.isnan(column.values)]).max(initial=0)
    # Beyond 20, it is neither sunlight in kW/m² nor humidity as a fraction.
    sunlight_or_humidity = role in ("reference", "longwave", "pir_net", "humidity")
    if _plain(column.name) == role or (sunlight_or_humidity and largest > 20):
        return units.of_dimension(dimension)[0]
    return None
