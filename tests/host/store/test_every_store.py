"""What SQLite and each version of InfluxDB must do alike."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from fluxgauge.store import influx, schema, sqlite
from fluxgauge.store.schema import GAUGE
from support.sites import T0, record

DAY = 86_400_000
G1 = {"node": "g1"}


@pytest.fixture(params=["sqlite", "1.6", "1.8.10", "v2.9.1", "3.10.1"])
def store(request, tmp_path):
    if request.param == "sqlite":
        with sqlite.SqliteStore(tmp_path / "series.db") as opened:
            yield opened
    else:
        yield request.getfixturevalue("influx_store")(request.param)


def rows(store, table=GAUGE, tags=G1, start=None, end=None):
    chunks = store.chunks(table, tags, start, end)
    return [dict(zip(table.columns, row, strict=True)) for chunk in chunks for row in chunk]


def test_an_empty_store_gives_nothing(store):
    assert (store.latest(GAUGE), store.count(GAUGE, G1), rows(store)) == ({}, 0, [])
    assert list(store.read(GAUGE, G1)) == ["node", *GAUGE.fields]


def test_every_field_of_every_table_comes_back_exactly(store):
    draw = random.Random(1)
    makers = {
        int: lambda: draw.randrange(2**30),
        float: lambda: draw.uniform(-1, 1) * 10.0 ** draw.randint(-25, 25),
        str: lambda: str(draw.random()),
    }
    for table in schema.TABLES:
        tags = dict.fromkeys(table.tags, "a")
        row = tags | {"t": T0 + 1} | {name: makers[kind]() for name, kind in table.fields.items()}
        assert store.write(table, [row]) == {}
        assert rows(store, table, tags) == [row]
        assert store.latest(table) == {"a": row}


def test_a_field_keeps_its_type_whatever_python_gives_it(store):
    store.write(GAUGE, [record(0, flux=0), record(1, flux=np.float64(0.5), n=10.0)])
    store.write(GAUGE, [record(2, flux=3.0)])
    assert [row["flux"] for row in rows(store)] == [0, 0.5, 3]
    newest = store.latest(GAUGE)["g1"]
    assert (type(newest["flux"]), type(newest["n"])) == (float, int)


def test_nan_and_none_are_no_value_even_in_a_row_of_nothing_else(store):
    assert store.write(GAUGE, [record(0, wind=math.nan, t_sky=None)]) == {}
    assert store.write(schema.POSITION, [{"node": "g1", "t": T0, "flux": math.nan}]) == {}
    found = store.read(GAUGE, G1).iloc[0]
    assert found[["wind", "t_sky"]].isna().all() and found["t_air"] == 297
    assert store.count(schema.POSITION, G1) == 1


def test_a_repeat_replaces_the_whole_row(store):
    for wind in (2.0, 2.0, None):
        store.write(GAUGE, [record(0, wind=wind)])
    kept = (
        None if store.replaces_rows else 2.0
    )  # InfluxDB 3 may keep either, and the shim the first
    assert [row["wind"] for row in rows(store)] == [kept]
    assert store.latest(GAUGE)["g1"]["wind"] == kept


def test_records_that_share_a_time_are_all_kept(store):
    numbers = [(boot, seq) for boot in (0, 1, 2, 1001, 2**30 - 1) for seq in (0, 1, 1000, 10**6)]
    for boot, seq in numbers:
        store.write(GAUGE, [record(seq, boot=boot, t=T0)])
    found = rows(store, start=T0 - 1, end=T0)
    assert sorted((row["boot"], row["seq"]) for row in found) == numbers
    assert {row["t"] for row in found} == {T0}
    assert not rows(store, start=T0) and not rows(store, end=T0 - 1)


def test_a_long_span_comes_in_order_and_in_bounded_chunks(store, monkeypatch):
    monkeypatch.setattr(influx, "_CHUNK_ROWS", 7)
    monkeypatch.setattr(sqlite, "_CHUNK_ROWS", 7)
    times = [T0 + n // 2 * DAY // 3 for n in range(60)]
    sent = [record(n, t=t) for n, t in enumerate(times)]
    store.write(GAUGE, [*reversed(sent), record(0, node="g10", t=T0)])
    assert max(map(len, store.chunks(GAUGE, G1, None, None))) <= 9
    assert [row["t"] for row in rows(store)] == times
    assert sorted(row["seq"] for row in rows(store)) == list(range(60))
    assert store.count(GAUGE, G1) == 60
    assert len(rows(store, start=T0, end=T0 + DAY)) == 6


def test_latest_finds_each_nodes_newest_however_old(store):
    ages = {"g1": (400, 9, 0), "g2": (400, 30), "g3": (20_000,)}
    for node, days in ages.items():
        store.write(GAUGE, [record(d, node=node, t=T0 - d * DAY) for d in days])
    assert {n: row["seq"] for n, row in store.latest(GAUGE).items()} == {
        node: days[-1] for node, days in ages.items()
    }
    assert list(store.latest(GAUGE, T0 - 30 * DAY)) == ["g1"]


def test_the_first_and_last_possible_times_are_kept(store):
    times = [0, 4_102_444_800_000]
    store.write(GAUGE, [record(n, t=t) for n, t in enumerate(times)])
    assert [row["t"] for row in rows(store)] == times


def test_text_stays_text(store):
    texts = ['a"b', "ends\\", '\\"', "x,y=1 z", "' OR '1'='1", "two\nlines", "σ", "", "\\\\n"]
    store.write(GAUGE, [record(n, serial=text) for n, text in enumerate(texts)])
    assert [row["serial"] for row in rows(store)] == texts
    names = ["a b,c=d", "it's", 'say "x"', "' OR '1'='1", "σ#"]
    store.write(schema.BRIDGE, [{"bridge": name, "t": T0, "stored": 1} for name in names])
    assert sorted(store.latest(schema.BRIDGE)) == sorted(names)
    assert [store.count(schema.BRIDGE, {"bridge": name}) for name in names] == [1] * len(names)


def test_a_frame_is_written_and_read_under_two_tags(store):
    frame = pd.DataFrame({"t": [T0, T0 + 1], "boot": 1, "seq": [0, 1], "flux": [1.5, np.nan]})
    for rev in "12":
        store.write_frame(schema.RECOMPUTED, frame.assign(node="g1", rev=rev, flags=int(rev)))
    found = store.read(schema.RECOMPUTED, G1 | {"rev": "2"})
    assert found.index[0] == pd.Timestamp(T0, unit="ms", tz="UTC")
    np.testing.assert_array_equal(found[["flux", "flags"]], [[1.5, 2], [np.nan, 2]])


def test_threads_may_share_a_store(store):
    def work(node):
        for seq in range(5):
            store.write(GAUGE, [record(seq, node=node)])
        return store.count(GAUGE, {"node": node})

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, "abcd")) == [5] * 4


def test_the_extremes_of_a_step_are_those_of_the_records_that_end_in_it(store):
    flux = [5.0, -2.5, 7.0, None, None, None, 1e5, None, 3.0, 99.0]
    store.write(GAUGE, [record(seq, flux=value) for seq, value in enumerate(flux)])
    store.write(GAUGE, [record(0, "g2", flux=50.0)])
    assert store.extremes("g1", T0, 3, 30_000) == [
        (T0 + 30_000, -2.5, 7.0, 10_000),
        (T0 + 90_000, 3.0, 1e5, 10_000),
    ]
    assert store.extremes("g1", T0 - 60_000, 2, 30_000) == []
