"""Serves the page in the background, beside a bridge."""

import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Self

from waitress import wasyncore
from waitress.server import create_server

from ..bridge.background import Chore
from ..bridge.warning_log import WarningLog
from ..site.keys import keys_path
from ..site.site_file import Site
from ..site.stores import open_store
from .alerts import Alerts
from .chart import Chart
from .guard import Guard, parse_address
from .present import Watcher
from .routes import Sources, application

log = logging.getLogger(__name__)

_WATCHED_S = 60  # after a browser last asked, for which slow figures are kept up to date


class LivePage:
    """It has its own threads and its own connection to the store, so no receipt waits for it.

    If it cannot listen it warns, and `url` stays None. Its slow work waits while `busy`.
    """

    def __init__(self, site: Site, address: str, busy: Callable[[], bool] = lambda: False) -> None:
        self._site, self._busy = site, busy
        self._host, self._port = parse_address(address)
        self._guard = Guard.of(site, self._host)
        self._looked = -math.inf
        self._warmed = self._closing = False
        self._open = ExitStack()
        self.url: str | None = None

    def __enter__(self) -> Self:
        try:
            family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
            listener = socket.create_server((self._host, self._port), family=family)
        except OSError as error:
            cause = (
                os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
            )
            text = "Warning: there is no live page, since %s:%d cannot be used (%s). See --page."
            log.warning(text, self._host, self._port, cause.lower())
            return self
        with ExitStack() as stack:
            stack.callback(listener.close)
            store = stack.enter_context(open_store(self._site))
            self._alerts, self._chart = Alerts(self._site, store), Chart(self._site, store)
            watcher = Watcher(self._site, store, self._alerts)
            sources = Sources(self._site, store, watcher, self._chart, self._note_look, self._busy)
            self._serve(application(sources, self._guard), listener, stack)
            chore = Chore(self._keep_up, self._busy, WarningLog().warn)
            chore.start()
            stack.callback(chore.stop)
            self._open = stack.pop_all()
        host = socket.gethostname() if self._host in ("0.0.0.0", "::") else self._host
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._open.close()

    def announcement(self) -> str:
        token = f" It asks for page_token from {keys_path(self._site)}."
        return f"The live page is at {self.url}" + token * bool(self._guard.token)

    def _serve(self, app: Any, listener: socket.socket, stack: ExitStack) -> None:
        logging.getLogger("waitress").setLevel(logging.ERROR)
        channels: dict[int, Any] = {}
        server: Any = create_server(
            app,
            channels,
            sockets=[listener],
            threads=6,
            ident="fluxgauge",
            channel_timeout=30,
            cleanup_interval=5,
            max_request_body_size=1 << 16,
            asyncore_use_poll=True,
        )
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()

        def close() -> None:
            server.task_dispatcher.shutdown(timeout=2)
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            thread.join(2)

        stack.callback(close)

    def _note_look(self) -> None:
        self._looked = time.monotonic()

    def _keep_up(self) -> Iterator[None]:
        jobs = [] if self._warmed else [self._chart.warm]
        self._warmed = True
        if time.monotonic() - self._looked < _WATCHED_S:
            jobs += [self._alerts.refresh, self._chart.refresh]
        for job in jobs:
            for _ in () if self._closing else job():
                if self._closing:
                    return
                yield
