"""What all of Campbell Scientific's tables state: which column is the row's time."""

from ...table import Table
from ..base import Format

_TABLES = ("TOA5", "TOACI1", "TOB1", "TOB3")
_NOT_THE_MEAN = {"max", "min", "tmx", "tmn", "std", "tot"}


def _refine(table: Table) -> None:
    if table.format not in _TABLES:
        return
    named = (c for c in table.columns if c.name.upper() in ("TIMESTAMP", "TMSTAMP"))
    table.time = next(named, None)
    processing = table.preamble[-1] if len(table.preamble) == 4 else []
    for column, done in zip(table.columns, processing, strict=False):
        column.statistic = done.lower() in _NOT_THE_MEAN


FORMAT = Format(refine=_refine)
