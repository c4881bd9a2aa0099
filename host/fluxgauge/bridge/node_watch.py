"""The bridge's watch over the nodes: who is there, and who still lacks a calibration."""

import logging
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from fluxgauge_protocol import fields, signing, status, topics

from ..errors import InputError
from ..messaging.connection import Incoming
from ..messaging.presence import Presence
from ..nodes import sampling
from ..site.node_sections import Gauge
from ..site.revisions import LARGEST_JUMP, Registry, Revision
from ..site.site_file import Site
from .ingest import UNKNOWN_NODE
from .key_ring import KeyRing

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

log = logging.getLogger(__name__)


def _highest_taken(said: "Message", digest: str) -> int:
    """The highest number that the node has taken, other than that of the message with `digest`."""
    refused = said["refused"] or {}
    if refused.get("digest") == digest and refused["reason"] == fields.REPLAYED:
        return max(map(int, re.findall(r"\d{1,5}", refused["detail"])), default=0)
    return 0 if said["digest"] == digest else int(said["rev"])


class Watch:
    def __init__(self, site: Site, publish: Callable[[str, bytes], None], keys: KeyRing) -> None:
        self._site, self._keys = site, keys
        self._publish = publish
        self._registry = Registry(site)
        self._nodes = {node: Presence() for node in site.senders}
        self._online = dict.fromkeys(site.senders, False)
        self._written = dict.fromkeys(site.senders, time.monotonic())
        self._offered: dict[str, tuple[object, float]] = {}
        self._seen: dict[str, int] = {}  # the revision in each gauge's last record

    def remember(self, node: str, row: "Message") -> None:
        """Starts from what the store last held, since a restarted broker holds nothing."""
        if node in self._nodes and row["heard"] is not None:
            self._nodes[node] = Presence({**row, "refused": None}, row["heard"])
            if not row["online"]:
                self._nodes[node].gone = (row["boot"], row["link"])

    def take(self, message: Incoming) -> None:
        """Takes a status or a last will. Raises MessageError if it is not valid."""
        node_id, kind = topics.split(message.topic)
        if not message.payload:
            return  # a retained message was cleared
        if node_id not in self._nodes:
            raise fields.MessageError(fields.UNSUPPORTED, UNKNOWN_NODE)
        presence, node = self._nodes[node_id], self._site.senders[node_id]
        presence.take(message)
        self._written[node_id] = -math.inf
        if kind == topics.STATUS and (said := presence.status):
            self._keys.note(node_id, said["key"])
            if said["update_state"] in ("receiving", "restarting", "trial"):
                return  # its key may be about to change
            try:
                self._offer(sampling.owed(self._site, node_id, said), said)
                if isinstance(node, Gauge):
                    self._offer(self._owed_calibration(node_id, node, said), said)
            except InputError as error:
                log.warning("%s", error)

    def take_revision(self, node: str, rev: int) -> None:
        """Takes the revision that a gauge's record names, which may be one that is not on file."""
        if self._seen.get(node) != rev:
            self._seen[node] = rev
            with suppress(InputError):
                if rev > max(self._registry.numbers(node), default=0):
                    self._registry.note_running(node, rev, None)

    def _owed_calibration(
        self, node: str, gauge: Gauge, said: "Message"
    ) -> tuple[str, bytes] | None:
        """Files what the node says of its calibration, and gives the one that it still lacks."""
        registry, numbers = self._registry, self._registry.numbers(gauge.id)
        pending = registry.current(gauge, ("pending",))
        if pending and node == gauge.id and registry.made_here(node, pending.rev):
            # It was numbered while the node was offline, in a folder that lacked later revisions.
            taken = _highest_taken(said, signing.digest(registry.signed(pending)[1]))
            if pending.rev <= taken < pending.rev + LARGEST_JUMP:
                registry.note_running(node, said["rev"], said["digest"])
                return registry.signed(self._filed_again(gauge, pending, taken))
        for rev in {said["rev"], *numbers[-1:]} & set(numbers):
            registry.note(registry.revision(gauge.id, rev), said)
        registry.note_running(node, said["rev"], said["digest"])
        if not numbers or said["rev"] >= numbers[-1]:
            return None
        wanted = registry.current(gauge, ("running", "pending"))
        if wanted and wanted.node != node == gauge.id:  # it is signed for an id that the board had
            wanted = self._filed_again(gauge, wanted, 0)
        return registry.signed(wanted) if wanted and said["rev"] < wanted.rev else None

    def _filed_again(self, gauge: Gauge, old: Revision, after: int) -> Revision:
        new = self._registry.add(
            gauge, old.calibration, after, restores=old.restores or old.rev, forced=old.forced
        )
        log.info("%s's revision %d is sent as revision %d.", gauge.id, old.rev, new.rev)
        return new

    def _offer(self, message: tuple[str, bytes] | None, said: "Message") -> None:
        """Sends again what the broker may have lost, or what was filed while it was down."""
        if message is None:
            return
        # A refusal brings a new status at once, which must not bring the same offer at once.
        offer, now = (status.connection(said), message[1]), time.monotonic()
        last_offer, last_time = self._offered.get(message[0], (None, 0.0))
        if offer != last_offer or now - last_time >= status.PERIOD_S / 2:
            self._offered[message[0]] = (offer, now)
            self._publish(*message)

    def rows(self) -> list["Message"]:
        """A status row for each node that has spoken, and one a period for each that has not."""
        now, rows = time.monotonic(), []
        for node, presence in self._nodes.items():
            expected = node in self._site.nodes or presence.online() or self._online[node]
            if (
                expected
                and node not in self._site.followed
                and now - self._written[node] > 1.2 * status.PERIOD_S
            ):
                self._written[node] = now
                rows.append(presence.row(node))
                if (online := presence.online()) != self._online[node]:
                    self._online[node] = online
                    log.info("%s is %s.", node, "online" if online else "offline")
        return rows
