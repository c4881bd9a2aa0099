"""Publishes the weather from a logger's file as it grows, in place of a weather node."""

import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fluxgauge_protocol import VERSION, equations, fields, flags, records, topics
from fluxgauge_protocol.quantities import possible

from .. import instants
from ..calibration.alignment import milliseconds
from ..calibration.series import Series
from ..errors import InputError
from ..files import PathLike
from ..messaging.connection import Connection
from ..readers.options import ReadOptions
from ..readers.series import read_quantities
from ..readers.table import NoRowsError
from ..site.site_file import Site

log = logging.getLogger(__name__)

_HEADER_LINES = 4
_POLL_S = 1.0
_MOST_BYTES = 256 << 10  # at a time
_QUANTITIES = ("wind", "sky", "reference", "air", "humidity")


class Tail:
    """The whole lines that are added to a TOA5 file, also after it is replaced or cut short."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._position: int | None = None
        self._opening = b""  # the header and the first row, by which a new file is known

    def take(self) -> bytes:
        """The header with the new lines, or nothing. At first, the last lines count as new."""
        with open(self._path, "rb") as file:
            lines = [file.readline(_MOST_BYTES) for _ in range(_HEADER_LINES + 1)]
            header, size = b"".join(lines[:-1]), os.fstat(file.fileno()).st_size
            if lines[0].endswith(b"\n") and b"TOA5" not in lines[0][:12]:
                raise InputError(f"{self._path}: not a TOA5 file, which is all that is followed.")
            if not lines[-1].endswith(b"\n"):
                return b""
            if self._position is None:
                file.seek(max(len(header), size - _MOST_BYTES // 4) - 1)
                file.readline(_MOST_BYTES)
                self._position = file.tell()
            elif b"".join(lines) != self._opening or size < self._position:
                self._position = len(header)
            self._opening = b"".join(lines)
            file.seek(self._position)
            added = file.read(_MOST_BYTES)
        end = added.rfind(b"\n") + 1
        self._position += end or len(added) * (len(added) == _MOST_BYTES)
        return header + added[:end] if end else b""


def _read(path: Path, content: bytes, options: ReadOptions) -> Series:
    with tempfile.TemporaryDirectory() as scratch:
        piece = Path(scratch) / path.name
        piece.write_bytes(content)
        failures = []
        for first in ("wind", "sky", "air"):  # whichever it has gives the rows
            try:
                rest = [quantity for quantity in _QUANTITIES if quantity != first]
                return read_quantities(piece, options, [first], rest)
            except InputError as error:
                failures.append(type(error)(str(error).replace(str(piece), str(path))))
    raise failures[0]


def _broadcasts(series: Series) -> Iterator[tuple[int, bytes]]:
    values = {name: series.values(name) for name in records.BROADCAST}
    estimate = equations.clear_sky_temperature(series.values("t_air"), series.values("humidity"))
    estimated = np.isnan(values["t_sky"]) & possible("t_sky", estimate)
    values["t_sky"] = np.where(estimated, estimate, values["t_sky"])
    for row, time in enumerate(milliseconds(series.table.index).tolist()):
        message = {"v": VERSION, "t": time, "flags": flags.SKY_ESTIMATED * int(estimated[row])}
        known = {n: round(float(v[row]), 3) for n, v in values.items() if possible(n, v[row])}
        yield time, fields.dumps(message | known)


def follow(
    site: Site, path: PathLike, options: ReadOptions, stop: threading.Event | None = None
) -> None:
    """Runs until `stop` is set. A fault in the file is an error at first, and later a warning."""
    path, stop = Path(path), stop or threading.Event()
    if options.utc_offset is None:
        raise InputError("Give the zone of the logger's clock with --utc-offset.")
    tail, newest, begun, warned = Tail(path), 0, False, ""
    with Connection(site, (), lambda _: None) as connection:
        while not stop.is_set():
            problem, content = "", b""
            try:
                # Rows wait in the file while the broker is away.
                content = b"" if begun and connection.problem else tail.take()
                rows = list(_broadcasts(_read(path, content, options))) if content else []
                while rows and connection.problem and not stop.wait(0.1):
                    pass
                for time, payload in rows:
                    if time != newest:
                        connection.publish(topics.weather(site.name), payload)
                        newest = time
                problem = _lateness(site, newest) if rows else warned
            except NoRowsError:
                pass
            except (OSError, InputError) as error:
                problem = f"{path}: {error.strerror}." if isinstance(error, OSError) else str(error)
                if not begun:
                    raise InputError(problem) from None
            if problem and problem != warned:
                log.warning("%s", problem)
            begun, warned = True, problem
            if not content:
                stop.wait(_POLL_S)


def _lateness(site: Site, newest: int) -> str:
    limit = site.sampling.weather_max_age_seconds
    if abs(instants.now() - newest) <= 1000 * limit:
        return ""
    return (
        f"The newest row is over {limit:g} s from the present, so nodes will not use it. Check the "
        "logger's clock and --utc-offset, and collect more often."
    )
