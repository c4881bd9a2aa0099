"""The host's connection to the site's broker."""

import logging
import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from .. import instants
from ..errors import BrokerError
from ..site.keys import credential
from ..site.server_trust import broker_context
from ..site.site_file import Site
from .bulk_client import BulkClient

log = logging.getLogger(__name__)

_KEEPALIVE_S = 30
_CONNECT_WAIT_S = 5.0


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False  # the broker kept it from before this connection
    arrived: int | None = None


class Connection:
    """Connects in the background, and connects and subscribes again whenever the link breaks.

    `deliver` is called in the connection's own thread. `account` is a user name and a password to
    use in place of the host's.
    """

    def __init__(
        self,
        site: Site,
        filters: Sequence[str],
        deliver: Callable[[Incoming], None],
        account: tuple[str, str] | None = None,
    ) -> None:
        self._broker = site.broker
        self._filters = filters
        self._deliver = deliver
        self._settled = threading.Event()
        self._closing = False
        self.problem: str | None = "no answer"  # None while it is connected

        self._client = client = BulkClient(f"fluxgauge-{secrets.token_hex(6)}", self._take)
        if account:
            client.username_pw_set(*account)
        elif site.broker.username:
            client.username_pw_set(site.broker.username, credential(site, "broker_password"))
        if site.broker.tls_ca:
            client.tls_set_context(broker_context(site, site.broker.tls_ca))
        client.reconnect_delay_set(1, 10)
        client.on_socket_open = self._on_socket_open
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def wait(self) -> None:
        """Returns once subscribed, or raises BrokerError if the first try fails."""
        self._settled.wait(_CONNECT_WAIT_S)
        if self.problem:
            raise BrokerError(self._described(self.problem))

    def publish(self, topic: str, payload: bytes) -> None:
        """Sends it if connected, and never waits."""
        self._client.publish(topic, payload)

    def retain(self, topic: str, payload: bytes) -> None:
        """Returns once the broker holds it for whoever subscribes later."""
        sent = self._client.publish(topic, payload, qos=1, retain=True)
        try:
            sent.wait_for_publish(_CONNECT_WAIT_S)
            if sent.is_published():
                return
        except RuntimeError:
            pass
        raise BrokerError(self._described("it did not take the message"))

    def _described(self, problem: str) -> str:
        hint = " Is `fluxgauge serve` running?" if self._broker.embedded else ""
        return f"The broker at {self._broker.host}:{self._broker.port}: {problem}.{hint}"

    def _report(self, problem: str | None) -> None:
        if problem != self.problem and not self._closing:
            log.info("%s", self._described(problem) if problem else "Connected to the broker.")
        self.problem = problem
        self._settled.set()

    def _on_socket_open(self, _client: Any, _data: Any, sock: Any) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: Any, _more: Any) -> None:
        if code.is_failure:
            self._report(
                f"it refused the connection ({code}). Check username under [broker], and "
                "broker_password in the keys file"
            )
        elif self._filters:
            self._client.subscribe([(topic_filter, 0) for topic_filter in self._filters])
        else:
            self._report(None)

    def _on_connect_fail(self, *_: Any) -> None:
        error = self._client.failure
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = error.verify_message.rstrip(".")
            self._report(f"its certificate is not accepted ({cause}). Check tls_ca and tls_name")
        elif isinstance(error, ssl.SSLError | ConnectionResetError) and self._broker.tls_ca:
            self._report("it does not speak TLS on that port. Check port and tls_ca")
        else:
            self._report("it cannot be reached")

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, codes: Any, _more: Any) -> None:
        refused = any(code.is_failure for code in codes)
        self._report("it refused a subscription" if refused else None)

    def _on_disconnect(self, *_: Any) -> None:
        if self.problem is None:
            self._report("the connection was lost")
        elif not self._settled.is_set():
            self._report("it hung up at once. If it wants TLS, give tls_ca under [broker]")

    def _take(self, topic: bytes, payload: bytes, retained: bool) -> None:
        self._deliver(Incoming(topic.decode(errors="replace"), payload, retained, instants.now()))
