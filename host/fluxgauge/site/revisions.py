"""Every calibration that was ever pushed: a numbered file each, which is never changed."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ValidationError

from fluxgauge_protocol import commands, fields, signing, topics

from .. import instants
from ..calibration.result import Calibration
from ..errors import InputError
from ..files import explain, fingerprint, write_text
from ..readers.calibration_file import read_json
from .keys import Keys
from .node_sections import Gauge
from .site_file import Site

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


LARGEST_JUMP = 1000


class Revision(BaseModel, frozen=True):
    format: Literal["fluxgauge-revision"] = "fluxgauge-revision"
    version: Literal[1, 2, 3] = 3
    node: str
    rev: int
    created: str
    restores: int | None = None  # in a rollback, the revision whose coefficients these are
    forced: bool = False
    body: str  # the message exactly as it is signed
    calibration: Calibration


class Outcome(BaseModel, frozen=True):
    """What the node said of a revision."""

    format: Literal["fluxgauge-outcome"] = "fluxgauge-outcome"
    version: Literal[1] = 1
    state: Literal["applied", "refused"]
    time: str
    reason: str | None = None
    detail: str | None = None


class Unknown(BaseModel, frozen=True):
    """A revision that a node runs and the folder lacks, as after the folder was restored."""

    format: Literal["fluxgauge-unknown"] = "fluxgauge-unknown"
    version: Literal[1] = 1
    rev: int
    time: str

    @property
    def problem(self) -> str:
        return (
            f"runs revision {self.rev}, which this site's folder does not hold. It was pushed from "
            "another copy of the folder, or after the backup that this one came from. Fit and push "
            "again, or roll back"
        )


@dataclass(frozen=True)
class Entry:
    revision: Revision
    outcome: Outcome | None
    state: str  # running, replaced, pending, superseded or refused

    def summary(self) -> dict[str, Any]:
        revision, said = self.revision, self.outcome
        return {
            "gauge": revision.node,
            "rev": revision.rev,
            "state": self.state,
            "created": revision.created,
            "answered": said.time if said else None,
            "refusal": f"{said.reason}: {said.detail}" if said and said.reason else None,
            "restores": revision.restores,
            "forced": revision.forced,
            "serial": revision.calibration.serial,
            "coefficients": revision.calibration.coefficients,
            "rmse": revision.calibration.rmse.test,
        }


class Registry:
    def __init__(self, site: Site) -> None:
        self._site = site

    def _folders(self, node: str) -> list[Path]:
        """A gauge's revisions are numbered through all its ids. The present one comes first."""
        retired = (gauge for gauge in self._site.retired if gauge.id == node)
        gauge = self._site.senders.get(node) or next(retired, None)
        ids = (gauge.id, *gauge.formerly) if isinstance(gauge, Gauge) else (node,)
        return [self._site.data_folder / "calibrations" / name for name in ids]

    def _path(self, node: str, rev: int, ending: str = ".json") -> Path:
        folders = self._folders(node)
        home = next((f for f in folders if (f / f"{rev:04d}.json").exists()), folders[0])
        return home / f"{rev:04d}{ending}"

    def numbers(self, node: str) -> list[int]:
        names = {path.stem for folder in self._folders(node) for path in folder.glob("*.json")}
        return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{4,5}", name))

    def _unknown_path(self, node: str) -> Path:
        paths = [folder / "unknown.json" for folder in self._folders(node)]
        return next(filter(Path.exists, paths), paths[0])

    def unknown(self, node: str) -> Unknown | None:
        """The revision that the node was last seen to run, if it is none of those on file."""
        path = self._unknown_path(node)
        try:
            return Unknown.model_validate(read_json(path, "unknown")) if path.exists() else None
        except ValidationError as error:
            raise explain(path, error) from None

    def note_running(self, node: str, rev: int, digest: str | None) -> None:
        """Files whether what the node runs is known here. A record gives no digest."""
        known = rev == 0 or (
            rev in self.numbers(node) and digest in (None, *self._digests(self.revision(node, rev)))
        )
        path, before = self._unknown_path(node), self.unknown(node)
        if known and (digest or not rev):
            path.unlink(missing_ok=True)
        elif not known and not (before and before.rev == rev):
            found = Unknown(rev=rev, time=instants.iso(instants.now()))
            write_text(path, found.model_dump_json(indent=2) + "\n", own=True)

    def made_here(self, node: str, rev: int) -> bool:
        """Whether the revision was pushed from this very folder, and did not come with a copy."""
        path = self._path(node, rev, ".origin.json")
        return path.exists() and read_json(path, "origin").get("file") == fingerprint(
            self._path(node, rev)
        )

    def _digests(self, revision: Revision) -> list[str]:
        """One for each key that its node may hold."""
        keys = Keys(self._site).signing_keys(revision.node)
        return [signing.digest(self.signed(revision, key)[1]) for key in keys]

    def revision(self, node: str, rev: int) -> Revision:
        path = self._path(node, rev)
        if not path.exists():
            raise InputError(f"{node} has no revision {rev}. See `fluxgauge history {node}`.")
        try:
            return Revision.model_validate(read_json(path, "revision", 3))
        except ValidationError as error:
            raise explain(path, error) from None

    def outcome(self, node: str, rev: int) -> Outcome | None:
        path = self._path(node, rev, ".outcome.json")
        try:
            return Outcome.model_validate(read_json(path, "outcome")) if path.exists() else None
        except ValidationError as error:
            raise explain(path, error) from None

    def states(self, node: str) -> dict[int, str]:
        """The state of each revision, oldest first."""
        outcomes = {rev: self.outcome(node, rev) for rev in self.numbers(node)}
        applied = [rev for rev, said in outcomes.items() if said and said.state == "applied"]
        states, unknown = {}, self.unknown(node)
        running = None if unknown else max(applied, default=None)
        for rev, said in outcomes.items():
            if rev in applied:
                states[rev] = "running" if rev == running else "replaced"
            elif said:
                states[rev] = "refused"
            elif unknown and unknown.rev >= rev and not self.made_here(node, rev):
                states[rev] = "superseded"
            else:
                states[rev] = "pending" if rev == max(outcomes) else "superseded"
        return states

    def history(self, node: str) -> list[Entry]:
        return [
            Entry(self.revision(node, rev), self.outcome(node, rev), state)
            for rev, state in self.states(node).items()
        ]

    def current(self, gauge: Gauge, states: tuple[str, ...] = ("running",)) -> Revision | None:
        """The newest revision in one of these states, unless the gauge was changed since."""
        numbers = [rev for rev, state in self.states(gauge.id).items() if state in states]
        revision = self.revision(gauge.id, numbers[-1]) if numbers else None
        return revision if revision and fits(revision.calibration, gauge) else None

    def applied(self, node: str, serial: str) -> list[tuple[int, Revision]]:
        """Returns the revisions that this serial number has run, with when each began [Unix ms]."""
        ran = [(self.outcome(node, rev), rev) for rev in self.numbers(node)]
        found = [
            (instants.parse(said.time), self.revision(node, rev))
            for said, rev in ran
            if said and said.state == "applied"
        ]
        return [pair for pair in found if pair[1].calibration.serial == serial]

    def add(self, gauge: Gauge, calibration: Calibration, after: int, **more: Any) -> Revision:
        """Files the calibration under the next free number above `after`."""
        bound = {"serial": gauge.serial, "sensitivity": gauge.sensitivity}
        calibration = calibration.model_copy(update=bound)
        # A status is not signed, so a false one must not be able to use up the numbers.
        if unknown := self.unknown(gauge.id):
            after = max(
                after, min(unknown.rev, max(self.numbers(gauge.id), default=0) + LARGEST_JUMP)
            )
        while True:
            rev = max([after, *self.numbers(gauge.id)]) + 1
            if rev > fields.MAX_REVISION:
                raise InputError(f"{gauge.id} has used all its revisions. Give it a new id.")
            body = commands.calibration_body(
                gauge.id, gauge.serial, gauge.sensitivity, rev, calibration.model_message()
            )
            revision = Revision(
                node=gauge.id,
                rev=rev,
                created=instants.iso(instants.now()),
                body=body.decode(),
                calibration=calibration,
                **more,
            )
            if len(self.signed(revision)[1]) > fields.MAX_BYTES:
                raise InputError("The calibration is too large for a node. Fit it again.")
            try:
                text = revision.model_dump_json(indent=2) + "\n"
                write_text(self._path(gauge.id, rev), text, overwrite=False, own=True)
            except FileExistsError:
                continue  # another push took the number
            origin = {
                "format": "fluxgauge-origin",
                "version": 1,
                "file": fingerprint(self._path(gauge.id, rev)),
            }
            write_text(
                self._path(gauge.id, rev, ".origin.json"), json.dumps(origin) + "\n", own=True
            )
            return revision

    def signed(self, revision: Revision, key: bytes | None = None) -> tuple[str, bytes]:
        """The topic and the payload that offer the revision to its node."""
        topic = topics.node(self._site.name, revision.node, topics.CALIBRATION)
        key = key or Keys(self._site).signing_key(revision.node)
        return topic, signing.sign(key, topic, revision.body.encode())

    def note_applied(self, revision: Revision) -> None:
        """For a gauge that has no node to ask."""
        digest = self._digests(revision)[0]
        self.note(revision, {"digest": digest, "refused": None})
        self.note_running(revision.node, revision.rev, digest)

    def note(self, revision: Revision, status: "Message") -> Outcome | None:
        """Files what a node's status says of the revision, if it says anything."""
        digests, refused = self._digests(revision), status["refused"]
        if status["digest"] in digests:
            said = {"state": "applied"}
        elif refused and refused["digest"] in digests:
            said = {"state": "refused", "reason": refused["reason"], "detail": refused["detail"]}
        else:
            return None
        outcome = Outcome.model_validate(said | {"time": instants.iso(instants.now())})
        known = self.outcome(revision.node, revision.rev)
        # Once applied, a revision is refused only as a replay, which changes nothing.
        if known and known.state in ("applied", outcome.state):
            return known
        path = self._path(revision.node, revision.rev, ".outcome.json")
        write_text(path, json.dumps(outcome.model_dump(), indent=2) + "\n", own=True)
        return outcome


def fits(calibration: Calibration, gauge: Gauge) -> bool:
    """Returns whether the gauge can run the calibration.

    A node refuses one for another constant. For a logger, it keeps the one it was fitted with.
    """
    same_constant = commands.same_sensitivity(calibration.sensitivity or 0, gauge.sensitivity)
    return calibration.serial == gauge.serial and (same_constant or bool(gauge.logger))


def history(site: Site, gauge_ids: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """Lists the calibrations that were pushed, and what became of each.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.

    Returns:
        For each revision, oldest first, a dictionary with `gauge`, `rev`, `state`, `created`,
        `coefficients`, `rmse` [W/m²] and more. A revision that a node runs and the site's folder
        lacks has the state "unknown".

    Raises:
        InputError: A gauge is not in the site file, or a revision's file is damaged.
    """
    registry = Registry(site)
    entries = []
    for gauge in site.chosen(gauge_ids):
        entries += [entry.summary() | {"gauge": gauge.id} for entry in registry.history(gauge.id)]
        if unknown := registry.unknown(gauge.id):
            nothing = dict.fromkeys(("refusal", "restores", "serial", "coefficients", "rmse"))
            seen = {
                "state": "unknown",
                "created": unknown.time,
                "answered": unknown.time,
                "forced": False,
            }
            entries.append(nothing | seen | {"gauge": gauge.id, "rev": unknown.rev})
    return entries
