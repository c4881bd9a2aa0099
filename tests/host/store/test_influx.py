"""What is special to InfluxDB: making the database, refused lines, and failures."""

import time

import pytest

from fluxgauge.errors import StoreError
from fluxgauge.store import influx_database, influx_server, influx_writer, schema
from fluxgauge.store.schema import GAUGE
from support.influx import TOKEN, Influx
from support.ports import free_port
from support.sites import T0, record

VERSIONS = ["1.6", "1.8.10", "v2.9.1", "3.10.1"]
G1 = {"node": "g1"}


def seqs(store):
    return list(store.read(GAUGE, G1)["seq"])


def now():
    return round(time.time() * 1000)


@pytest.mark.parametrize("version", [*VERSIONS, "2.1.1", "cloud"])
def test_the_database_is_made_with_its_retention(real, influx_store, version):
    store = influx_store(version, retention_days=30)
    store.write(GAUGE, [record(0, t=now())])
    assert real.query(f'SHOW RETENTION POLICIES ON "{store.database}"')[0]["values"][0][1] == (
        "720h0m0s"
    )
    assert seqs(store) == [0]
    assert version == "1.6" or ("POST", "/api/v2/write") in store.front.requests


def test_a_database_that_exists_keeps_its_retention(influx_store):
    first = influx_store("1.6")
    first.write(GAUGE, [record(0, t=1000)])
    second = influx_store("1.6", database=first.database, retention_days=1)
    assert second.write(GAUGE, [record(1, t=2000)]) == {}
    assert seqs(second) == [0, 1]


def test_a_database_of_a_later_schema_is_not_written_to(real, influx_store):
    first = influx_store("1.6")
    first.write(GAUGE, [record(0)])
    assert real.query("SELECT version FROM format", first.database)[0]["values"][0][1] == 3
    real.request(
        "POST", f"/write?db={first.database}", "format,name=fluxgauge version=99i,absent=0i"
    )
    with pytest.raises(StoreError, match="newer fluxgauge"):
        influx_store("1.6", database=first.database).write(GAUGE, [record(1)])
    assert seqs(first) == [0]


def test_the_only_tag_of_a_record_is_its_node(real, influx_store):
    store = influx_store("1.6")
    store.write(GAUGE, [record(n, boot=n, rev=n, serial=str(n)) for n in range(50)])
    assert real.query("SHOW SERIES FROM gauge", store.database)[0]["values"] == [["gauge,node=g1"]]


@pytest.mark.parametrize("version", [*VERSIONS, "1.12.2", "3.2.0", "3.5.0"])
def test_bad_lines_are_found_and_the_rest_are_stored(real, influx_store, version):
    store = influx_store(version)
    store.write(schema.BRIDGE, [{"bridge": "b", "t": T0}])
    real.request("POST", f"/write?db={store.database}&precision=ms", f"gauge,node=x wind=1i {T0}")
    batch = [record(n, wind=None) for n in range(40)]
    batch[3]["wind"] = batch[39]["wind"] = 2.0
    batch[17]["n"] = 2**70
    batch[20]["node"] = "g1\nstray"
    refused = store.write(GAUGE, batch)
    assert sorted(refused) == [3, 17, 20, 39]
    assert "type" in refused[3] and "pars" in refused[17] and "control character" in refused[20]
    assert seqs(store) == [n for n in range(40) if n not in refused]


@pytest.mark.parametrize("version", [*VERSIONS[:3], "1.12.2"])
def test_rows_older_than_the_retention_are_refused(influx_store, version):
    store = influx_store(version, retention_days=2)
    refused = store.write(GAUGE, [record(n, t=n if n < 6 else now() + n) for n in range(9)])
    assert sorted(refused) == list(range(6)) and "retention" in refused[0]
    assert seqs(store) == [6, 7, 8]


def test_a_batch_that_is_too_large_is_split(influx_store):
    store = influx_store("v2.9.1")
    store.front.fault = lambda request: len(request.body) > 1000 and (413, b"too large")
    assert store.write(GAUGE, [record(n) for n in range(20)]) == {}
    assert seqs(store) == list(range(20))


@pytest.mark.parametrize(
    "answer",
    [
        (500, {"error": "engine: unable to parse the index"}),
        (503, b""),
        (429, {"message": "slow down"}),
        (400, b"Client sent an HTTP request to an HTTPS server."),
        (400, {"error": "partial write: max-series-per-database limit exceeded dropped=1"}),
        (422, {"message": "partial write: no space left on device dropped=1"}),
        (413, b"<html>too large</html>"),
        (404, {"message": "bucket not found"}),
        (403, {"message": f"insufficient permissions for {TOKEN}"}),
        (302, b"", {"Location": "/login"}),
        (200, b"<html>Please log in</html>"),
    ],
    ids=lambda answer: str(answer[0]),
)
def test_a_failure_that_is_not_the_datas_refuses_nothing_and_passes(influx_store, answer):
    store = influx_store("v2.9.1")
    store.front.fault = lambda request: request.route.endswith("write") and answer
    with pytest.raises(StoreError, match=f"{store.front.url}.*{answer[0]}") as raised:
        store.write(GAUGE, [record(0)])
    assert TOKEN not in str(raised.value)
    store.front.fault = None
    assert store.write(GAUGE, [record(0)]) == {} and seqs(store) == [0]


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_wrong_secret_is_named_and_not_shown(influx_store, version):
    store = influx_store(version, secret="wrong-secret")
    for use in (lambda: store.write(GAUGE, [record(0)]), lambda: store.latest(GAUGE)):
        with pytest.raises(StoreError, match=r"refused.*influx_(token|password)") as raised:
            use()
        assert "wrong-secret" not in str(raised.value) + repr(store.server.access)


@pytest.mark.parametrize("org", [None, "another"])
def test_version_2_needs_the_right_organisation(influx_store, org):
    with pytest.raises(StoreError, match=r"org under \[store\]"):
        influx_store("v2.9.1", org=org).write(GAUGE, [record(0)])


def test_a_bucket_that_queries_cannot_find_is_not_taken_for_empty(influx_store):
    store = influx_store("2.1.1")
    store.write(GAUGE, [record(0)])
    store.front.mapped.clear()
    with pytest.raises(StoreError, match="database not found"):
        store.count(GAUGE, G1)


def test_another_kind_of_server_is_named(influx_store):
    store = influx_store("v2.9.1")
    store.front.fault = lambda request: (200, b"<html>Grafana</html>")
    with pytest.raises(StoreError, match="not InfluxDB"):
        store.write(GAUGE, [record(0)])
    with pytest.raises(StoreError, match="Grafana"):
        store.latest(GAUGE)


def test_no_server_is_named(influx_store):
    with pytest.raises(StoreError, match=r"no answer.*refused"):
        influx_store("1.6", url=f"http://127.0.0.1:{free_port()}").latest(GAUGE)


def test_a_server_that_freezes_or_comes_back_empty_loses_no_row(
    tmp_path, influx_store, monkeypatch
):
    with Influx(tmp_path / "first", {"INFLUXDB_HTTP_MAX_ROW_LIMIT": 3}) as server:
        store = influx_store("1.6", url=server.url)
        store.write(GAUGE, [record(n) for n in range(10)])
        assert seqs(store) == list(range(10))
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="timed out"):
            patch.setattr(influx_server, "WRITE_WAIT_S", 0.2)
            server.freeze()
            store.write(GAUGE, [record(10)])
    again = Influx(tmp_path / "second")
    again.port = server.port
    with again:
        assert store.write(GAUGE, [record(10)]) == {} and seqs(store) == [10]
        again.query(f'DROP DATABASE "{store.database}"')
        with pytest.raises(StoreError, match="404"):
            store.write(GAUGE, [record(11)])
        assert store.write(GAUGE, [record(11)]) == {} and seqs(store) == [11]


def test_the_clients_timeout_refuses_nothing(influx_store, monkeypatch):
    monkeypatch.setattr(influx_writer, "WRITE_WAIT_S", 0.1)
    store = influx_store("v2.9.1")

    def slow(request):
        if request.route.endswith("write"):
            time.sleep(1)
            return 204, b""
        return None

    store.front.fault = slow
    with pytest.raises(StoreError, match="no answer"):
        store.write(GAUGE, [record(0)])


def test_a_point_that_is_still_being_written_is_not_read(real, influx_store):
    store = influx_store("1.6")
    store.write(GAUGE, [record(0, t=1000, t_air=None)])
    # What a query can see while InfluxDB stores a point's fields one after another.
    parts = "gauge,node=g1 seq=1i,flux=5,absent=0i 2000000000\ngauge,node=g1 rev=1i 3000000000"
    real.request("POST", f"/write?db={store.database}", parts)
    assert seqs(store) == [0]
    assert store.everyone(GAUGE)["g1"]["t"] == 1000


def test_a_database_that_is_made_during_a_query_is_no_fault(influx_store, monkeypatch):
    reader, exists = influx_store("1.6"), influx_database.exists

    def made_meanwhile(server):
        monkeypatch.undo()
        influx_store("1.6", database=reader.database).write(GAUGE, [record(0)])
        return exists(server)

    monkeypatch.setattr(influx_database, "exists", made_meanwhile)
    assert seqs(reader) == [0]
