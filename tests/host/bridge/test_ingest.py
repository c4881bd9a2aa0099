"""Seeded fuzzing of the bridge's decoder, and its count of missing records."""

import json
from contextlib import closing
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxgauge.bridge import gaps
from fluxgauge.bridge.dispatch import Dispatch
from fluxgauge.bridge.ingest import Ingest
from fluxgauge.bridge.record_decoder import decode_record
from fluxgauge.bridge.state_report import Counters
from fluxgauge.errors import StoreError
from fluxgauge.messaging.connection import Incoming
from fluxgauge.site.stores import open_set_aside, open_store
from fluxgauge.store import schema
from fluxgauge_protocol import records
from fluxgauge_protocol.fields import MessageError
from support.properties import seeded
from support.sites import T0, make_site, record, topic

RECORD, WEATHER = topic("g1", "record"), "fluxgauge/v1/test/weather"
SOUND = {RECORD: record(0), WEATHER: {"v": 1, "t": T0, "wind": 3.5, "t_sky": 270, "reference": 8}}
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=70),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
) | st.sampled_from([1.0, True, "1", 2**31, 2**63, 10**400, -1, 1e39, "\ud800", "a\nb", 'a"b\\'])


@st.composite
def damaged(draw):
    to = draw(st.sampled_from(sorted(SOUND)))
    changes = draw(st.dictionaries(st.sampled_from(sorted(record(0))), VALUES, max_size=2))
    payload = bytearray(json.dumps(SOUND[to] | changes).encode())
    for at, new in draw(st.lists(st.tuples(st.integers(0, 350), st.binary()), max_size=1)):
        payload[at : at + 3] = new
    return Incoming(to, bytes(payload), False)


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path)


@pytest.fixture
def store(site):
    with open_store(site) as opened:
        yield opened


@pytest.fixture
def ingest(site, store):
    with closing(open_set_aside(site)) as aside:
        yield Ingest(site, store, aside)


@seeded(600)
@given(damaged())
def test_any_message_is_stored_or_set_aside_and_spares_its_neighbour(ingest, message):
    sound = Incoming(topic("g2", "record"), json.dumps(record(0, "g2")).encode(), False)
    done = ingest.take([message, sound])
    assert done.stored + len(done.rejected) == 2
    assert topic("g2", "receipt") in dict(done.receipts)


@seeded(600)
@given(damaged())
def test_the_quick_decoder_agrees_with_the_protocols(message):
    def outcome(decode, *more):
        try:
            found = decode(message.payload, *more)
        except MessageError as error:
            return str(error)
        return {k: (type(v), v) for k, v in found.items() if k != "v" and v is not None and v == v}

    assert outcome(decode_record, "gauge") == outcome(records.decode_record)


def test_a_hole_counts_only_while_the_store_lacks_it(store, monkeypatch):
    monkeypatch.setattr(gaps, "GRACE_S", 0)
    watch = gaps.Gaps(store)
    watch.add(schema.GAUGE, "g1", [(7, seq, record(seq)["t"]) for seq in (0, 1, 5, 6, 9)])
    for stored, missing in (((), 5), ((2, 3, 4), 2), ((7, 8), 0)):  # as by another bridge
        store.write(schema.GAUGE, [record(seq) for seq in stored])
        list(watch.check())
        assert watch.missing == missing


def sent(content, node="g1"):
    return Incoming(topic(node, "record"), json.dumps(content).encode(), False)


def test_only_a_record_that_no_host_could_store_is_receipted_unstored(ingest):
    assert ingest.take([sent(record(0) | {"t": 5})]).receipts
    for later in ({"v": 99}, {"role": "pyrheliometer"}):
        newer = ingest.take([sent(record(1) | later)])
        assert len(newer.rejected) == 1 and not newer.receipts


def test_a_record_of_another_role_than_its_nodes_is_set_aside(ingest, site):
    done = ingest.take([sent(record(0, site.weather.id), site.weather.id)])
    assert not done.stored and "another role" in done.rejected[0].reason


def test_weather_that_comes_while_the_store_is_down_is_stored_later(ingest, store, monkeypatch):
    unused = dict.fromkeys(
        ("watch", "set_aside", "gaps", "rivals", "proposals", "warnings"), Mock()
    )
    dispatch = Dispatch(ingest=ingest, followers=[], publish=Mock(), counters=Counters(), **unused)
    with monkeypatch.context() as down:
        down.setattr(store, "write", Mock(side_effect=StoreError("down")))
        dispatch.handle([Incoming(WEATHER, json.dumps(SOUND[WEATHER]).encode(), False)])
    dispatch.handle([])
    assert list(store.read(schema.WEATHER, {"node": schema.EXTERNAL})["wind"]) == [3.5]
