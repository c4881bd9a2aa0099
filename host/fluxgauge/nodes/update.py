"""Brings nodes to this firmware and to the site file's settings, over the network."""

import functools
import json
import queue
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fluxgauge_protocol import signing, topics, updates
from fluxgauge_protocol.fields import MessageError

from ..errors import BrokerError, InputError
from ..messaging.connection import Connection, Incoming
from ..messaging.presence import Presence
from ..site import rotation
from ..site.keys import Keys
from ..site.revisions import Registry
from ..site.site_file import Site
from . import sampling
from .board_settings import stored_settings, update_number
from .bytecode import build_of, image_of

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

WAIT_S = 120.0

_AGAIN_S = 2.0  # after which a message that brought no answer is sent again
_RETAINED_WAIT_S = 1.0
_TRIAL_S = 180  # beside two records
_LARGEST_JUMP = 1000  # a status is not signed, so a false one must not use up the numbers
_FAILURES = ("refused", "rolled_back", "no_answer")

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Updated:
    """What became of one node.

    `state` is "updated" or "current"; "refused", "rolled_back" or "no_answer", which stop the nodes
    after it; or "offline", "needs_usb" or "not_tried".
    """

    node: str
    state: str
    firmware: str | None = None
    detail: str | None = None


class _Transfer:
    """One node's update. It listens on each of `sites`, which differ only in their broker."""

    def __init__(self, sites: list[Site], node: str, stack: ExitStack) -> None:
        self._site, self._node, self._presence = sites[0], node, Presence()
        self._inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        self._topic = topics.node(self._site.name, node, topics.UPDATE)
        heard = [topics.node(self._site.name, node, kind) for kind in (topics.STATUS, topics.GONE)]
        self._links = [stack.enter_context(Connection(s, heard, self._inbox.put)) for s in sites]
        for link in self._links:
            link.wait()
        while self._listen(0.1 if self._presence.status else _RETAINED_WAIT_S):
            pass

    def _listen(self, seconds: float) -> bool:
        try:
            message = self._inbox.get(timeout=seconds)
        except queue.Empty:
            return False
        with suppress(MessageError):
            self._presence.take(message)
        return True

    @property
    def said(self) -> "Message":
        return self._presence.status or {}

    def _result(self, state: str, detail: str | None = None) -> Updated:
        return Updated(self._node, state, self.said.get("firmware"), detail)

    def _obstacle(self) -> Updated | None:
        usb = f"Run `fluxgauge node install {self._node}` over USB, which keeps its journal."
        if self.said and self.said["key"] is None:
            return self._result("needs_usb", f"Its firmware takes no updates. {usb}")
        if not self._presence.online():
            return self._result("offline", "It is not connected to the broker.")
        if self.said["key"] not in map(signing.key_id, Keys(self._site).signing_keys(self._node)):
            return self._result("needs_usb", f"It holds a key that this site does not. {usb}")
        return None

    def run(self, wait: float, trial_s: int | None, progress: Callable[[float], None]) -> Updated:
        if obstacle := self._obstacle():
            return obstacle
        site, said = self._site, self.said
        image = image_of(site, self._node)
        settings = stored_settings(site, self._node, image)
        if said["stamp"] == settings["stamp"] and said["update_state"] != "trial":
            return self._result("current")
        period = max(settings["record_ms"], sampling.record_ms(site, self._node)) // 1000
        settings["trial_s"] = trial_s or _TRIAL_S + 2 * period
        if said["update_state"] != "trial" and (said["firmware"] or "").endswith(build_of(image)):
            image = b""
        key, nonce = Keys(site).signing_key(self._node, said["key"]), secrets.token_hex(16)
        sealed = updates.masked(key, nonce, json.dumps(settings).encode())
        number = update_number()
        number = max(number, min(said["update"] or 0, number + _LARGEST_JUMP) + 1)
        offer = updates.offer_body(number, settings["board"], nonce, image, sealed)
        if not self._send(key, number, offer, image + sealed, wait, progress):
            return self._result(
                "no_answer",
                f"It took nothing for {wait:g} s. With Mosquitto, run `fluxgauge provision` and "
                "reload the broker, so that the node may read its updates.",
            )
        return self._outcome(number, settings["trial_s"] + wait)

    def _send(
        self,
        key: bytes,
        number: int,
        offer: bytes,
        content: bytes,
        wait: float,
        progress: Callable[[float], None],
    ) -> bool:
        """Sends whatever the node's status asks for, so a lost link or a restart needs no more."""
        sent, sent_at, furthest, moved_at = b"", 0.0, -1, time.monotonic()
        while (now := time.monotonic()) < moved_at + wait:
            begun = self.said["update"] == number
            if begun and self.said["update_state"] != "receiving":
                return True
            have = (self.said["update_have"] or 0) if begun else -1
            body = updates.piece_body(number, content, have) if begun else offer
            if have != furthest:
                furthest, moved_at = have, now
                progress(max(have, 0) / len(content))
            if body != sent or now - sent_at > _AGAIN_S:
                sent, sent_at = body, now
                for link in self._links:
                    link.publish(self._topic, signing.sign(key, self._topic, body))
            self._listen(0.2)
        return False

    def _outcome(self, number: int, seconds: float) -> Updated:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            state = self.said["update_state"] if self.said["update"] == number else None
            if state == "kept":
                return self._result("updated")
            if state in _FAILURES:
                return self._result(state, self.said["update_detail"])
            self._listen(0.2)
        return self._result("no_answer", "It restarted, and has not been heard since.")

    def settle(self) -> None:
        """Leaves what the broker keeps for the node signed with the key that it now holds."""
        site, node = self._site, self._node
        rotation.has_new_key(site, node)
        registry, kept = Registry(site), [sampling.signed_last(site, node)]
        if node in (gauge.id for gauge in site.gauges):
            revision = registry.current(site.gauge(node), ("running", "pending"))
            kept.append(registry.signed(revision) if revision else None)
        for message in filter(None, kept):
            with suppress(BrokerError):  # the bridge sends what is owed
                self._links[0].retain(*message)


def _through(site: Site, via: str) -> Site:
    host, _, port = via.partition(":")
    if not host or not (port or "1").isdecimal() or not 0 < int(port or 1) < 65536:
        raise InputError(f'--via "{via}" must be the old broker, as HOST or HOST:PORT.')
    broker = site.broker.model_copy(update={"host": host, "port": int(port or site.broker.port)})
    return site.model_copy(update={"broker": broker})


def update(
    site: Site,
    nodes: Iterable[str] = (),
    *,
    via: str | None = None,
    wait: float = WAIT_S,
    trial_s: int | None = None,
    progress: Progress = lambda node, share: None,
) -> list[Updated]:
    """Brings nodes to this firmware and to the site file's settings, over the network.

    They go one at a time, and a failure stops the rest. A bridge must be running: a node keeps an
    update only once it has had a receipt, and otherwise returns to what it had.

    Args:
        site: The site, from `load_site`.
        nodes: Their ids; all that have a board by default.
        via: The broker that the nodes use now, as HOST or HOST:PORT, if the site file names a new
            one.
        wait: For how many seconds a node may be silent.
        trial_s: How long a node waits for its receipt; three minutes and two records by default.
        progress: Called with a node's id and the share that it has received.

    Returns:
        Each node's `state`, its `firmware`, and a `detail` if something went wrong.

    Raises:
        FluxgaugeError: A node is not in the site file, or the broker cannot be reached.
    """
    names = [nodes] if isinstance(nodes, str) else list(dict.fromkeys(nodes))
    names = [site.board(n).id for n in names] or [n for n in site.nodes if n not in site.followed]
    sites, results = [site, *([_through(site, via)] if via else [])], list[Updated]()
    for node in names:
        if any(result.state in _FAILURES for result in results):
            results.append(Updated(node, "not_tried", None, "An earlier node failed."))
            continue
        with ExitStack() as stack:
            transfer = _Transfer(sites, node, stack)
            results.append(transfer.run(wait, trial_s, functools.partial(progress, node)))
            if results[-1].state in ("updated", "current"):
                transfer.settle()
    return results
