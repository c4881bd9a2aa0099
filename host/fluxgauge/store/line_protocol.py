"""Rows as InfluxDB's line protocol, and back from its answers. `docs/store.md` has the rules."""

import functools
from collections.abc import Sequence
from itertools import compress
from typing import Any

from .base import Row
from .schema import ADDED, Table

NS_PER_MS = 1_000_000
# InfluxDB merges a repeat into the old point and cannot take a field away. So each point has this
# field, whose bit n says that the table's field n has no value.
ABSENT = "absent"

# A point is known by its tags and time alone, so its identity goes into the digits below the
# millisecond. With a prime, rows that differ in one counter meet only 999,983 counts apart.
_PRIME = 999_983
_SPREAD = 618_023


@functools.lru_cache(maxsize=8192)
def _series(table: Table, *values: object) -> str:
    parts = [table.name]
    for tag, value in zip(table.tags, map(str, values), strict=True):
        # A line break cannot be escaped, and versions disagree on the backslash.
        if not value or not value.isprintable() or "\\" in value:
            raise ValueError(f"the {tag} is empty, or holds a backslash or a control character")
        parts.append(tag + "=" + value.translate({ord(c): "\\" + c for c in ",= "}))
    return ",".join(parts)


@functools.cache
def _fields(table: Table) -> tuple[list[str], list[tuple[int, str]]]:
    """The numeric fields, and the text fields with their bits."""
    numbers = [name for name, kind in table.fields.items() if kind is not str]
    return numbers, [(1 << n, name) for n, name in enumerate(table.fields) if name not in numbers]


@functools.lru_cache(maxsize=1024)
def _layout(table: Table, present: tuple[bool, ...]) -> tuple[str, int]:
    """The format of the numeric fields that have a value, and the bits of the others."""
    has = dict(zip(_fields(table)[0], present, strict=True))
    styles = {int: "=%di,", float: "=%s,"}
    pattern = "".join(name + styles[table.fields[name]] for name in has if has[name])
    return pattern, sum(1 << n for n, name in enumerate(table.fields) if not has.get(name, True))


def line(table: Table, row: Row) -> str:
    """Raises ValueError if the row's tags cannot be written."""
    numbers, texts = _fields(table)
    given: tuple[Any, ...] = tuple(map(row.get, numbers))
    # x - x is zero for every number but NaN and infinity, which would lose the whole line.
    present = tuple([x is not None and x - x == 0 for x in given])
    pattern, absent = _layout(table, present)
    fields = pattern % tuple(compress(given, present))
    for bit, name in texts:
        if isinstance(text := row.get(name), str):
            fields += name + '="' + text.replace("\\", "\\\\").replace('"', '\\"') + '",'
        else:
            absent |= bit
    below = 0
    for name in table.identity:
        below = (below * _SPREAD + int(row[name])) % _PRIME
    series = _series(table, *map(row.__getitem__, table.tags))
    return f"{series} {fields}{ABSENT}={absent}i {int(row['t']) * NS_PER_MS + below}"


def selection(table: Table) -> str:
    """What to SELECT, so that `values` can read the answer."""
    return ", ".join(f'"{name}"' for name in (*table.fields, ABSENT))


@functools.cache
def _first_version_fields(table: Table) -> int:
    return len(table.fields) - sum(len(added.get(table, ())) for added in ADDED.values())


def is_whole(table: Table, point: Sequence[Any]) -> bool:
    """Returns whether each field of a point has a value, or is marked as having none.

    InfluxDB stores a point's fields one by one, so a query can see a part of a point that is being
    written. Fields that a later version added are not asked for.
    """
    absent, fields = point[-1], point[1 : 1 + _first_version_fields(table)]
    return absent is not None and all(
        field is not None or int(absent) >> bit & 1 for bit, field in enumerate(fields)
    )


def values(table: Table, point: Sequence[Any]) -> list[Any]:
    """The time in milliseconds, and then the fields, of one point of an answer."""
    time, *fields, absent = point
    if absent:
        fields = [None if int(absent) >> bit & 1 else field for bit, field in enumerate(fields)]
    # JSON does not tell a whole float from an integer.
    typed = zip(table.fields.values(), fields, strict=True)
    return [time // NS_PER_MS, *[None if field is None else kind(field) for kind, field in typed]]
