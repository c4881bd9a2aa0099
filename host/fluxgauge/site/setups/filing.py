"""Keeps the history in step with the site's files, and adds what the user says of the past."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import instants
from ...errors import InputError, StoreError
from ...store import schema
from ..site_file import Site, load_site
from ..stores import open_store, sqlite_path
from . import changes, edits
from .changes import Change, Seen, Statement
from .timeline import Setups

log = logging.getLogger(__name__)

# Beside a site file that is only a copy. Such a file goes stale, so it must not write history.
COPY_MARK = "this-is-a-copy.txt"
_MOST_ANNOUNCED = 3  # statements
_MOST_KEPT = 16  # sites

_lock = threading.Lock()
# By site file: what the files and the history's folder held, the target file, and the result.
_kept: dict[Path, tuple[object, Path | None, Setups]] = {}


def _bytes(path: Path | None) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes() if path else None
    return None


def _edit_time(files: Sequence[Path | None], earliest: int) -> int:
    """When one of them was last saved, or put in its place."""
    times = [earliest]
    for path in filter(None, files):
        with suppress(OSError):
            about = path.stat()
            times.append(max(about.st_mtime_ns, about.st_ctime_ns) // 1_000_000)
    return min(max(times), instants.now())


def _has_records(site: Site) -> bool:
    if site.store.kind == "sqlite" and not sqlite_path(site).exists():
        return False
    try:
        with open_store(site) as store:
            return bool(store.everyone(schema.GAUGE))
    except StoreError:
        return True


def _seen_now(site: Site, before: Seen) -> tuple[Seen, str | None]:
    """Also returns why the target file cannot be read. Then it counts as it was before."""
    if not site.target:
        return edits.seen_in(site, None), None
    from ...readers.maps.target_file import read_target

    try:
        return edits.seen_in(site, read_target(site.folder / site.target)), None
    except InputError as error:
        gauges = edits.seen_in(site, None).gauges
        for name in gauges.keys() & before.gauges.keys():
            gauges[name] = gauges[name].model_copy(update={"place": before.gauges[name].place})
        return Seen(gauges=gauges, target=before.target), str(error)


def _announce(change: Change, since: int) -> None:
    """Says what was given the time of the edit, for want of a better one."""
    timed = (one for one in change.statements if one.start == since)
    dated = [one for one in timed if one.item not in ("listed", "new_id")]
    if dated:
        more = f"; and {len(dated) - _MOST_ANNOUNCED} more" * (len(dated) > _MOST_ANNOUNCED)
        log.warning(
            "The set-up has changed: %s%s. This holds %s, and earlier records keep the old set-up. "
            "If it was so before, run `fluxgauge setup` with --since TIME or --always.",
            "; ".join(one.what() for one in dated[:_MOST_ANNOUNCED]),
            more,
            dated[-1].when(),
        )


def _next_number(history: Sequence[Change]) -> int:
    return history[-1].number + 1 if history else 1


def _with_edit(site: Site, file: Path | None, history: list[Change], announce: bool) -> Setups:
    """Adds what the files say anew. It is filed unless `file` is None or cannot be written."""
    last = next((change for change in history[::-1] if change.seen), None)
    before = last.seen if last and last.seen else Seen()
    seen, problem = _seen_now(site, before)
    if last and seen == before:
        return Setups(site, history, problem)
    since = None
    if last and _has_records(site):
        since = _edit_time([file, site.folder / site.target if site.target else None], last.made)
    said = edits.statements([change.seen for change in history if change.seen], seen, since)
    change = Change(
        number=_next_number(history),
        made=instants.now(),
        origin="site file",
        statements=tuple(said),
        seen=seen,
    )
    if file:
        with suppress(InputError):  # in a folder that is read-only, it counts all the same
            changes.write_change(site, change)
            if since and announce:
                _announce(change, since)
    return Setups(site, [*history, change], problem)


def _read(site: Site, file: Path, announce: bool) -> tuple[Setups, Path | None]:
    """The file is read anew, since a long-lived `site` may be older than the history."""
    history = [changes.read_change(path) for path in changes.paths(site)]
    problem = None
    if not (site.folder / COPY_MARK).exists():
        try:
            site = load_site(file).model_copy(update={"data": site.data})
        except InputError as error:  # it may be half saved
            problem = str(error) if file.exists() else None
        else:
            target = site.folder / site.target if site.target else None
            return _with_edit(site, file, history, announce), target
    return Setups(site, history, problem) if history else _with_edit(site, None, [], announce), None


def open_setups(site: Site, *, announce: bool = True) -> Setups:
    """Returns the site's history, after filing any edit of its files that is not yet in it.

    It is quick while nothing has changed, so whatever runs for long calls it at every turn.
    With `announce`, an edit is logged as a warning.

    Raises:
        InputError: A file of the history is damaged.
    """
    file = site.folder / site.file_name

    def state(target: Path | None) -> object:
        return _bytes(file), _bytes(target), site.data, changes.paths(site)

    with _lock:
        while True:
            was, target, setups = _kept.get(file, (None, None, None))
            if (now := state(target)) == was and setups:
                return setups
            with suppress(FileExistsError):  # another process has filed it, so look again
                setups, target = _read(site, file, announce)
                if len(_kept) > _MOST_KEPT:
                    _kept.clear()
                # Kept under the state from before the reading, so that no edit slips through.
                _kept[file] = now, target, setups
                return setups


def _file(site: Site, make: Callable[[Setups], dict[str, Any]]) -> Change:
    while True:
        setups = open_setups(site)
        change = Change(number=_next_number(setups.changes), made=instants.now(), **make(setups))
        with suppress(FileExistsError):
            changes.write_change(site, change)
            return change


def state_calibration(site: Site, statement: Statement) -> Change:
    """Files that a revision counts for a span, in place of the ones that its records name."""
    return _file(site, lambda _: {"origin": "recompute", "statements": (statement,)})


def _start_of_the_one_before(setups: Setups, change: Change, statement: Statement) -> int | None:
    """From when the value held that this statement replaced."""
    before = Setups(
        setups.site, [other for other in setups.changes if other.number < change.number]
    )
    gauge = statement.gauge
    gauge = next((s.gauge for s in change.statements if gauge and s.new_id == gauge), gauge)
    replaced = before.holding(gauge, statement.item, statement.start or 0)
    return replaced.statement.start if replaced else None


def redate(site: Site, since: int | None, number: int | None, gauges: Sequence[str]) -> Change:
    """Files that an edit of the site file holds from another time.

    Args:
        site: The site.
        since: In Unix milliseconds. None says that the values before were wrong all along.
        number: The edit; by default the newest that concerns the gauges.
        gauges: Only what the edit says of these is moved; by default all of it.

    Raises:
        InputError: There is no such edit, or the time is in the future.
    """
    if since is not None and since > instants.now():
        raise InputError(f"{instants.iso(since)} is in the future. Check the time and its zone.")

    def movable(setups: Setups, change: Change) -> list[Statement]:
        ids = {name for gauge in gauges for name in (gauge, *setups.former_ids(gauge))}
        return [
            one
            for one in change.statements
            if change.origin == "site file" and change is not setups.changes[0]
            if one.item != "new_id" and (not gauges or one.gauge in ids)
        ]

    def make(setups: Setups) -> dict[str, Any]:
        among = setups.changes[::-1] if number is None else [setups.change(number)]
        if not (change := next((one for one in among if movable(setups, one)), None)):
            which = "There is no edit" if number is None else f"Change {number} is no edit"
            raise InputError(
                f"{which} of the site file{' for ' * bool(gauges)}{', '.join(gauges)} to give "
                "another time. Edit the file first. `fluxgauge setup` lists the changes."
            )
        starts = (
            (one, _start_of_the_one_before(setups, change, one) if since is None else since)
            for one in movable(setups, change)
        )
        moved = tuple(one.model_copy(update={"start": start}) for one, start in starts)
        return {"origin": "setup", "amends": change.number, "statements": moved}

    return _file(site, make)


def undo(site: Site, number: int) -> Change:
    """Files that what `setup` or `recompute` said in a change no longer counts."""

    def make(setups: Setups) -> dict[str, Any]:
        change = setups.change(number)
        if change.origin == "site file":
            raise InputError(
                f"Change {number} is an edit of the site file. To take it back, put the old value "
                "in the file again, and run `fluxgauge setup --always`."
            )
        if change.undoes or any(other.undoes == number for other in setups.changes):
            raise InputError(f"Change {number} says nothing that still counts.")
        return {"origin": "setup", "undoes": number}

    return _file(site, make)
