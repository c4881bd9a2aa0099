"""The bridge's watch over the nodes: who is there, and who still lacks a calibration."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from fluxgauge_protocol import fields, status, topics

from .. import instants
from ..errors import InputError
from ..messaging.connection import Incoming
from ..messaging.presence import Presence
from ..nodes import sampling
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from .ingest import UNKNOWN_NODE

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

log = logging.getLogger(__name__)

_PERIOD_MS = status.PERIOD_S * 1000


class Watch:
    def __init__(self, site: Site, publish: Callable[[str, bytes], None]) -> None:
        self._site = site
        self._publish = publish
        self._registry = Registry(site)
        self._nodes = {node: Presence() for node in site.nodes}
        self._online = dict.fromkeys(site.nodes, False)
        self._written = dict.fromkeys(site.nodes, instants.now())
        self._offered: dict[str, tuple[object, int]] = {}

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
        presence, node = self._nodes[node_id], self._site.nodes[node_id]
        presence.take(message)
        self._written[node_id] = 0
        if kind == topics.STATUS and (said := presence.status):
            try:
                self._offer(sampling.owed(self._site, node_id, said), said)
                if isinstance(node, Gauge):
                    self._offer(self._owed_calibration(node, said), said)
            except InputError as error:
                log.warning("%s", error)

    def _owed_calibration(self, gauge: Gauge, said: "Message") -> tuple[str, bytes] | None:
        """Files what the node says of its calibration, and gives the one that it still lacks."""
        numbers = self._registry.numbers(gauge.id)
        for rev in {said["rev"], *numbers[-1:]} & set(numbers):
            self._registry.note(self._registry.revision(gauge.id, rev), said)
        if not numbers or said["rev"] >= numbers[-1]:
            return None
        wanted = self._registry.current(gauge, ("running", "pending"))
        return self._registry.signed(wanted) if wanted and said["rev"] < wanted.rev else None

    def _offer(self, message: tuple[str, bytes] | None, said: "Message") -> None:
        """Sends again what the broker may have lost, or what was filed while it was down."""
        if message is None:
            return
        # A refusal brings a new status at once, which must not bring the same offer at once.
        offer, now = (status.connection(said), message[1]), instants.now()
        last_offer, last_time = self._offered.get(message[0], (None, 0))
        if offer != last_offer or now - last_time >= _PERIOD_MS // 2:
            self._offered[message[0]] = (offer, now)
            self._publish(*message)

    def rows(self) -> list["Message"]:
        """A status row for each node that has spoken, and one a period for each that has not."""
        now, rows = instants.now(), []
        for node, presence in self._nodes.items():
            if now - self._written[node] > 1.2 * _PERIOD_MS:
                self._written[node] = now
                rows.append(presence.row(node))
                if (online := presence.online()) != self._online[node]:
                    self._online[node] = online
                    log.info("%s is %s.", node, "online" if online else "offline")
        return rows
