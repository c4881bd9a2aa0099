"""Named spans of time in the store: test runs, and events such as a cleaning.

Rows are only ever added, since not every store can replace or delete one. Each change to a mark is
a new row a millisecond after its last, and the newest row counts.
"""

import difflib
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..errors import InputError, StoreError
from ..instants import Time
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Row, Store

RUN, PROPOSED = "run", "proposed"
CLEANING, RECOATING, OTHER = EVENTS = ("cleaning", "recoating", "other")
LONGEST_NAME, LONGEST_NOTE = 80, 2000
SETTLING_MS = 600_000  # after a run, in which gauge and water cool
_LARGEST_MIRROR_M2 = 1e7


@dataclass(frozen=True)
class Run:
    """A test run or an event. It holds the records with start < t <= end, in Unix milliseconds."""

    name: str
    kind: str  # "run", "proposed", "cleaning", "recoating" or "other"
    start: int
    end: int | None  # None while it goes on
    note: str = ""
    gauges: tuple[str, ...] = ()  # those that it concerns; all if empty
    mirror_m2: float | None = None
    key: str = field(default="", repr=False)  # these three are the store's own
    stamp: int = field(default=0, repr=False)
    removed: bool = field(default=False, repr=False)

    @property
    def last(self) -> int:
        """Its end, or the present while it goes on."""
        return max(self.start, instants.now()) if self.end is None else self.end

    def concerns(self, ids: Iterable[str]) -> bool:
        return not self.gauges or not set(self.gauges).isdisjoint(ids)

    def overlaps(self, start: int, end: int) -> bool:
        return self.start < end and (self.end is None or start < self.end)

    def described(self) -> dict[str, object]:
        """As `--json` prints it."""
        return {
            "name": self.name,
            "kind": self.kind,
            "since": instants.iso(self.start),
            "until": None if self.end is None else instants.iso(self.end),
            "note": self.note,
            "only_gauges": self.gauges,
            "mirror_m2": self.mirror_m2,
        }


def _of(row: Row) -> Run:
    return Run(
        name=row["name"],
        kind=row["kind"],
        start=row["began"],
        end=row["ended"],
        note=row["note"] or "",
        gauges=tuple((row["gauges"] or "").split()),
        mirror_m2=row["mirror_m2"],
        key=row["run"],
        stamp=row["t"],
        removed=bool(row["removed"]),
    )


def every(store: Store) -> list[Run]:
    """In order of their start, with those that were removed."""
    return sorted(map(_of, store.everyone(schema.RUN).values()), key=lambda run: run.start)


def current(store: Store) -> list[Run]:
    """Without a proposal whose span the user has since marked."""
    kept = [run for run in every(store) if not run.removed]
    own = [run for run in kept if run.kind == RUN]
    return [
        run
        for run in kept
        if run.kind != PROPOSED or not any(o.overlaps(run.start, run.last) for o in own)
    ]


def save(store: Store, run: Run) -> Run:
    run = replace(run, key=run.key or secrets.token_hex(8), stamp=run.stamp + 1)
    if run.stamp == 1:
        run = replace(run, stamp=run.start)
    row = {
        "run": run.key,
        "t": run.stamp,
        "began": run.start,
        "ended": run.end,
        "removed": int(run.removed),
        "name": run.name,
        "kind": run.kind,
        "note": run.note,
        "gauges": " ".join(run.gauges),
        "mirror_m2": run.mirror_m2,
    }
    if refused := store.write(schema.RUN, [row]):
        raise StoreError(f"The store refused {run.name}: {refused[0]}.")
    return run


def find(store: Store, name: str) -> Run:
    """A run before an event of the same name, and else the latest."""
    marks = [run for run in every(store) if not run.removed]
    if named := [run for run in marks if run.name == name.strip()]:
        return max(named, key=lambda run: (run.kind not in EVENTS, run.start))
    close = difflib.get_close_matches(name, [run.name for run in marks], 1)
    hint = f'Did you mean "{close[0]}"?' if close else "`fluxgauge run list` shows the names."
    raise InputError(f'There is no run "{name[:LONGEST_NAME]}". {hint}')


def span_of(site: Site, name: str) -> tuple[int, int]:
    with open_store(site) as store:
        run = find(store, name)
    if run.last == run.start:
        raise InputError(f'"{run.name}" is an instant, and holds no records.')
    return run.start, run.last


def _one_line(text: str, what: str, longest: int) -> str:
    text = " ".join(text.split())
    if len(text) > longest or not text.isprintable():
        raise InputError(f"A {what} has at most {longest} characters, and no control character.")
    return text


def check_mirror(area: float | None) -> None:
    if area is not None and not 0 < area <= _LARGEST_MIRROR_M2:
        raise InputError(f"A mirror area must be above 0, and at most {_LARGEST_MIRROR_M2:g} m².")


def mark(site: Site, store: Store, run: Run) -> Run:
    """Checks a new mark against the site and the other marks, and stores it."""
    run = replace(
        run,
        name=_one_line(run.name, "name", LONGEST_NAME),
        note=_one_line(run.note, "note", LONGEST_NOTE),
        gauges=tuple(dict.fromkeys(site.gauge(name).id for name in run.gauges)),
    )
    if not run.name:
        raise InputError("Give the run a name.")
    if run.kind not in (RUN, *EVENTS):
        raise InputError(f'"{run.kind}" is no kind of event. Give one of {", ".join(EVENTS)}.')
    if not 0 < run.start <= run.last < MAX_TIME:
        raise InputError("Its times must lie between 1970 and 2100, with the start first.")
    if run.kind == RUN and run.end == run.start:
        raise InputError("A run must end after it starts.")
    check_mirror(run.mirror_m2)
    for other in (other for other in every(store) if not other.removed):
        if other.name == run.name:
            raise InputError(
                f'The name "{run.name}" is taken by the {other.kind} of '
                f"{instants.iso(other.start)}. Choose another, or remove that one."
            )
        if other.end is None and run.end is None:
            raise InputError(f'"{other.name}" is still going on. Stop it first.')
    return save(store, run)


def stop(store: Store, note: str = "") -> Run:
    going = [run for run in current(store) if run.end is None]
    if not going:
        raise InputError("No run is going on. Mark a past one with `fluxgauge run add`.")
    run = going[-1]
    note = _one_line(f"{run.note} {note}", "note", LONGEST_NOTE)
    return save(store, replace(run, end=max(instants.now(), run.start + 1), note=note))


def add_run(
    site: Site,
    name: str,
    start: "Time | None" = None,
    end: "Time | None" = None,
    *,
    note: str = "",
    event: str | None = None,
    gauge_ids: Iterable[str] = (),
    mirror_m2: float | None = None,
) -> Run:
    """Marks a test run or an event.

    Args:
        site: The site, from `load_site`.
        name: One that no other run or event has, of up to 80 characters.
        start: As text, a Timestamp or Unix milliseconds; now by default.
        end: Without it a run goes on until `stop_run`, and an event is an instant.
        note: Up to 2000 characters. Line breaks become spaces.
        event: "cleaning", "recoating" or "other", for what is not a run.
        gauge_ids: The gauges that it concerns; all by default.
        mirror_m2: The area of the mirrors that are aimed at the target.

    Returns:
        The run.

    Raises:
        InputError: A value is not valid, the name is taken, or another run is still going on.
        StoreError: The store cannot be used.
    """
    start, end = instants.between(start, end)
    start = instants.now() if start is None else start
    end = start if event and end is None else end
    gauges = (gauge_ids,) if isinstance(gauge_ids, str) else tuple(gauge_ids)
    with open_store(site) as store:
        return mark(site, store, Run(name, event or RUN, start, end, note, gauges, mirror_m2))


def stop_run(site: Site, note: str = "") -> Run:
    """Ends the run that is going on, now.

    Args:
        site: The site, from `load_site`.
        note: It is added to the run's note.

    Returns:
        The run.

    Raises:
        InputError: No run is going on.
        StoreError: The store cannot be used.
    """
    with open_store(site) as store:
        return stop(store, note)


def list_runs(site: Site) -> list[Run]:
    """Lists the runs and events, and the runs that the bridge proposes.

    Args:
        site: The site, from `load_site`.

    Returns:
        Them, in order of their start.

    Raises:
        StoreError: The store cannot be used.
    """
    with open_store(site) as store:
        return current(store)


def remove_run(site: Site, name: str) -> Run:
    """Takes the mark of a run or an event away. Its records stay.

    Args:
        site: The site, from `load_site`.
        name: Its name.

    Returns:
        What was removed.

    Raises:
        InputError: There is none of that name.
        StoreError: The store cannot be used.
    """
    with open_store(site) as store:
        return save(store, replace(find(store, name), removed=True))
