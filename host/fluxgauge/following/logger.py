"""Follows one logger's files into the store."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace

from fluxgauge_protocol import correction, status

from .. import instants
from ..calibration.alignment import milliseconds
from ..calibration.series import Series
from ..derived.follower import Follower
from ..derived.rebuild import derivations
from ..errors import FluxgaugeError, InputError, StoreError
from ..readers import roles
from ..readers.growing import GrowingFiles
from ..readers.loading import LoadedFile
from ..readers.options import ReadOptions
from ..readers.series import BESIDE_SIGNAL, assemble, with_lacks_noted
from ..site.locks import alone
from ..site.logger_sections import Logger
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import CLOCK_SLACK_MS, Store
from .progress import Progress
from .storing import store_rows

log = logging.getLogger(__name__)

_POLL_S = 1.0


def _change(old: list[tuple[str, str]], new: list[tuple[str, str]]) -> str:
    gone, come = (
        [f"{n} [{u}]" if u else n for n, u in a if (n, u) not in b]
        for a, b in ((old, new), (new, old))
    )
    parts = [
        f"{what} {', '.join(names[:8])}"
        for what, names in (("lacks", gone), ("has", come))
        if names
    ]
    return " and ".join(parts) or "has its columns in another order"


class LoggerFollower:
    """`stored` counts the new rows of each gauge."""

    def __init__(self, site: Site, logger: Logger, *, accept_header: bool = False) -> None:
        self._site, self._logger = site, logger
        self._gauges = [gauge for gauge in site.gauges if gauge.logger == logger.id]
        self._path = site.data_folder / "loggers" / f"{logger.id}.json"
        self._accept_header = accept_header
        self._said: dict[str, None] = {}
        self._reported = -float("inf")
        self.stored = dict.fromkeys((gauge.id for gauge in self._gauges), 0)

    def _resume(self) -> None:
        settings = repr([self._logger.reading(gauge) for gauge in self._gauges])
        saved = Progress.read(self._path)
        if saved.settings != settings or self._accept_header:
            # A gauge that is new to the logger has its past in the files too.
            places = saved.places if saved.columns.keys() >= self.stored.keys() else []
            header = [] if self._accept_header else saved.header
            saved = Progress(
                settings=settings, header=header, places=places, last_time=saved.last_time
            )
        self._progress = saved
        self._files = GrowingFiles(self._site.folder / self._logger.path, saved.places)

    def _warn(self, text: str) -> None:
        if text not in self._said:
            log.warning("%s", text)
            self._said = dict.fromkeys([*list(self._said)[-100:], text])

    def _options(self, gauge: Gauge | None) -> ReadOptions:
        options, known = self._logger.reading(gauge), self._progress
        if not known.columns:
            return options
        options = replace(options, settled=True, after=known.last_time)
        columns = {**options.columns, **(known.columns[gauge.id] if gauge else {})}
        return replace(
            options, columns=columns, day_first=known.day_first, year_first=known.year_first
        )

    def _series(self, file: LoadedFile, gauge: Gauge) -> Series:
        options, times = self._options(gauge), file.timing.columns if file.timing else []
        roles.check_named([file.table], options, [])
        own = replace(file, roles=roles.assign(file.table, options, times))
        return with_lacks_noted(assemble([own], [], options, ["gauge"], BESIDE_SIGNAL, {}))

    def _take(self, store: Store, file: LoadedFile, followers: list[Follower]) -> None:
        header, known = [(c.name, c.unit) for c in file.table.columns], self._progress
        if known.header and header != known.header:
            raise InputError(
                f"{file.table.source}: its header has changed, and "
                f"{_change(known.header, header)}. Check the columns of {self._logger.id} in the "
                "site file, and then run `fluxgauge follow --accept-header --once`."
            )
        if not file.dated:
            file.index()
            raise InputError(
                f"{file.table.source}: its rows have no dates, so it cannot be followed."
            )
        file.table.freeze()
        columns = {}
        for gauge, series in [(gauge, self._series(file, gauge)) for gauge in self._gauges]:
            new, conflicts = store_rows(self._site, store, gauge, series)
            self.stored[gauge.id] += new
            # Rows that were there already count too: a kill may have come before their summaries.
            times = milliseconds(series.table.index).tolist()
            columns[gauge.id] = dict(series.sources[0].columns)
            for follower in followers if times else ():
                follower.touch(gauge.id, times)
            for note in series.notes:
                self._warn(note)
            if conflicts:
                self._warn(
                    f"{file.table.source}: {conflicts} rows are left out, since {gauge.id} has "
                    "another record at their time. Was the logger's clock set back?"
                )
            if times and times[-1] > instants.now() + CLOCK_SLACK_MS:
                self._warn(
                    f"{self._logger.id} has rows dated in the future. Check its clock and its zone."
                )
        settled = file.settled(self._options(None))
        known.header, known.columns, known.last_time = header, columns, settled.after
        known.day_first, known.year_first = settled.day_first, settled.year_first

    def _report(self, store: Store, problem: str | None = None) -> None:
        """Writes for each gauge what a node's status would say."""
        now, site, rows = instants.now(), open_setups(self._site).site, []
        newest = self._progress.last_time
        fresh = newest is not None and now - newest < 1000 * self._logger.silent_seconds
        ids = {gauge.id for gauge in self._gauges}
        for gauge in (gauge for gauge in site.gauges if gauge.id in ids):
            revision = Registry(site).current(gauge)
            rows.append(
                {"node": gauge.id, "t": now, "heard": now, "online": int(fresh and not problem)}
                | {
                    "role": "gauge",
                    "serial": gauge.serial,
                    "firmware": "follower",
                    "refused": problem,
                }
                | {"rev": revision.rev if revision else 0, "best_model": correction.EXTENDED}
            )
        store.write(schema.STATUS, rows)
        self._reported = time.monotonic()

    def _catch_up(self, store: Store, followers: list[Follower], stop: threading.Event) -> None:
        while not stop.is_set():
            found = self._files.next_rows(self._options(None))
            for file in found[0] if found else ():
                self._take(store, file, followers)
            for follower in followers:
                list(follower.catch_up())
            if not found:
                return
            self._files.advance(found[1])
            self._progress.places = self._files.places
            self._progress.write(self._path)
            if time.monotonic() - self._reported > status.PERIOD_S / 3:
                self._report(store)

    def run(self, stop: threading.Event, *, once: bool = False) -> None:
        """Waits for a store or a file that is away. A fault in the file raises InputError."""
        site = self._site
        with open_store(site) as store, alone(self._path.with_suffix(".lock")) as first:
            if not first:
                raise InputError(f"The logger {self._logger.id} is being followed already.")
            self._resume()
            followers = [Follower(each, store, contested=True) for each in derivations(site)]
            while not stop.is_set():
                try:
                    self._catch_up(store, followers, stop)
                    if once or time.monotonic() - self._reported > status.PERIOD_S / 3:
                        self._report(store)
                except (OSError, StoreError) as error:
                    text = (
                        f"{error.filename}: {error.strerror}."
                        if isinstance(error, OSError)
                        else str(error)
                    )
                    if once:
                        raise (InputError if isinstance(error, OSError) else StoreError)(
                            text
                        ) from None
                    self._warn(f"{text} The rows wait in the logger's file.")
                except InputError as error:
                    with suppress(FluxgaugeError):
                        self._report(store, str(error)[:500])
                    raise
                if once or stop.wait(_POLL_S):
                    return
