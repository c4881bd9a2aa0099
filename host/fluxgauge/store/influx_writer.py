"""Gets lines into InfluxDB, and tells a line that it will never take from a passing failure."""

import re
import threading
from typing import Any

from .influx_server import WRITE_WAIT_S, Answer, InfluxServer

_HAS_V2_WRITE = (1, 8)
# A line counts as refused for good only if the server blames the data. A proxy, a wrong scheme or
# a limit that an administrator can raise also gives 400.
_BLAMES_THE_DATA = re.compile(
    "unable to parse|parsing failed|parsing for line protocol failed|line protocol parse failed"
    "|field type conflict|invalid column type"
    "|(beyond|outside) retention policy"
)


class InfluxWriter:
    def __init__(self, server: InfluxServer) -> None:
        self._server = server
        self._lock = threading.Lock()
        self._client: Any = None

    def write(self, lines: list[str]) -> dict[int, str]:
        """The position and reason of each line that is refused for good. The rest are stored."""
        return self._sift(lines, 0)

    def _sift(self, lines: list[str], first: int) -> dict[int, str]:
        """Some versions store the good lines of a refused batch. Writing them again is harmless."""
        answer = self._post("\n".join(lines).encode(errors="replace"))
        if answer.status == 204:
            return {}
        complaint = answer.complaint
        if answer.status in (400, 422) and _BLAMES_THE_DATA.search(complaint):
            reason, _, dropped = complaint.partition(" dropped=")
            if len(lines) == 1 or dropped.partition(" ")[0] == str(len(lines)):
                return dict.fromkeys(range(first, first + len(lines)), f"InfluxDB: {reason[:300]}")
        elif answer.status != 413 or len(lines) == 1:
            raise self._server.refusal(answer)
        half = len(lines) // 2
        return self._sift(lines[:half], first) | self._sift(lines[half:], first + half)

    def _post(self, body: bytes) -> Answer:
        server = self._server
        # From version 2 on, only /write takes a user name and password.
        if server.release < _HAS_V2_WRITE or (server.release[0] > 1 and server.access.username):
            return server.post("/write", body, db=server.access.database, precision="ns")
        return self._post_with_client(body)

    def _post_with_client(self, body: bytes) -> Answer:
        from influxdb_client.client.influxdb_client import InfluxDBClient
        from influxdb_client.rest import ApiException
        from influxdb_client.service.write_service import WriteService
        from urllib3.exceptions import HTTPError

        access = self._server.access
        with self._lock:
            self._client = self._client or InfluxDBClient(
                access.url,
                f"{access.username}:{access.secret}" if access.username else access.secret or "",
                timeout=round(WRITE_WAIT_S * 1000),
                ssl_ca_cert=access.tls_ca and str(access.tls_ca),
            )
        # The synchronous call under the client's writers, which unlike them gives the status.
        service: Any = WriteService
        try:
            _, status, _ = service(self._client.api_client).post_write_with_http_info(
                access.org or "-", access.database, body, precision="ns", content_type="text/plain"
            )
        except ApiException as error:
            said = error.body or error.reason or ""
            return Answer(error.status or 0, said if isinstance(said, bytes) else said.encode())
        except (HTTPError, OSError) as error:
            raise self._server.unreachable(error.__cause__ or error) from None
        return Answer(status, b"")

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
