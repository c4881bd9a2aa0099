"""An InfluxDB server of any version over HTTP, with errors that say what to put right."""

import base64
import contextlib
import http.client
import json
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from ..errors import StoreError

WRITE_WAIT_S = 15.0
_QUERY_WAIT_S = 60.0
_UNNUMBERED = (2, 7)  # the hosted service gives no number, and has the API of 2.x


@dataclass(frozen=True)
class InfluxAccess:
    """`secret` is the password if there is a user name, and otherwise the token."""

    url: str
    database: str
    org: str | None = None
    username: str | None = None
    secret: str | None = field(default=None, repr=False)
    retention_days: int | None = None
    tls_ca: Path | None = None


class Answer(NamedTuple):
    status: int
    body: bytes

    def json(self) -> dict[str, Any]:
        try:
            content = json.loads(self.body)
        except ValueError:
            return {}
        return content if isinstance(content, dict) else {}

    @property
    def complaint(self) -> str:
        """What the server says is wrong, wherever its version puts that."""
        content = self.json()
        said = [content.get("error") or content.get("message"), content.get("data")]
        said += [result.get("error") for result in content.get("results") or ()]
        text = " ".join(map(str, filter(None, said))) if content else self.body[:2000]
        return " ".join((text if isinstance(text, str) else text.decode(errors="replace")).split())


class InfluxServer:
    """Several threads may use it. Reading needs no influxdb-client, which is slow to import."""

    def __init__(self, access: InfluxAccess) -> None:
        self.access = access
        self._address = urlsplit(access.url)
        self._idle: list[http.client.HTTPConnection] = []
        self._version: str | None = None
        self._headers = {}
        if access.username:
            pair = f"{access.username}:{access.secret or ''}".encode()
            self._headers["Authorization"] = "Basic " + base64.b64encode(pair).decode()
        elif access.secret:
            self._headers["Authorization"] = f"Token {access.secret}"

    def error(self, problem: str) -> StoreError:
        if self.access.secret:
            problem = problem.replace(self.access.secret, "***")
        return StoreError(f"InfluxDB at {self.access.url}: {problem}")

    def unreachable(self, error: BaseException) -> StoreError:
        self._version = None  # it may come back upgraded
        if isinstance(error, ssl.SSLError):
            cause = getattr(error, "verify_message", None) or error.reason
            return self.error(f"TLS failed ({cause}). Check url and tls_ca under [store].")
        cause = getattr(error, "strerror", None) or str(error)[:100] or type(error).__name__
        return self.error(f"no answer ({cause}). Start it, or check url under [store].")

    def refusal(self, answer: Answer) -> StoreError:
        said = answer.complaint
        said = said.replace(self.access.secret, "***") if self.access.secret else said
        said = f"HTTP {answer.status}, {said[:300]}" if said else f"HTTP {answer.status}"
        if answer.status in (401, 403):
            key = "influx_password" if self.access.username else "influx_token"
            return self.error(
                f"access was refused ({said}). Check username under [store], {key} in the keys "
                f"file, and the account's rights on {self.access.database}."
            )
        return self.error(f"it answered {said}. See the server's log.")

    def _connect(self) -> http.client.HTTPConnection:
        if self._address.scheme == "http":
            return http.client.HTTPConnection(self._address.netloc)
        context = ssl.create_default_context(cafile=self.access.tls_ca)
        return http.client.HTTPSConnection(self._address.netloc, context=context)

    def _exchange(
        self, method: str, target: str, body: bytes | None, kind: str, wait: float
    ) -> tuple[Answer, http.client.HTTPMessage]:
        while True:
            connection, kept = None, False
            try:
                with contextlib.suppress(IndexError):
                    connection, kept = self._idle.pop(), True
                connection = connection or self._connect()
                connection.timeout = wait
                if connection.sock:
                    connection.sock.settimeout(wait)
                headers = self._headers | ({} if body is None else {"Content-Type": kind})
                connection.request(method, self._address.path + target, body, headers)
                response = connection.getresponse()
                answer = Answer(response.status, response.read())
            except (OSError, http.client.HTTPException, UnicodeError) as error:
                if connection:
                    connection.close()
                if kept and isinstance(error, ConnectionError | ssl.SSLEOFError):
                    continue  # the server had closed it, and every request here can be repeated
                raise self.unreachable(error) from None
            self._idle.append(connection)
            return answer, response.headers

    def get(self, path: str, **parameters: str) -> Answer:
        return self._exchange("GET", f"{path}?{urlencode(parameters)}", None, "", _QUERY_WAIT_S)[0]

    def post(self, path: str, body: bytes | dict[str, Any], **parameters: str) -> Answer:
        kind = "text/plain; charset=utf-8"
        if isinstance(body, dict):
            body, kind = json.dumps(body).encode(), "application/json"
        target = f"{path}?{urlencode(parameters)}" if parameters else path
        return self._exchange("POST", target, body, kind, WRITE_WAIT_S)[0]

    def run(self, statement: str) -> Answer:
        """Sends it in the request's body, which unlike its address reaches no log."""
        body, kind = urlencode({"q": statement}).encode(), "application/x-www-form-urlencoded"
        return self._exchange("POST", "/query", body, kind, WRITE_WAIT_S)[0]

    @property
    def version(self) -> str:
        """As the server gives it."""
        if (version := self._version) is None:
            answer, headers = self._exchange("GET", "/ping", None, "", WRITE_WAIT_S)
            if answer.status in (401, 403) or answer.status >= 500:
                raise self.refusal(answer)
            version = headers.get("X-Influxdb-Version") or answer.json().get("version")
            version = version or headers.get("X-Influxdb-Build")  # all that Cloud may give
            if answer.status not in (200, 204) or not version:
                raise self.error("what answers there is not InfluxDB. Check url under [store].")
            self._version = version = str(version)
        return version

    @property
    def release(self) -> tuple[int, int]:
        match = re.match(r"v?(\d+)\.(\d+)", self.version)
        return (int(match[1]), int(match[2])) if match else _UNNUMBERED

    @property
    def is_cloud(self) -> bool:
        return not re.match(r"v?\d+\.\d+", self.version)

    def series(self, answer: Answer) -> list[dict[str, Any]]:
        """Of the answer to one statement. An error may come inside HTTP 200."""
        results = answer.json().get("results") if answer.status == 200 else None
        if not isinstance(results, list) or any("error" in result for result in results):
            raise self.refusal(answer)
        return [series for result in results for series in result.get("series", ())]

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
