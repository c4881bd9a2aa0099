"""Every calibration that was ever pushed: a numbered file each, which is never changed."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ValidationError

from fluxgauge_protocol import commands, fields, signing, topics

from .. import instants
from ..calibration.result import Calibration
from ..errors import InputError
from ..files import explain, write_text
from ..readers.calibration_file import read_json
from .keys import Keys
from .node_sections import Gauge
from .site_file import Site

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


class Revision(BaseModel, frozen=True):
    format: Literal["fluxgauge-revision"] = "fluxgauge-revision"
    version: Literal[1, 2] = 2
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

    @cached_property
    def _keys(self) -> Keys:
        return Keys(self._site)

    def _path(self, node: str, rev: int, ending: str = ".json") -> Path:
        return self._site.data_folder / "calibrations" / node / f"{rev:04d}{ending}"

    def numbers(self, node: str) -> list[int]:
        names = (path.stem for path in self._path(node, 0).parent.glob("*.json"))
        return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{4,5}", name))

    def revision(self, node: str, rev: int) -> Revision:
        path = self._path(node, rev)
        if not path.exists():
            raise InputError(f"{node} has no revision {rev}. See `fluxgauge history {node}`.")
        try:
            return Revision.model_validate(read_json(path, "revision", 2))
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
        states = {}
        for rev, said in outcomes.items():
            if rev in applied:
                states[rev] = "running" if rev == applied[-1] else "replaced"
            elif said:
                states[rev] = "refused"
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

    def add(self, gauge: Gauge, calibration: Calibration, after: int, **more: Any) -> Revision:
        """Files the calibration under the next free number above `after`."""
        bound = {"serial": gauge.serial, "sensitivity": gauge.sensitivity}
        calibration = calibration.model_copy(update=bound)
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
                write_text(self._path(gauge.id, rev), text, overwrite=False)
            except FileExistsError:
                continue  # another push took the number
            return revision

    def signed(self, revision: Revision) -> tuple[str, bytes]:
        """The topic and the payload that offer the revision to its node."""
        topic = topics.node(self._site.name, revision.node, topics.CALIBRATION)
        key = self._keys.signing_key(revision.node)
        return topic, signing.sign(key, topic, revision.body.encode())

    def note(self, revision: Revision, status: "Message") -> Outcome | None:
        """Files what a node's status says of the revision, if it says anything."""
        digest = signing.digest(self.signed(revision)[1])
        refused = status["refused"]
        if status["digest"] == digest:
            said = {"state": "applied"}
        elif refused and refused["digest"] == digest:
            said = {"state": "refused", "reason": refused["reason"], "detail": refused["detail"]}
        else:
            return None
        outcome = Outcome.model_validate(said | {"time": instants.iso(instants.now())})
        known = self.outcome(revision.node, revision.rev)
        # Once applied, a revision is refused only as a replay, which changes nothing.
        if known and known.state in ("applied", outcome.state):
            return known
        path = self._path(revision.node, revision.rev, ".outcome.json")
        write_text(path, json.dumps(outcome.model_dump(), indent=2) + "\n")
        return outcome


def fits(calibration: Calibration, gauge: Gauge) -> bool:
    return calibration.serial == gauge.serial and commands.same_sensitivity(
        calibration.sensitivity or 0, gauge.sensitivity
    )


def history(site: Site, gauge_ids: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """Lists the calibrations that were pushed, and what became of each.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.

    Returns:
        For each revision, oldest first, a dictionary with `gauge`, `rev`, `state`, `created`,
        `coefficients`, `rmse` [W/m²] and more.

    Raises:
        InputError: A gauge is not in the site file, or a revision's file is damaged.
    """
    registry = Registry(site)
    return [e.summary() for gauge in site.chosen(gauge_ids) for e in registry.history(gauge.id)]
