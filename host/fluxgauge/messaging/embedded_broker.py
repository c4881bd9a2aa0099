"""An MQTT broker inside this process, for a bench or a demo."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Self

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

from ..errors import BrokerError
from .bulk_client import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

_STOP_WAIT_S = 3


class _LimitedReader(StreamReaderAdapter):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        super().__init__(reader)
        self._writer = writer

    async def read(self, n: int = -1) -> bytes:
        # amqtt asks for as much as a packet's header announces, and would hold all of it.
        if n > MAX_MESSAGE_BYTES:
            log.warning(
                "Dropped a client that began a message of %d bytes. The limit is %d.",
                n,
                MAX_MESSAGE_BYTES,
            )
            self._writer.transport.abort()
            raise ConnectionResetError
        return await super().read(n)


class _Broker(Broker):
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        await self.external_connected(
            _LimitedReader(reader, writer), StreamWriterAdapter(writer), listener_name
        )

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt calls this with every client's filters whenever one client connects.
        if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class EmbeddedBroker:
    """It has no accounts and no TLS, and forgets retained messages when it stops."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        # It logs a traceback for each client that drops, which on Wi-Fi is no news.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._thread.start()
        try:
            self._started.result()
        except Exception as error:
            cause = getattr(error.__cause__, "strerror", None) or error
            raise BrokerError(
                f"The embedded broker cannot listen on {self._host}:{self._port}: {cause}. "
                "If another site's `fluxgauge serve` has that port, give this site another under "
                "[broker]. If it is a broker that you want to use, set embedded = false."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        loop, stop = self._started.result()
        loop.call_soon_threadsafe(stop.set)
        self._thread.join(_STOP_WAIT_S)

    async def _serve(self) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        loop.set_exception_handler(lambda *_: None)
        host = f"[{self._host}]" if ":" in self._host else self._host
        try:
            broker = _Broker(
                {
                    "listeners": {"default": {"type": "tcp", "bind": f"{host}:{self._port}"}},
                    "plugins": {
                        "amqtt.plugins.authentication.AnonymousAuthPlugin": {
                            "allow_anonymous": True
                        }
                    },
                }
            )
            await broker.start()
        except Exception as error:
            self._started.set_exception(error)
            return
        self._started.set_result((loop, stop))
        await stop.wait()
        await broker.shutdown()
