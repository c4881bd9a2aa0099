"""Clock, sampling grid, weather and time keeping."""

import json
import math
import struct
import time

from bench import KEY, T0, InstantClock, QuietLink, Rig, near, record, settings

from fluxgauge_node import board, clock
from fluxgauge_node.net import ntp
from fluxgauge_node.net.timekeeper import Timekeeper
from fluxgauge_node.net.uplink import Uplink
from fluxgauge_node.roles.site_weather import Weather
from fluxgauge_node.sampler import Sampler
from fluxgauge_node.storage.journal import Journal
from fluxgauge_node.storage.state import State
from fluxgauge_protocol import commands, flags
from fluxgauge_simboard import machine

WRAP = 1 << 30


class BoardTime:
    """`time` as a board has it: ticks of 30 bits, and an epoch of 1970 or 2000."""

    def __init__(self, epoch=1970):
        self.ticks, self._shift = WRAP - 5000, 946684800 * (epoch == 2000)

    def ticks_ms(self):
        return self.ticks % WRAP

    def ticks_diff(self, later, earlier):
        return (later - earlier + WRAP // 2) % WRAP - WRAP // 2

    def gmtime(self, seconds):
        return time.gmtime(seconds + self._shift)


def test_time_runs_evenly_across_the_wrap_of_the_ticks():
    clock.time = ticks = BoardTime()
    kept = clock.Clock()
    kept.set(T0)
    for step in [1000] * 10 + [3600000] * 24 * 40:
        before = kept.now()
        ticks.ticks += step
        assert kept.now() - before == step


def test_the_calendar_is_right_in_both_epochs():
    for epoch in (1970, 2000):
        board.time = BoardTime(epoch)
        board.Board(settings()).set_calendar(1780000200000)
        assert machine.board["calendar"] == (2026, 5, 28, 3, 20, 30, 0, 0)


async def test_a_small_error_is_made_up_with_no_sample_lost():
    for error in (1900, -1900):
        rig, sampling = Rig(), settings().sampling
        rig.clock.set(T0)
        sampler = Sampler("gauge", rig.clock, lambda sampling=sampling: sampling)
        rig.clock.set(error)
        for n in range(1, 25):
            made = await sampler.next_record(rig.sensors)
            assert (made["t"], made["n"], made["flags"]) == (T0 + 10000 * n, 10, 0)
        assert rig.clock.now() - rig.clock.uptime() == T0 + error


async def test_a_jump_ends_the_record_at_its_last_sample_and_sampling_goes_on():
    for jump in (86400000, -86400000):
        rig, sampling = Rig(), settings().sampling
        rig.clock.guess(T0)
        sampler = Sampler("gauge", rig.clock, lambda sampling=sampling: sampling)

        def sync_after_three_seconds(uptime, rig=rig, jump=jump):
            if uptime > 3000 and not rig.clock.is_set:
                rig.clock.set(jump)
            return 0.5

        rig.felt["gauge_mv"] = sync_after_three_seconds
        cut = await sampler.next_record(rig.sensors)
        assert (cut["t"], cut["n"], cut["flags"]) == (T0 + jump + 3000, 3, flags.SAMPLES_MISSING)
        assert (await sampler.next_record(rig.sensors))["t"] == T0 + jump + 10000


class Keeper:
    def __init__(self):
        self.board, self.state, self.link = board.Board(settings()), State(), QuietLink()
        self.board.clock = self.clock = InstantClock()
        self.state.begin_boot()
        self.journal = Journal("g1", self.state, self.clock, 1 << 19)
        self.uplink = Uplink(self.journal, self.state, self.clock)
        self.keeper = Timekeeper(self.board, self.state, self.link)
        self.keeper.start(0)

    def measure(self, seq):
        self.journal.add(record(seq, self.state.boot, t=self.clock.now(), flags=flags.CLOCK_UNSET))
        self.journal.commit()


def test_records_from_before_the_sync_get_their_time_if_it_can_be_known():
    Keeper().measure(0)  # this boot never learns the time
    node = Keeper()
    node.measure(1)
    node.clock._uptime += 60000
    assert node.uplink.next_record() is None
    node.keeper.take(T0 + 5000000)
    node = Keeper()  # the power fails before anything is sent
    assert node.clock.now() == T0 + 5000000 and not node.clock.is_set
    node.keeper.take(T0 + 9000000)
    unknown = node.uplink.next_record()
    assert unknown["flags"] == flags.CLOCK_UNSET
    node.uplink.receipt(unknown["boot"], [[0, 0]])
    known = node.uplink.next_record()
    assert (known["t"], known["flags"]) == (T0 + 5000000 - 60000, 0)


def test_only_a_signed_answer_to_its_own_question_sets_the_clock():
    node, topic = Keeper(), "fluxgauge/v1/test/node/g1/time"
    node.link.on_connect()
    nonce = json.loads(node.link.sent[0])["nonce"]
    node.link.handlers["time"](commands.encode_time(KEY, topic, nonce + 1, T0 + 7000000))
    try:
        node.link.handlers["time"](commands.encode_time(b"k" * 32, topic, nonce, T0 + 7000000))
    except ValueError as error:
        assert error.reason == "forged"
    assert not node.clock.is_set
    node.link.handlers["time"](commands.encode_time(KEY, topic, nonce, T0 + 7000000))
    near(node.clock.now(), T0 + 7000000, 1000)


def test_one_wild_answer_does_not_move_a_set_clock_and_two_alike_do():
    node = Keeper()
    for told, expected in ((0, 0), (10**11, 0), (0, 0), (10**6, 0), (10**6, 10**6)):
        node.keeper.take(T0 + told)
        assert node.clock.now() == T0 + expected


def test_an_ntp_refusal_is_not_a_time():
    def reply(first=0x24, stratum=2, origin=b"12345678", seconds=3988989000):
        return (
            bytes((first, stratum)) + bytes(22) + origin + struct.pack("!QII", 0, seconds, 1 << 31)
        )

    assert ntp.decode(reply(), b"12345678") == T0 + 500
    assert ntp.decode(reply(seconds=4), b"12345678") == 2085978500500  # just after the 2036 wrap
    bad = (reply(stratum=0), reply(0xE4), reply(0x23), reply(origin=bytes(8)), reply(seconds=0))
    for packet in bad + (reply()[:40], b""):
        assert ntp.decode(packet, b"12345678") is None


def test_weather_is_used_while_fresh_and_never_when_stale():
    kept, sampling = InstantClock(), settings().sampling
    kept.set(T0)
    weather = Weather(kept, lambda: sampling)
    weather.receive(b'{"v":1,"wind":2,"t_sky":280}')
    weather.receive(b'{"v":1,"wind":4}')
    weather.receive(('{"v":1,"wind":50,"t":%d}' % (T0 - 3600000)).encode())
    assert weather.take(T0) == (3, 280)
    assert weather.take(T0 + 120000) == (4, 280)
    assert all(math.isnan(value) for value in weather.take(T0 + 120001))


async def test_wifi_is_joined_again_after_it_drops():
    import asyncio

    from fluxgauge_node.net import wifi
    from fluxgauge_simboard.network import access_point

    wifi.POLL_MS = 1
    radio = wifi.Wifi(settings())
    radio.task = asyncio.create_task(radio.run(lambda: True))
    for up in (True, False, True):
        access_point["up"] = up
        while (radio.rssi() == -61) != up:
            await asyncio.sleep_ms(1)
    assert access_point["joins"] >= 2
