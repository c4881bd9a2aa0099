"""netCDF with the CF conventions: the classic format through SciPy, and version 4 through h5py."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import cells, limits
from ..table import Column, Table
from ..times import stamps
from .base import Format, Request, foreign_reader

_MS = {"day": 864e5, "d": 864e5, "hour": 36e5, "hr": 36e5, "h": 36e5, "minute": 6e4, "min": 6e4}
_MS |= {"second": 1e3, "sec": 1e3, "s": 1e3, "millisecond": 1, "ms": 1}
_MS |= {"microsecond": 1e-3, "nanosecond": 1e-6}
_SINCE = re.compile(
    r"(\w+) since (\d+-\d+-\d+(?:[ T]\d+:\d+(?::[\d.]+)?)?) ?(Z|UTC|GMT|[+-]?\d\d?(?::?\d\d)?)?"
)
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DEFAULT_FILL = 9.9e36
_STANDARD_NAMES = {
    "surface_downwelling_shortwave_flux_in_air": "GHI",
    "surface_downwelling_longwave_flux_in_air": "LW_in",
    "air_temperature": "Air temp",
    "relative_humidity": "RH",
    "wind_speed": "Wind speed",
}


class _Variable(NamedTuple):
    data: Any  # an array that is read when it is indexed
    facts: dict[str, Any]

    def text(self, name: str) -> str:
        value = self.facts.get(name, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def values(self) -> np.ndarray:
        packed, facts = np.array(self.data[...]), self.facts
        low, high = np.ravel(facts.get("valid_range", [-np.inf, np.inf]))
        absent = (packed < facts.get("valid_min", low)) | (packed > facts.get("valid_max", high))
        for name in {"_FillValue", "missing_value"} & facts.keys():
            marks = self.text(name) if isinstance(facts[name], bytes | str) else facts[name]
            absent |= np.isin(packed, np.array(marks, float).astype(packed.dtype))
        values = packed.astype(float) * facts.get("scale_factor", 1) + facts.get("add_offset", 0)
        return np.where(absent | (np.abs(values) > _DEFAULT_FILL), np.nan, values)


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, _Variable]]:
    with open(path, "rb") as file:
        classic = file.read(3) == b"CDF"
    if classic:
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as old:
            yield {name: _Variable(v.data, v._attributes) for name, v in old.variables.items()}
        return
    import h5py

    with h5py.File(path) as new:
        own = (name for name in new if isinstance(new.get(name, getlink=True), h5py.HardLink))
        arrays = {name: new[name] for name in own if isinstance(new[name], h5py.Dataset)}
        yield {
            name: _Variable(v, {k: v.attrs[k] for k in v.attrs if not k.endswith("_LIST")})
            for name, v in arrays.items()
        }


def _times(path: Path, variables: dict[str, _Variable]) -> tuple[np.ndarray, list[str]]:
    """The end of each interval in Unix milliseconds, and the variables that count time."""
    counts = {n: m for n, v in variables.items() if (m := _SINCE.fullmatch(v.text("units")))}
    axes = sorted(
        (n for n in counts if len(variables[n].data.shape) == 1), key=lambda n: n != "time"
    )
    if not axes:
        raise InputError(
            f"{path}: a netCDF or HDF5 file in which no variable has a unit such as "
            '"seconds since 2024-01-01". Export it as CSV.'
        )
    time, (unit, epoch, zone) = variables[axes[0]], counts[axes[0]].groups()
    if (calendar := time.text("calendar").lower()) not in ("", *_CALENDARS):
        raise InputError(f"{path}: its calendar is {calendar[:40]}, which has no real dates.")
    limits.check_shape(path, time.data.shape[0], len(variables))
    bounds = variables.get(time.text("bounds"))
    has_bounds = bounds is not None and bounds.data.shape == (*time.data.shape, 2)
    ends = bounds.values().max(axis=1) if bounds and has_bounds else time.values()
    offset = stamps.zone_ms(re.sub(r"^(?=\d)", "+", zone or ""))
    origin = pd.Timestamp(epoch).as_unit("ms").asm8.astype(float) - offset
    unit = unit.lower()
    return origin + ends * _MS[unit if unit in _MS else unit.removesuffix("s")], list(counts)


def _read(path: Path, _: Request) -> list[Table]:
    with foreign_reader(path, "a netCDF or HDF5 file"), _variables(path) as variables:
        times, counts = _times(path, variables)
        lines = np.arange(1, len(times) + 1, dtype=np.int32)
        table = Table(str(path), "netCDF", [], lines, "record", utc=True)
        for name, variable in variables.items():
            shape, numeric = variable.data.shape, variable.data.dtype.kind in "fiu"
            if (
                name in counts
                or not numeric
                or not max(shape, default=0) == np.prod(shape) == len(times)
            ):
                continue
            column = Column(name, variable.text("units"), variable.values().ravel())
            cells.blank_marks(column.values)
            column.label = _STANDARD_NAMES.get(variable.text("standard_name"), "")
            method = variable.text("cell_methods")
            column.statistic = bool(re.search(r"time: *(max|min|standard_dev|sum)", method))
            if column.unit == "1" and column.label == "RH":
                column.unit = "fraction"
            table.columns.append(column)
        table.add_times(times)
    return [table]


def _matches(start: bytes) -> bool:
    return start.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF"))


FORMAT = Format(endings=(".nc", ".cdf", ".nc4"), matches=_matches, read=_read)
