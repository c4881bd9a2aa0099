"""Finds or makes the database, which each major version of InfluxDB does in its own way."""

from typing import Any

from .influx_server import Answer, InfluxServer

_MAPS_BUCKETS_ITSELF = (2, 4)


def _content(server: InfluxServer, answer: Answer) -> dict[str, Any]:
    if answer.status not in (200, 201):
        raise server.refusal(answer)
    return answer.json()


def _org(server: InfluxServer) -> str:
    if not server.access.org:
        raise server.error("version 2 needs the organisation's name. Give org under [store].")
    return server.access.org


def _has_buckets(server: InfluxServer) -> bool:
    """An account with a password is shut out of the API that shows them."""
    return server.release[0] == 2 and not server.access.username


def exists(server: InfluxServer) -> bool:
    name = server.access.database
    if _has_buckets(server):
        answer = server.get("/api/v2/buckets", name=name, org=_org(server))
        return answer.status != 404 and bool(_content(server, answer).get("buckets"))
    if server.release[0] >= 3:
        answer = server.get("/api/v3/configure/database", format="json")
        if answer.status not in (200, 403):
            raise server.refusal(answer)
        # A token that may not list databases was made for one that exists.
        return answer.status == 403 or f'"{name}"'.encode() in answer.body
    listed = server.series(server.get("/query", q="SHOW DATABASES"))
    return any([name] in series.get("values", ()) for series in listed)


def create_statement(name: str, days: int | None) -> str:
    """For version 1."""
    return f'CREATE DATABASE "{name}"' + (f" WITH DURATION {days}d" if days else "")


def _create_bucket(server: InfluxServer, name: str, days: int | None) -> None:
    answer = server.get("/api/v2/orgs", org=_org(server))
    orgs = answer.status != 404 and _content(server, answer).get("orgs")
    if not orgs:
        raise server.error(
            f'the token sees no bucket "{name}" in an organisation "{server.access.org}". '
            "Check org under [store], or create the bucket and give the token rights on it."
        )
    owner = {"orgID": orgs[0]["id"]}
    rules = [{"type": "expire", "everySeconds": days * 86_400}] if days else []
    answer = server.post("/api/v2/buckets", owner | {"name": name, "retentionRules": rules})
    _content(server, answer)


def _map_bucket(server: InfluxServer) -> None:
    """InfluxQL finds a bucket by a mapping, which Cloud and early 2.x do not make themselves."""
    if not _has_buckets(server) or not (server.is_cloud or server.release < _MAPS_BUCKETS_ITSELF):
        return
    name = server.access.database
    buckets = _content(server, server.get("/api/v2/buckets", name=name, org=_org(server)))
    bucket = buckets["buckets"][0]
    if not _content(server, server.get("/api/v2/dbrps", orgID=bucket["orgID"], db=name)).get(
        "content"
    ):
        mapping = {"orgID": bucket["orgID"], "bucketID": bucket["id"], "database": name}
        _content(
            server,
            server.post(
                "/api/v2/dbrps", mapping | {"retention_policy": "autogen", "default": True}
            ),
        )


def create(server: InfluxServer) -> None:
    """One that exists is left alone: a shorter retention would delete records."""
    if not exists(server):
        _create(server)
    _map_bucket(server)


def _create(server: InfluxServer) -> None:
    name, days = server.access.database, server.access.retention_days
    if _has_buckets(server):
        _create_bucket(server, name, days)
    elif server.release[0] >= 3:
        body = {"db": name} | ({"retention_period": f"{days}d"} if days else {})
        answer = server.post("/api/v3/configure/database", body)
        if answer.status != 409:  # another bridge was first
            _content(server, answer)
    else:
        server.series(server.post("/query", b"", q=create_statement(name, days)))
