"""Runs the followers of several loggers side by side."""

import logging
import threading
from collections.abc import Iterable
from typing import Self

from ..errors import FluxgaugeError, InputError
from ..site.site_file import Site
from .logger import LoggerFollower

log = logging.getLogger(__name__)


class Following:
    """Stores the rows of a site's loggers, in the background, for the length of a `with` block.

    A fault in one logger's file stops that follower alone, and is logged.

    Args:
        site: The site, from `load_site`.
        logger_ids: The loggers to follow; all by default.
        once: End when all that the files hold now is stored.
        accept_header: Take a changed header as the one to expect from now on.

    Raises:
        InputError: A logger is not in the site file.
    """

    def __init__(
        self,
        site: Site,
        logger_ids: Iterable[str] | None = None,
        *,
        once: bool = False,
        accept_header: bool = False,
    ) -> None:
        known = {logger.id: logger for logger in site.loggers}
        names = list(dict.fromkeys(logger_ids or known))
        if not names or (set(names) - known.keys()):
            which = f'no logger "{min(set(names) - known.keys())}"' if names else "no [[loggers]]"
            raise InputError(f"The site file has {which}. See docs/logger.md.")
        self._followers = [
            LoggerFollower(site, known[n], accept_header=accept_header) for n in names
        ]
        self._stop, self._failures = threading.Event(), list[BaseException]()
        self._threads = [
            threading.Thread(target=self._run, args=[f, once], daemon=True) for f in self._followers
        ]

    def _run(self, follower: LoggerFollower, once: bool) -> None:
        try:
            follower.run(self._stop, once=once)
        except FluxgaugeError as error:
            log.error("Stopped following. %s", error)
            self._failures.append(error)
        except BaseException as error:
            log.exception("Stopped following.")
            self._failures.append(error)

    @property
    def stored(self) -> dict[str, int]:
        """The number of new rows, by gauge."""
        return {gauge: n for follower in self._followers for gauge, n in follower.stored.items()}

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def wait(self) -> None:
        """Waits until every follower has ended, and raises the first fault."""
        for thread in self._threads:
            while thread.is_alive():
                thread.join(1)  # on Windows, Ctrl-C does not end a wait that has no limit
        if self._failures:
            raise self._failures[0]
