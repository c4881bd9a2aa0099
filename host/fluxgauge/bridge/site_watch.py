"""Notices edits of the site file and new marks while the bridge runs."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..derived.follower import Follower
from ..derived.rebuild import around_run, touch_stored
from ..measurement import marks
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..store.base import Store

_MARKS_S = 10.0  # between two looks at the marks

# What a running bridge takes from the history. It reads all else once, at its start.
_LIVE = {"serial", "sensitivity", "x", "y", "name", "sees_reference", "earlier", "tilt", "azimuth"}


def _fixed_at_start(site: Site) -> object:
    live: Any = dict.fromkeys(("version", "target", "tilt", "azimuth"), True)
    fixed = site.model_dump(exclude=live | {"gauges": {"__all__": _LIVE}})
    return fixed, bool(site.target)


class SiteWatch:
    """Files each edit when it is made, and has the rows derived again that it bears on."""

    def __init__(
        self, site: Site, store: Store, followers: Sequence[Follower], warn: Callable[[str], None]
    ) -> None:
        self._site, self._store, self._followers, self._warn = site, store, followers, warn
        self._setups = open_setups(site)
        self._at_start = _fixed_at_start(self._setups.site)
        self._marks: set[marks.Run] | None = None
        self._marks_read = -float("inf")

    def _edits(self) -> Iterator[tuple[int | None, int | None]]:
        before, self._setups = self._setups, open_setups(self._site)
        if self._setups is before:
            return
        if problem := self._setups.problem:
            self._warn(f"{problem} Until that is put right, the last good set-up counts.")
        if _fixed_at_start(self._setups.site) != self._at_start:
            self._warn(
                "The site file has an edit that a running bridge cannot take, such as a new gauge "
                "or another logger. Restart `fluxgauge serve`. Nodes keep their records meanwhile."
            )
        # `setup` and `recompute` renew the rows themselves.
        for change in self._setups.changes[len(before.changes) :]:
            if change.origin == "site file" and change.statements:
                yield min(statement.start or 0 for statement in change.statements), None

    def _runs(self) -> Iterator[tuple[int | None, int | None]]:
        if self._followers and time.monotonic() - self._marks_read > _MARKS_S:
            before, self._marks_read = self._marks, time.monotonic()
            self._marks = {run for run in marks.current(self._store) if run.kind == marks.RUN}
            yield from map(around_run, () if before is None else before ^ self._marks)

    def look(self) -> Iterator[None]:
        for span in (*self._edits(), *self._runs()):
            for _ in (
                touch_stored(self._site, self._followers, self._store, span)
                if self._followers
                else ()
            ):
                yield
        yield
