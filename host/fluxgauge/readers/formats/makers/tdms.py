"""LabVIEW's binary files (TDMS), through npTDMS. Channels with the same times make one table."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import cells, limits
from ...table import Column, Table
from ...text import header
from ..base import Format, Request, foreign_reader

_NO_START = np.datetime64("1971-01-01")  # LabVIEW writes its epoch, 1904, for none


def _timing(channel: Any) -> tuple[Any, ...]:
    facts = channel.properties
    start = facts.get("wf_start_time")
    dated = isinstance(start, np.datetime64) and start > _NO_START
    step, offset = facts.get("wf_increment"), facts.get("wf_start_offset", 0.0)
    return len(channel), start if dated else None, step, offset


def _table(source: str, channels: list[Any]) -> Table:
    rows, start, step, offset = _timing(channels[0])
    table = Table(source, "TDMS", [], np.arange(1, rows + 1, dtype=np.int32), "sample")
    units = [str(channel.properties.get("unit_string", "")) for channel in channels]
    labels = header.labels([channel.name for channel in channels], units)
    for name, unit, channel in zip(*labels, channels, strict=True):
        values = channel[:]
        if values.dtype.kind == "M":
            table.columns.append(Column(name, "UTC", values.astype("datetime64[ms]")))
        else:
            table.columns.append(Column(name, unit, values.astype(float)))
            cells.blank_marks(table.columns[-1].values)
    if step and all(column.is_number for column in table.columns):
        seconds = offset + step * np.arange(rows)
        if start is None:
            table.columns.insert(0, Column("elapsed time", "s", seconds))
        else:
            table.add_times(start.astype("datetime64[us]").astype(float) / 1000 + 1000 * seconds)
            table.utc = True
    return table


def _read(path: Path, _: Request) -> list[Table]:
    from nptdms import TdmsFile

    with foreign_reader(path, "a TDMS file"), TdmsFile.open(path) as file:
        alike = defaultdict(list)
        for channel in (channel for group in file.groups() for channel in group.channels()):
            if len(channel) and channel.dtype.kind in "fiubM":
                alike[channel.group_name, _timing(channel)].append(channel)
        limits.check(
            path, sum(len(c) for each in alike.values() for c in each), limits.MAX_CELLS, "cells"
        )
        named = len(alike) > 1
        tables = [
            _table(f"{path} [{g}]" if named else str(path), c) for (g, _t), c in alike.items()
        ]
        if tables and file.file_status.incomplete_final_segment:
            tables[0].notes.append(f"{path}: its last segment is cut short.")
        return tables


FORMAT = Format(endings=(".tdms",), matches=lambda start: start.startswith(b"TDSm"), read=_read)
