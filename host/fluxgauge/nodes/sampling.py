"""Changes a node's sampling over the network, signed and numbered as a calibration is."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from fluxgauge_protocol import commands, fields, signing, topics

from ..errors import InputError
from ..files import explain, fingerprint, write_text
from ..messaging.delivery import WAIT_S, Delivery
from ..readers.calibration_file import read_json
from ..site.keys import Keys
from ..site.node_sections import Sampling
from ..site.revisions import LARGEST_JUMP
from ..site.site_file import Site
from .board_settings import sampling_for

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

FAST_SECONDS = 0.1


@dataclass(frozen=True)
class Configured:
    node: str
    rev: int
    state: str  # applied, pending or refused
    detail: str | None = None


def _path(site: Site, node: str) -> Path:
    return site.data_folder / "sampling" / f"{node}.json"


def last_sent(site: Site, node: str) -> tuple[int, str]:
    """The number and the body of the newest settings for the node; zero if there are none."""
    path = _path(site, node)
    if not path.exists():
        return 0, ""
    saved = read_json(path, "sampling")
    if not isinstance(saved.get("rev"), int) or not isinstance(saved.get("body"), str):
        raise InputError(f"{path}: it is damaged. Delete it, and configure the node again.")
    return saved["rev"], saved["body"]


def _signed(site: Site, node: str, body: str) -> tuple[str, bytes]:
    topic = topics.node(site.name, node, topics.SETTINGS)
    return topic, signing.sign(Keys(site).signing_key(node), topic, body.encode())


def signed_last(site: Site, node: str) -> tuple[str, bytes] | None:
    rev, body = last_sent(site, node)
    return _signed(site, node, body) if rev else None


def record_ms(site: Site, node: str) -> int:
    """As it was last configured, or else zero."""
    return int(json.loads(last_sent(site, node)[1] or "{}").get("record_ms", 0))


def owed(site: Site, node: str, status: "Message") -> tuple[str, bytes] | None:
    """The topic and payload of settings that the node has yet to take."""
    (rev, body), running = last_sent(site, node), status["settings_rev"]
    if not rev or running is None:
        return None
    if rev <= running < min(rev + LARGEST_JUMP, fields.MAX_REVISION) and _unanswered(site, node):
        if status["settings_digest"] == signing.digest(_signed(site, node, body)[1]):
            _origin(site, node).unlink(missing_ok=True)
        else:  # they were numbered in a restored folder, while the node was offline
            rev = running + 1
            body = _file(site, node, rev, json.loads(body))
    return _signed(site, node, body) if running < rev else None


def _origin(site: Site, node: str) -> Path:
    return _path(site, node).with_suffix(".origin.json")


def _unanswered(site: Site, node: str) -> bool:
    """Whether the settings were made in this very folder, and the node has not yet run them."""
    path = _origin(site, node)
    return path.exists() and read_json(path, "origin").get("file") == fingerprint(_path(site, node))


def _file(site: Site, node: str, rev: int, sampling: "Message") -> str:
    body = commands.settings_body(node, rev, sampling).decode()
    saved = {"format": "fluxgauge-sampling", "version": 1, "rev": rev, "body": body}
    write_text(_path(site, node), json.dumps(saved, indent=2) + "\n", own=True)
    origin = {"format": "fluxgauge-origin", "version": 1, "file": fingerprint(_path(site, node))}
    write_text(_origin(site, node), json.dumps(origin) + "\n", own=True)
    return body


def configure(
    site: Site,
    node: str,
    *,
    sample_seconds: float | None = None,
    record_seconds: float | None = None,
    wait: float = WAIT_S,
) -> Configured:
    """Changes a node's sampling over the network.

    Args:
        site: The site, from `load_site`.
        node: The node's id.
        sample_seconds: The time between samples; as in the site file by default.
        record_seconds: The time between records, a multiple of that.
        wait: Seconds to wait for the node to answer.

    Returns:
        The revision of the settings, and its `state`: "applied", "pending" or "refused".

    Raises:
        InputError: The node is not in the site file, or the times are not valid.
    """
    given = {"sample_seconds": sample_seconds, "record_seconds": record_seconds}
    usual = sampling_for(site, site.board(node)).model_dump()
    try:
        sampling = Sampling.model_validate(
            usual | {k: v for k, v in given.items() if v is not None}
        )
    except ValidationError as error:
        raise explain(f"The sampling for {node}", error) from None
    delivery = Delivery(site, node)
    with delivery.connected():
        rev = delivery.last_revision("settings_rev", last_sent(site, node)[0]) + 1
        if rev > fields.MAX_REVISION:
            raise InputError(f"{node} has used all its revisions. Give it a new id.")
        topic, payload = _signed(site, node, _file(site, node, rev, sampling.milliseconds()))

        def answer(status: "Message") -> Configured | None:
            digest, refused = signing.digest(payload), status["refused"]
            if status["settings_digest"] == digest:
                return Configured(node, rev, "applied")
            if refused and refused["digest"] == digest:
                return Configured(node, rev, "refused", "{reason}: {detail}".format(**refused))
            return None

        delivery.send(topic, payload, answer, wait)
    said = answer(delivery.status) if delivery.status else None
    return said or Configured(node, rev, "pending", delivery.obstacle)
