"""Debian's InfluxDB 1.6, and a shim in front of it that answers as later versions are said to."""

import base64
import http.client
import json
import re
import subprocess
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from support.ports import free_port
from support.servers import Server, eventually, program

TOKEN = "sesame-0123456789=="
ORG = "Sun & Sand"


class Influx(Server):
    """`environment` overrides its configuration, as in a container."""

    def __init__(self, folder, environment=None):
        super().__init__(folder)
        self.environment = environment or {}
        self.account = None
        self.before = None  # a script to run before each start

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def command(self):
        config = self.folder / "influxdb.conf"
        config.write_text(
            f'bind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n'
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"\n'
            "query-log-enabled = false\n[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n'
        )
        settings = [f"{name}={value}" for name, value in self.environment.items()]
        return ["env", *settings, program("influxd"), "run", "-config", config]

    def start(self):
        if self.before:
            subprocess.run(["sh", self.before, self.folder / "wal"], check=True)
        super().start()
        eventually(lambda: self.request("GET", "/ping")[0] == 204)
        return self

    def request(self, method, target, body=None, account=None):
        connection, headers = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60), {}
        if account := account or self.account:
            pair = base64.b64encode(":".join(account).encode()).decode()
            headers["Authorization"] = f"Basic {pair}"
        try:
            connection.request(method, target, body, headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def query(self, statement, database="", account=None):
        """The series of the answer, with times in milliseconds."""
        target = "/query?" + urlencode({"q": statement, "db": database, "epoch": "ms"})
        status, body = self.request("POST", target, account=account)
        assert status == 200, (statement, body)
        results = json.loads(body)["results"]
        assert not any("error" in result for result in results), (statement, body)
        return [series for result in results for series in result.get("series", [])]


class StandIn:
    """An HTTP server on loopback. `answer` gives the status, the body and perhaps headers."""

    def __init__(self):
        self.requests = []
        self.fault = None  # is asked first, and may answer instead
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def respond(self):
                address = urlsplit(self.path)
                self.route, self.query = address.path, dict(parse_qsl(address.query))
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                stand_in.requests.append((self.command, self.route))
                reply = (stand_in.fault and stand_in.fault(self)) or stand_in.answer(self)
                status, body, headers = (*reply, {})[:3]
                body = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                usual = {"Content-Length": len(body), "Content-Type": "application/json"}
                for name, value in (usual | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            do_GET = do_POST = do_PUT = do_DELETE = respond

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()


class LaterVersion(StandIn):
    """InfluxDB 1.8, 2.x, 3.x or "cloud" in its routes, accounts, status codes and limits."""

    def __init__(self, real, version):
        super().__init__()
        self.real, self.version = real, version
        self.release = tuple(map(int, re.findall(r"\d+", version))) or (2, 0)  # which maps nothing
        self.mapped = set()
        self._points = set()

    def answer(self, request):
        major, route = self.release[0], request.route
        allowed = {f"Token {TOKEN}"}
        if major == 1:
            pair = f"writer:{TOKEN}"
            allowed = {f"Token {pair}", "Basic " + base64.b64encode(pair.encode()).decode()}
        if route == "/ping" and self.version == "cloud":
            return 204, b"", {"X-Influxdb-Build": "cloud2"}
        if route == "/ping" and major < 3:
            return 204, b"", {"X-Influxdb-Version": self.version}
        if request.headers.get("Authorization") not in allowed:
            return 401, {"code": "unauthorized", "message": "unauthorized access"}
        if route == "/ping":
            return 200, {"version": self.version, "revision": "0"}
        if route == "/query":
            return self._query(request.command, request.query)
        if route == "/api/v2/write":
            return self._write(request.query, request.body)
        if route.startswith(f"/api/v{major}/"):
            content = json.loads(request.body) if request.body else None
            return self._administer(route.rpartition("/")[2], request.query, content)
        return 404, {"message": "path not found"}

    def query(self, statement, database):
        """As `Influx.query`."""
        body = self._query("GET", {"q": statement, "db": database, "epoch": "ms"})[1]
        return (json.loads(body) if isinstance(body, bytes) else body)["results"][0].get(
            "series", []
        )

    def _databases(self):
        return [row[0] for row in self.real.query("SHOW DATABASES")[0].get("values", [])]

    def _create(self, name, duration):
        self.real.query(f'CREATE DATABASE "{name}" WITH DURATION {duration or "INF"}')

    def _administer(self, what, query, content):
        if what == "database" and content:
            if content["db"] in self._databases():
                return 409, b"attempted to create a resource that already exists"
            self._create(content["db"], content.get("retention_period"))
            return 200, b""
        if what == "database":
            return 200, [{"iox::database": name} for name in self._databases()]
        if query.get("org", ORG) != ORG or (content and content["orgID"] != "0a"):
            return 404, {"code": "not found", "message": "organization not found"}
        if what == "orgs":
            return 200, {"orgs": [{"id": "0a", "name": ORG}]}
        if what == "dbrps" and not content:
            return 200, {"content": [{"database": n} for n in self.mapped if n == query["db"]]}
        if what == "dbrps":
            assert content["bucketID"] == f"id-{content['database']}" and content["default"]
            self.mapped.add(content["database"])
            return 201, content
        if content:
            rules = content["retentionRules"]
            self._create(content["name"], rules and f"{rules[0]['everySeconds']}s")
            return 201, content | {"id": f"id-{content['name']}"}
        names = [name for name in self._databases() if name == query["name"]]
        return 200, {"buckets": [{"name": n, "id": f"id-{n}", "orgID": "0a"} for n in names]}

    def _query(self, method, query):
        statement = query["q"]
        if self.release[0] > 1 and statement.startswith("CREATE"):
            return 200, {"results": [{"error": "not implemented: CREATE DATABASE"}]}
        if (2, 0) <= self.release < (2, 4) and query.get("db") not in self.mapped:
            return 200, {"results": [{"error": f"database not found: {query.get('db')}"}]}
        if self.release[0] == 3 and query.get("db") in self._databases() and self._wide(query):
            limit = "Query would exceed file limit of 432 parquet files."
            return 500, {"error": f"error while planning query: External error: {limit}"}
        if self.release[0] == 3 and statement.startswith("SHOW TAG VALUES"):
            return self._recent_tags(query)
        limit = re.search(r" LIMIT (\d+)$", statement)
        if self.release >= (3, 7) and limit:
            return self._limit_each_column(query | {"q": statement[: limit.start()]}, int(limit[1]))
        return self.real.request(method, "/query?" + urlencode(query))

    def _recent_tags(self, query):
        """Only the last day is searched."""
        tables, key = re.search(r"FROM (.*) WITH KEY = (.*)", query["q"]).groups()
        recent = f"SELECT last(absent) FROM {tables} WHERE time > now() - 24h GROUP BY {key}"
        tags = [list(*found["tags"].items()) for found in self.real.query(recent, query["db"])]
        return 200, {"results": [{"series": [{"columns": ["key", "value"], "values": tags}]}]}

    def _limit_each_column(self, query, most):
        """Each column gives its first values that are not null, and no answer is `partial`."""
        status, body = self.real.request("GET", "/query?" + urlencode(query))
        answer = json.loads(body)
        for series in answer["results"][0].get("series", []):
            counts, rows = Counter(), []
            for time, *cells in series["values"]:
                counts.update(at for at, cell in enumerate(cells) if cell is not None)
                kept = [cell if counts[at] <= most else None for at, cell in enumerate(cells)]
                if any(cell is not None for cell in kept):
                    rows.append([time, *kept])
            series["values"] = rows
        return status, answer

    def _first_writes(self, name, body):
        """Of two writes to one point either may stay. Here it is always the first."""
        lines = {(name, line.split()[0], line.split()[-1]): line for line in body.splitlines()}
        return {point: line for point, line in lines.items() if point not in self._points}

    def _wide(self, query):
        """A file for each ten minutes that has data: here, over three days from first to last."""
        span = re.search(r'FROM ("\w+").*(time >= \d+ AND time < \d+)', query["q"])
        if not span:
            return False
        ends = [
            self.real.query(f"SELECT {end}(absent) FROM {span[1]} WHERE {span[2]}", query["db"])
            for end in ("first", "last")
        ]
        return all(ends) and ends[1][0]["values"][0][0] - ends[0][0]["values"][0][0] > 432 * 600_000

    def _write(self, query, body):
        major, name = self.release[0], query["bucket"]
        if major == 2 and query["org"] != ORG:
            return 404, {"code": "not found", "message": "organization not found"}
        if major == 3 and name not in self._databases():
            self._create(name, None)
        if major > 1 and any(abs(int(n)) >= 2**63 for n in re.findall(rb"=(-?\d+)i[, ]", body)):
            if major == 2:  # the whole batch is refused
                return 400, {"code": "invalid", "message": "unable to parse: value out of range"}
            return 400, {"error": self._bad_line, "data": {"line_number": 1}}
        target = "/write?" + urlencode({"db": name, "precision": query["precision"]})
        new = self._first_writes(name, body) if major == 3 else None
        status, said = self.real.request(
            "POST", target, b"\n".join(new.values()) if new is not None else body
        )
        if new and status == 204:
            self._points.update(new)
        if self.release[:2] == (1, 12):
            said = re.sub(rb"dropped=\d+", rb"\g<0> for database: d for retention policy: r", said)
        if status != 400 or major == 1:
            return status, said
        said = json.loads(said)["error"]
        if major == 2:
            message = f"failure writing points to database: {said}"
            return 422, {"code": "unprocessable entity", "message": message}
        data = {"line_number": 1, "error_message": "invalid column type for column"}
        return 400, {"error": self._bad_line, "data": data}

    @property
    def _bad_line(self):
        if self.release >= (3, 8, 3):
            return "line protocol parse failed"
        if self.release >= (3, 4):
            return "parsing for line protocol failed"
        return "parsing failed for write_lp endpoint"
