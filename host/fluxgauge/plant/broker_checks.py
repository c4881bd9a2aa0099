"""Tries the broker as the host and as the nodes."""

import queue
import secrets
from contextlib import ExitStack, suppress

from fluxgauge_protocol import topics

from ..errors import BrokerError
from ..messaging.connection import Connection, Incoming
from ..site.keys import Keys
from ..site.site_file import Site

_ECHO_WAIT_S = 5.0
_MOST_ACCOUNTS = 20


def _heard_until(inbox: "queue.SimpleQueue[Incoming]", last: Incoming) -> list[str] | None:
    """The topics on which its payload came before `last` did, or None if that never came."""
    before = []
    with suppress(queue.Empty):
        while (message := inbox.get(timeout=_ECHO_WAIT_S))[:2] != last[:2]:
            if message.payload == last.payload:
                before.append(message.topic)
        return before
    return None


def _probe(site: Site, node: str) -> Incoming:
    """No node hears this topic, and the bridge passes over what is not a question."""
    return Incoming(topics.node(site.name, node, topics.ASK_TIME), secrets.token_hex(8).encode())


def check_broker(site: Site) -> str:
    inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
    probe, broker = _probe(site, "doctor"), site.broker
    with Connection(site, [probe.topic], inbox.put) as host:
        host.wait()
        host.publish(*probe[:2])
        if _heard_until(inbox, probe) is None:
            raise BrokerError(
                "The broker takes the host's account, but passes none of its messages. "
                "Its access rules may be another site's: run `fluxgauge provision`, and reload it."
            )
    secured = "with" if broker.tls_ca else "without"
    return f"A message went to {broker.host}:{broker.port} and back, {secured} TLS."


def check_accounts(site: Site) -> str:
    """Of a large site it tries the first nodes and the last, which are likeliest to be new."""
    nodes, keys, half = list(site.nodes), Keys(site), _MOST_ACCOUNTS // 2
    tried = list(dict.fromkeys(nodes[:half] + nodes[-half:]))
    inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
    remedy = "Run `fluxgauge provision`, and reload the broker."
    # All are closed together at the end, since each close can take a second.
    with ExitStack() as stack:
        filters = [topics.every_node(site.name, topics.ASK_TIME)]
        stack.enter_context(Connection(site, filters, inbox.put)).wait()
        for node in tried:
            account = keys.broker_user(node), keys.broker_password(node)
            link = stack.enter_context(Connection(site, (), inbox.put, account))
            try:
                link.wait()
            except BrokerError:
                raise BrokerError(f"The broker refuses the account of {node}. {remedy}") from None
            own, other = (
                _probe(site, node),
                next((n for n in nodes if n != node), f"not-{node[:9]}"),
            )
            link.publish(_probe(site, other).topic, own.payload)
            link.publish(*own[:2])
            if (strays := _heard_until(inbox, own)) is None:
                raise BrokerError(f"The broker does not let {node} write as itself. {remedy}")
            if strays:
                raise BrokerError(f"The broker lets {node} write as {other}. {remedy}")
    return f"{len(tried)} of {len(nodes)} nodes tried: each can log in, and not write as another."
