"""Gives a table's columns their roles and units. Where a guess is not safe, it asks."""

import difflib
import re
import shlex
import unicodedata
from dataclasses import dataclass, field, replace

import numpy as np

from fluxgauge_protocol.quantities import LIMITS

from ..errors import InputError
from . import names, units
from .options import NO_COLUMN, ROLES, ReadOptions
from .table import Column, Table
from .units import Unit

# The quantities that only files hold, beside those of the protocol.
ROLE_LIMITS = {
    **LIMITS,
    "t_water": LIMITS["t_water_in"],
    "longwave": (40.0, 700.0),
    "dni": (-100.0, 1500.0),
}
_RESULT_COLUMNS = ["time", "flux", "flux_u", "t_sky", "flags"]
# A median outside these suggests a wrong label: Fahrenheit as Celsius, or a fraction as per cent.
_USUAL = {"t_air": (180.0, 333.0), "humidity": (1.1, 110.0)}


@dataclass
class Roles:
    """The sure choices, and for each role in doubt the question to put if it is needed."""

    columns: dict[str, Column] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    questions: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)  # units that are not the file's own


def option(role: str, name: str, unit: str = "") -> str:
    """The option to type, quoted for a shell."""
    return "--column " + shlex.quote(f"{role}={name}:{unit}" if unit else f"{role}={name}")


def _plain(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _is_called(column: Column, wanted: str) -> bool:
    """By its name, or by its heading as it stands in the file, with the unit."""
    name, wanted = _plain(column.name), _plain(wanted)
    unit = re.escape(_plain(column.unit))
    beside = wanted.removeprefix(name)
    return wanted.startswith(name) and bool(re.fullmatch(rf"|([(\[,/]|in)?{unit}[)\]]?", beside))


def is_named(column: Column, given: str) -> bool:
    return _is_called(column, given) or _is_called(column, given.rpartition(":")[0])


def named_column(table: Table, given: str) -> tuple[Column, str] | None:
    """The column that NAME or NAME:UNIT means, and the unit if one is given."""
    name, _, unit = given.rpartition(":")
    for wanted, wanted_unit in ((given, ""), (name, unit.strip())):
        if exact := [column for column in table.columns if column.name == wanted]:
            return exact[0], wanted_unit
        # Of two columns that differ only in their unit, the second was given a number.
        numbered = [(c, replace(c, name=re.sub(r" #\d+$", "", c.name))) for c in table.columns]
        alike = [c for c, bare in numbered if _is_called(c, wanted) or _is_called(bare, wanted)]
        alike = alike or [c for c in table.columns if c.label and _plain(c.label) == _plain(wanted)]
        if alike:
            return alike[0], wanted_unit
    return None


def check_named(tables: list[Table], options: ReadOptions, notes: list[str]) -> ReadOptions:
    """Refuses a name that no table has. One from a saved mapping is left out, with a note."""
    columns = dict(options.columns)
    for role, given in options.columns.items():
        if given == NO_COLUMN or any(named_column(table, given) for table in tables):
            continue
        absent = f'{tables[0].source}: no column "{given}"'
        if role not in options.saved:
            known = list(dict.fromkeys(column.name for t in tables for column in t.columns))
            close = difflib.get_close_matches(given.partition(":")[0], known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(known[:40])}."
            raise InputError(f"{absent} for the role {role}. {hint}")
        notes.append(f"{absent}, which the saved mapping gives for {role}.")
        del columns[role]
    return replace(options, columns=columns)


def _meaning(column: Column) -> str:
    """The words from which its role is guessed."""
    return column.label or re.sub(r" #\d+$", "", column.name)


def _counts_rows(column: Column) -> bool:
    steps = np.diff(column.values[:200])
    counter = re.fullmatch(r"(?i)#|no\.?|n|index|record|row|scan|samples?|unnamed.*", column.name)
    return bool(counter or (len(steps) > 4 and (steps == 1).all() and not column.unit))


def _stated_unit(column: Column) -> Unit | None:
    return names.unit_in(column.name) if units.is_blank(column.unit) else units.parse(column.unit)


def _fits(role: str, column: Column) -> bool:
    unit = _stated_unit(column)
    if unit is None and role.startswith("gauge_"):
        # Millivolts and W/m² cannot be told apart by name.
        return _plain(column.name) == role
    if role == "water_rate" and (abs(_typical(column)) > 0.01 or not units.is_blank(column.unit)):
        return unit is not None and unit.dimension == ROLES[role]  # it may be a rate of flow
    if {"longwave", "pir_net"} <= set(names.sure_roles(_meaning(column))):
        # A column called "PIR" holds the sky's whole radiation or the net signal, which is small.
        plausible = (_typical(column) > 100) == (role == "longwave")
        return plausible and (unit is None or unit.dimension == ROLES[role])
    return unit is None or unit.dimension == ROLES[role]


def assign(table: Table, options: ReadOptions, time_columns: list[Column]) -> Roles:
    roles = Roles()
    given_units: dict[str, str] = {}
    for role, given in options.columns.items():
        if role != "time" and given != NO_COLUMN and (found := named_column(table, given)):
            roles.columns[role], given_units[role] = found
    taken = {id(column) for column in [*roles.columns.values(), *time_columns]}
    free = [column for column in table.columns if column.is_number and id(column) not in taken]
    free = [column for column in free if not column.statistic]
    for role, at in table.roles.items():
        if role not in options.columns:
            roles.columns[role] = table.columns[at]
    # An earlier result that lies among the logger's files must not pass for a measured sky.
    is_result = [column.name for column in table.columns[:5]] == _RESULT_COLUMNS
    if not table.roles and not is_result:
        _guess(table, roles, free, [r for r in ROLES if r != "time" and r not in options.columns])

    for role, column in roles.columns.items():
        try:
            roles.units[role] = _unit(
                table, roles, role, given_units.get(role, ""), options.settled
            )
        except InputError as doubt:
            roles.questions[role] = f"{table.source}, column {column.name}: {doubt}"
    return roles


def _guess(table: Table, roles: Roles, free: list[Column], wanted: list[str]) -> None:
    bare = {id(column): _meaning(column) for column in table.columns}
    known = [*roles.columns, *(role for c in free for role in names.sure_roles(bare[id(c)]))]
    water = any(role.startswith("t_water") for role in known)
    sure = {id(column): names.sure_roles(bare[id(column)], water) for column in free}
    possible = {id(c): names.possible_roles(bare[id(c)], c.unit) for c in free}
    candidates = {r: [c for c in free if r in sure[id(c)] and _fits(r, c)] for r in wanted}
    spoken_for = {id(columns[0]) for columns in candidates.values() if len(columns) == 1}
    for role, columns in candidates.items():
        exact = [column for column in columns if _plain(bare[id(column)]) == role]
        if len(exact or columns) == 1:
            roles.columns[role] = (exact or columns)[0]
            continue
        columns = columns or [
            column
            for column in free
            if role in sure[id(column)] + possible[id(column)]
            and id(column) not in spoken_for
            and _may_suit(role, column)
            and not _counts_rows(column)
        ]
        if columns:
            choices = " or ".join(dict.fromkeys(o for c in columns[:8] for o in _offers(role, c)))
            roles.questions[role] = (
                f"{table.source}: which column is {role}? Give {choices}, "
                f"or {option(role, NO_COLUMN)} if there is none."
            )


def _may_suit(role: str, column: Column) -> bool:
    if unit := _stated_unit(column):
        return unit.dimension == ROLES[role]
    foreign = units.looks_like_unit(column.unit) and not units.is_blank(column.unit)
    return not foreign or role in names.sure_roles(_meaning(column))


def _offers(role: str, column: Column) -> list[str]:
    if role.startswith("gauge_") and not _stated_unit(column):
        return [option("gauge_mv", column.name, "mV"), option("gauge_flux", column.name, "W/m2")]
    return [option(role, column.name)]


def _typical(column: Column) -> float:
    values = column.values[:: max(1, len(column.values) // 10_000)]
    values = values[~np.isnan(values)]
    return float(np.median(values)) if len(values) else np.nan


def _possible(role: str, unit: Unit, value: float) -> bool:
    low, high = ROLE_LIMITS[role]
    return bool(np.isnan(value) or low <= unit.to_si(value) <= high)


def _likely(role: str, unit: Unit, value: float) -> bool:
    low, high = _USUAL.get(role, ROLE_LIMITS[role])
    return bool(np.isnan(value) or low <= unit.to_si(value) <= high)


def _unit(table: Table, roles: Roles, role: str, given: str, settled: bool) -> Unit:
    column = roles.columns[role]
    if not column.is_number:
        shown = next((str(cell) for cell in column.values[:100] if str(cell)), "")[:40]
        raise InputError(
            f'it holds text such as "{shown}", not numbers. Name another with '
            f"{option(role, 'NAME')}."
        )
    choices = units.of_dimension(ROLES[role])
    known = ", ".join(choice.name for choice in choices)
    typical = _typical(column)
    written = given or ("" if units.is_blank(column.unit) else column.unit)
    unit = units.parse(written) if written else names.unit_in(column.name)
    if written and (unit is None or unit not in choices):
        problem = "is not known" if unit is None else f"does not suit {role}"
        example = next((u for u in choices if _likely(role, u, typical)), choices[0])
        remedy = option(role, column.name, example.name)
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
    elif given and (stated := _stated_unit(column)) not in (None, unit) and stated:
        roles.assumed[role] = (
            f"{table.source}, column {column.name}: labelled {stated.name}; read as {unit.name}."
        )
    elif not written and unit is units.FAHRENHEIT and re.search(r"(?i)[_ .-]f\b|_f_", column.name):
        _check_letter_f(table, column, role)
        roles.assumed[role] = f"{table.source}, column {column.name}: its F is read as degF."
    if settled:
        return unit
    # A unit that the user gives must only be possible. A label must also be likely.
    believed = _possible if given else _likely
    if not believed(role, unit, typical):
        fitting = [choice for choice in choices if _likely(role, choice, typical)]
        verdict = "unlikely" if _possible(role, unit, typical) else "impossible"
        if verdict == "unlikely":
            fitting.append(unit)
        # A broken sensor is impossible in most units, and its values just count as missing.
        if fitting and ROLES[role] in ("temperature", "fraction"):
            remedy = " or ".join(option(role, column.name, u.name) for u in fitting[:2])
            raise InputError(
                f"it is labelled {unit.name}, but {typical:.4g} {unit.name} is {verdict} for "
                f"{role}. Give its true unit, as in {remedy}."
            )
    return unit


def _check_letter_f(table: Table, column: Column, role: str) -> None:
    """A lone F in a name may also mean "filled", "filtered" or "front"."""
    for other in (other for other in table.columns if other is not column):
        unit, roles = _stated_unit(other), names.sure_roles(re.sub(r"(?i)[_ .-]f$", "", other.name))
        not_a_temperature = any(ROLES[each] != "temperature" for each in roles)
        if unit is units.CELSIUS or (unit is units.FAHRENHEIT and not_a_temperature):
            raise InputError(
                f"beside {other.name}, its F may not mean Fahrenheit. Give "
                f"{option(role, column.name, 'degC')} or {option(role, column.name, 'degF')}."
            )


def blank_impossible(table: Table, roles: Roles, role: str, values: np.ndarray) -> str | None:
    """Puts NaN for the values that no working sensor gives, and says so if there are any."""
    unit = roles.units[role]
    low, high = ((limit - unit.offset) / unit.scale for limit in ROLE_LIMITS[role])
    impossible = (values < low) | (values > high)
    if not impossible.any():
        return None
    row = int(impossible.argmax())
    note = (
        f"{table.where(row)}, column {roles.columns[role].name}: {values[row]:g} is impossible for "
        f"{role}. Such values ({impossible.sum()} in all) count as missing."
    )
    values[impossible] = np.nan
    return note


def _unstated_unit(roles: Roles, role: str, typical: float) -> Unit | None:
    """The unit of a column that states none, if only one is credible."""
    column = roles.columns[role]
    dimension = ROLES[role]
    if dimension == "temperature":
        if not typical <= 170:
            return units.KELVIN
        others = {_stated_unit(c) for r, c in roles.columns.items() if ROLES[r] == dimension}
        if units.FAHRENHEIT in others:
            return None
        # Cooling water below 32 °F would be ice, and a file keeps to one scale.
        water = [c for r, c in roles.columns.items() if r.startswith("t_water") and c.is_number]
        liquid_only_in_celsius = any((c.values < 32).mean() > 0.05 for c in water)
        return units.CELSIUS if liquid_only_in_celsius or units.CELSIUS in others else None
    low, high = (extreme.reduce(column.values, initial=0) for extreme in (np.fmin, np.fmax))
    if role == "humidity" and high <= 1.1:
        return units.parse("fraction")
    # Beyond 20 it is not sunlight in kW/m², and no gauge loses 20 kW/m² at night.
    natural = (
        role in ("reference", "dni", "longwave", "pir_net", "humidity") and max(-low, high) > 20
    )
    at_night = role == "gauge_flux" and (column.values < -20).mean() > 0.01
    if role in ("gauge_mv", _plain(column.name)) or natural or at_night:
        return units.of_dimension(dimension)[0]
    return None
