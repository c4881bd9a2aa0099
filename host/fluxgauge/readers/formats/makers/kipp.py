"""Kipp & Zonen SmartExplorer's log, in which each line begins with its kind."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ....errors import InputError
from ...table import NoRowsError, Table
from ...text import blocks, dialect, header
from .. import delimited
from ..base import Format, Request

_INSTRUMENTS = {"SMP": "pyranometer", "SGR": "pyrgeometer", "SHP": "direct beam"}


def _read(path: Path, request: Request) -> list[Table]:
    opening = blocks.clean(next(blocks.raw_blocks(path))).decode()
    mark = match[1] if (match := re.search(r'(?m)^"?\.data\.hdr"?(.)', opening)) else ";"
    rows = [
        [cell.strip() for cell in dialect.split(line, mark)]
        for line in opening.split("\n")[:500]
        if line
    ]
    heads = [header.trimmed(row[1:]) for row in rows if row[0] == ".data.hdr"]
    if len(heads) < 3:
        raise NoRowsError(f"{path}: the file holds no rows of data. Check that it is whole.")
    channels, names, written = heads[:3]
    units = [re.sub(r".*\((.*)\)", r"\1", unit) for unit in written]

    def pieces() -> Iterator[bytes]:
        yield mark.join(names).encode() + b"\n"
        for block in map(blocks.clean, blocks.raw_blocks(path)):
            for line in re.findall(rb'(?m)^"?\.data\.hdr"?.(.*)', block):
                if header.trimmed(dialect.split(line.decode(), mark)) not in heads[:3]:
                    raise InputError(
                        f"{path}: a second header changes the columns. Split it there."
                    )
            yield re.sub(rb'(?m)^(?:"?\.data"?[^.\n]|.*)', b"", block)

    def labels(*_: object) -> tuple[str, header.Row, header.Row]:
        return "SmartExplorer", *header.labels(names, units)

    table = delimited.parse(str(path), pieces, replace(request, labellers=[labels]), delimiter=mark)
    table.by_line, table.lines = False, table.lines - 1
    kinds = {f"Ch.{r[3].lstrip('0')}": r[7][:3] for r in rows if r[0] == ".sts" and len(r) > 7}
    for column, channel in zip(table.columns, channels, strict=False):
        if column.name.startswith("Radiation"):
            column.label = _INSTRUMENTS.get(kinds.get(channel, ""), "")
        elif column.name.startswith("Temperature"):
            column.label = "housing"
    return [table]


def _matches(start: bytes) -> bool:
    return bool(re.search(rb'[\r\n]"?\.(data\.hdr|sts\.hdr)\b', start.replace(b"\0", b"")))


FORMAT = Format(matches=_matches, read=_read)
