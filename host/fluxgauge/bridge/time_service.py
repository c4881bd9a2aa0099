"""Tells nodes the time, since a plant's network often has no time server."""

from fluxgauge_protocol import commands, fields, topics

from .. import instants
from ..messaging.connection import Incoming
from ..site.site_file import Site
from .key_ring import KeyRing


class TimeService:
    def __init__(self, site: Site, keys: KeyRing) -> None:
        self._keys = keys
        self._replies = {
            topics.node(site.name, node, topics.ASK_TIME): (
                node,
                topics.node(site.name, node, topics.TIME),
            )
            for node in site.senders
        }

    def answer(self, message: Incoming) -> tuple[str, bytes] | None:
        """The topic and payload of the reply, if this is a sound question from a known node."""
        if message.topic not in self._replies:
            return None
        node, topic = self._replies[message.topic]
        try:
            nonce = commands.decode_time_question(message.payload)
        except fields.MessageError:
            return None
        return topic, commands.encode_time(self._keys.key(node), topic, nonce, instants.now())
