"""Rows as InfluxDB's line protocol, and back from its answers. `docs/store.md` has the rules."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from .base import Row
from .schema import Table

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
def _formats(table: Table) -> tuple[list[str], list[str], list[str], str]:
    """The numeric fields, the text fields, each numeric field's format, and those joined."""
    styles = {int: "=%di", float: "=%s"}
    numbers = [name for name, kind in table.fields.items() if kind in styles]
    formats = [name + styles[table.fields[name]] for name in numbers]
    texts = [name for name, kind in table.fields.items() if kind is str]
    return numbers, texts, formats, ",".join(formats)


def _has_value(value: Any, kind: type) -> bool:
    # x - x is zero for every number but NaN and infinity, which would lose the whole line.
    return isinstance(value, str) if kind is str else value is not None and value - value == 0


def line(table: Table, row: Row) -> str:
    """Raises ValueError if the row's tags cannot be written."""
    numbers, texts, formats, every_format = _formats(table)
    get = row.get
    given: tuple[Any, ...] = tuple(map(get, numbers))
    try:
        whole = math.isfinite(sum(given))
    except TypeError:  # a None
        whole = False
    if whole:
        parts = [every_format % given]
    else:
        parts = [f % x for f, x in zip(formats, given, strict=True) if _has_value(x, float)]
    for name in texts:
        if isinstance(text := get(name), str):
            parts.append(name + '="' + text.replace("\\", "\\\\").replace('"', '\\"') + '"')
        else:
            whole = False
    absent = 0
    if not whole:
        for bit, (name, kind) in enumerate(table.fields.items()):
            absent |= (not _has_value(get(name), kind)) << bit
    below = 0
    for name in table.identity:
        below = (below * _SPREAD + int(row[name])) % _PRIME
    parts.append(f"{ABSENT}={absent}i {int(row['t']) * NS_PER_MS + below}")
    return _series(table, *map(row.__getitem__, table.tags)) + " " + ",".join(parts)


def selection(table: Table) -> str:
    """What to SELECT, so that `values` can read the answer."""
    return ", ".join(f'"{name}"' for name in (*table.fields, ABSENT))


def values(table: Table, point: Sequence[Any]) -> list[Any]:
    """The time in milliseconds, and then the fields, of one point of an answer."""
    time, *fields, absent = point
    if absent:
        fields = [None if int(absent) >> bit & 1 else field for bit, field in enumerate(fields)]
    # JSON does not tell a whole float from an integer.
    typed = zip(table.fields.values(), fields, strict=True)
    return [time // NS_PER_MS, *[None if field is None else kind(field) for kind, field in typed]]
