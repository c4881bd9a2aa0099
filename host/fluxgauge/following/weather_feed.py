"""Publishes the weather from a logger's file as it grows, in place of a weather node."""

import logging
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
from ..readers.growing import GrowingFiles
from ..readers.loading import LoadedFile
from ..readers.options import ReadOptions
from ..readers.series import assemble
from ..site.site_file import Site

log = logging.getLogger(__name__)

_POLL_S = 1.0
_FIRST_BYTES = 64 << 10  # at the file's end, which count as new at the start
_QUANTITIES = ("wind", "sky", "reference", "air", "humidity", "dni")


def _read(file: LoadedFile, options: ReadOptions) -> Series:
    file.table.freeze()  # so that a try that fails has converted nothing
    failures = []
    for first in ("wind", "sky", "air", "dni"):  # whichever it has gives the rows
        try:
            rest = [quantity for quantity in _QUANTITIES if quantity != first]
            return assemble([file], [], options, [first], rest, {})
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _broadcasts(series: Series) -> Iterator[tuple[int, bytes]]:
    values = {name: series.values(name) for name in records.BROADCAST}
    dni = series.values("dni")
    estimate = equations.clear_sky_temperature(series.values("t_air"), series.values("humidity"))
    estimated = np.isnan(values["t_sky"]) & possible("t_sky", estimate)
    values["t_sky"] = np.where(estimated, estimate, values["t_sky"])
    for row, time in enumerate(milliseconds(series.table.index).tolist()):
        message = {"v": VERSION, "t": time, "flags": flags.SKY_ESTIMATED * int(estimated[row])}
        known = {n: round(float(v[row]), 3) for n, v in values.items() if possible(n, v[row])}
        if not np.isnan(dni[row]):
            known["dni"] = round(float(dni[row]), 3)
        yield time, fields.dumps(message | known)


def follow(
    site: Site, path: PathLike, options: ReadOptions, stop: threading.Event | None = None
) -> None:
    """Runs until `stop` is set. A fault in the file is an error at first, and later a warning."""
    path, stop = Path(path), stop or threading.Event()
    if not options.zoned:
        raise InputError("Give the zone of the logger's clock with --utc-offset or --timezone.")
    files, newest, begun, warned = GrowingFiles(path), 0, False, ""
    with Connection(site, (), lambda _: None) as connection:
        while not stop.is_set():
            problem, found = "", None
            try:
                if not begun:
                    files.skip_to(_FIRST_BYTES)
                # Rows wait in the file while the broker is away.
                found = None if begun and connection.problem else files.next_rows(options)
                rows: list[tuple[int, bytes]] = []
                if found:
                    files.advance(found[1])
                    for file in found[0]:
                        rows += _broadcasts(_read(file, options))
                        options = file.settled(options)
                while rows and connection.problem and not stop.wait(0.1):
                    pass
                for time, payload in rows:
                    if time != newest:
                        connection.publish(topics.weather(site.name), payload)
                        newest = time
                problem = _lateness(site, newest) if rows else warned
            except (OSError, InputError) as error:
                problem = f"{path}: {error.strerror}." if isinstance(error, OSError) else str(error)
                if not begun:
                    raise InputError(problem) from None
            if problem and problem != warned:
                log.warning("%s", problem)
            begun, warned = True, problem
            if not found:
                stop.wait(_POLL_S)


def _lateness(site: Site, newest: int) -> str:
    limit = site.sampling.weather_max_age_seconds
    if abs(instants.now() - newest) <= 1000 * limit:
        return ""
    return (
        f"The newest row is over {limit:g} s from the present, so nodes will not use it. Check the "
        "logger's clock and --utc-offset, and collect more often."
    )
