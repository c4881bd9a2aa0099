"""The journal and the calibration slots, on real LittleFS."""

import os

from bench import InstantClock, LittleFs, QuietLink, calibration, record, settings

from fluxgauge_node.slots import Slots
from fluxgauge_node.storage import segments
from fluxgauge_node.storage.journal import Journal
from fluxgauge_node.storage.state import State
from fluxgauge_protocol.commands import SignedCalibration


class Booted:
    def __init__(self, kib=512, node="g1"):
        self.clock, self.state, self.link = InstantClock(), State(), QuietLink()
        self.state.begin_boot()
        self.journal = Journal(node, self.state, self.clock, kib * 1024)
        self.slots = Slots(settings(), self.link, "calibration", SignedCalibration)

    def add(self, seqs, **changes):
        for seq in seqs:
            self.journal.add(record(seq, self.state.boot, **changes))

    def live_offline(self, seconds, **changes):
        """As the node does: a record each ten seconds, and a look at the journal each second."""
        for second in range(seconds):
            self.clock._uptime += 1000
            if second % 10 == 0:
                self.add([second // 10], **changes)
            self.journal.commit_if_due()

    def drain(self):
        found = []
        while True:
            shared, entries = self.journal.backlog.oldest(100)
            if not entries:
                return found
            for entry in entries:
                held = segments.unpack(shared, entry)
                assert held["flux"] == held["seq"] and held["t"] == record(held["seq"], 0)["t"]
                found.append(held["seq"])
            self.journal.release(shared["boot"], [[found[-len(entries)], found[-1]]])


def cut_at_every_write(disk, prepare, act, check):
    """Gives the number of cuts that were made."""
    image, cuts = disk.image(), 0
    while True:
        disk.power_on(image)
        node = prepare()
        disk.flash.writes_left = cuts
        act(node)
        finished = disk.flash.writes_left >= 0
        disk.power_on()
        check(Booted(), finished)
        if finished:
            return cuts
        cuts += 1


def cut_appends(program_bytes, held, kib=512):
    """`held` records are on flash when three more are committed."""

    def prepare():
        node = Booted(kib)
        node.add(range(held))
        node.journal.commit()
        prepare.lost = node.state.lost
        return node

    def act(node):
        node.add(range(held, held + 3))
        node.journal.commit()

    def check(node, finished):
        found = node.drain()
        first = found[0] if found else 0
        # Whatever is gone from the old end was counted as lost, and nothing else is gone.
        assert first <= node.state.lost, (first, node.state.lost)
        assert found == list(range(first, first + len(found)))
        assert first + len(found) >= held + 3 * finished
        node.add([9000])
        node.journal.commit()
        assert node.drain() == [9000]

    return cut_at_every_write(LittleFs(32, program_bytes), prepare, act, check)


def test_a_power_cut_at_any_write_of_an_append_loses_nothing_committed():
    for program_bytes in (32, 256):
        for held in (0, 5, 40, 74, 75, 100):  # a new file, inline, in a block, and across two
            assert cut_appends(program_bytes, held) > 1


def test_a_power_cut_while_the_oldest_are_dropped_loses_only_those():
    assert cut_appends(256, 149, kib=48) > 3


def test_a_power_cut_at_any_write_of_a_calibration_leaves_the_old_or_the_new():
    for program_bytes in (32, 256):
        disk = LittleFs(32, program_bytes)
        for old in range(4):

            def check(node, finished, old=old):
                running = node.slots.running
                assert (running.rev if running else 0) in (
                    (old + 1,) if finished else (old, old + 1)
                )
                assert not running or running.model.coefficients[0] == running.rev
                node.slots.offer(calibration(old + 1, old + 1))
                assert Booted().slots.running.rev == old + 1

            def act(node, old=old):
                node.slots.offer(calibration(old + 1, old + 1))

            assert cut_at_every_write(disk, Booted, act, check) > 2


def test_a_power_cut_during_boot_never_repeats_a_boot_number():
    disk, used = LittleFs(32, 32), []

    def prepare():
        del used[:]
        used.append(Booted().state.boot)

    def act(_):
        boot = Booted().state.boot
        if disk.flash.writes_left >= 0:
            used.append(boot)

    def check(node, finished):
        assert node.state.boot > max(used)

    assert cut_at_every_write(disk, prepare, act, check)


def test_a_power_cut_loses_at_most_the_last_30_seconds():
    disk = LittleFs(32, 256)
    empty = disk.image()
    for seconds in range(1, 100):
        disk.power_on(empty)
        Booted().live_offline(seconds)
        disk.power_on()
        assert len(Booted().drain()) >= len(range(0, seconds - 29, 10))


def day_with_longest_names(program_bytes):
    # The journal's 128 blocks, and those of the root folder and the calibration
    disk, name = LittleFs(132, program_bytes), "n" * 32
    Booted().slots.offer(calibration(1))
    node = Booted(node=name)
    node.add(range(8640), node=name, serial="s" * 64)
    node.journal.commit()
    node.slots.offer(calibration(2))
    disk.power_on()
    node = Booted(node=name)
    assert node.drain() == list(range(8640)) and node.state.lost == 0
    assert node.slots.running.rev == 2 and not os.listdir("journal")


def test_a_full_journal_drops_the_oldest_and_remembers_how_many():
    disk = LittleFs(32, 256)
    node = Booted()
    node.add(range(4000))
    node.journal.commit()
    assert node.journal.backlog.percent_full() == 100
    disk.power_on()
    node = Booted()
    assert node.state.lost > 0 and node.drain() == list(range(node.state.lost, 4000))


def test_the_newest_are_kept_when_other_files_take_the_room():
    LittleFs(32, 256)
    node = Booted()
    with open("other", "wb") as file:
        file.write(bytes(15 * 4096))
    node.live_offline(30000)
    node.journal.commit()
    assert node.state.lost > 0 and node.drain() == list(range(node.state.lost, 3000))


def test_damage_costs_only_the_records_that_it_touches_and_they_are_counted():
    node = Booted()
    node.add(range(200))
    node.journal.commit()
    for name, at in (("journal/0.j2", 1000), ("journal/2.j2", 20)):
        with open(name, "r+b") as file:
            file.seek(at)
            file.write(b"\x00\x01\x02")
    node = Booted()
    found = node.drain()
    assert len(found) > 145 and len(found) + node.state.lost == 200


def test_an_entry_with_a_wrong_checksum_is_lost_and_not_sent():
    node = Booted()
    node.add(range(3))
    node.journal.commit()
    with open("journal/0.j2", "r+b") as file:
        file.seek(-1, 2)
        last = file.read(1)[0]
        file.seek(-1, 2)
        file.write(bytes([last ^ 1]))
    node = Booted()
    assert node.drain() == [0, 1] and node.state.lost == 1


def test_a_receipt_for_another_boot_frees_no_record_in_ram():
    node = Booted()
    node.add(range(3))
    node.journal.release(node.state.boot + 1, [[0, 2]])
    assert node.journal.waiting() == 3


def test_a_receipt_for_another_boot_frees_no_record_on_flash():
    node = Booted()
    node.add(range(3))
    node.journal.commit()
    node.journal.backlog.oldest(1)  # as when it begins to send them
    node.journal.backlog.release(node.state.boot + 1, [[0, 2]])
    assert node.drain() == [0, 1, 2]


def test_a_healthy_link_writes_nothing_to_flash():
    disk = LittleFs(32, 256)
    node = Booted()
    writes = disk.flash.writes
    for seq in range(500):
        node.add([seq])
        node.clock._uptime += 10000
        node.journal.commit_if_due()
        node.journal.release(node.state.boot, [[seq, seq]])
    assert disk.flash.writes == writes and node.journal.waiting() == 0


def test_a_calibration_is_refused_with_its_reason_and_the_old_one_runs_on():
    node = Booted()
    node.slots.offer(calibration(2))
    for payload, reason in (
        (calibration(3, key=b"k" * 32), "forged"),
        (calibration(3).replace(b"8.601", b"9.601"), "forged"),
        (calibration(1), "replayed"),
        (calibration(2, c0=1.1), "replayed"),
        (calibration(3)[:-20], "malformed"),
        (calibration(3, c0=-1), "malformed"),
        (calibration(3, c0="1"), "malformed"),
        (calibration(3, node="g2"), "wrong_gauge"),
        (calibration(3, serial="SN-g2"), "wrong_gauge"),
        (calibration(3, sensitivity=900), "wrong_gauge"),
    ):
        node.slots.offer(payload)
        assert node.link.refused["reason"] == reason, node.link.refused
        assert node.slots.running.rev == Booted().slots.running.rev == 2
    node.slots.offer(calibration(3))
    assert node.link.refused is None and node.slots.running.rev == 3


def test_a_calibration_is_not_run_once_the_gauge_is_changed():
    Booted().slots.offer(calibration(1))
    assert not Slots(settings(serial="new"), QuietLink(), "calibration", SignedCalibration).running


def wear(days, program_bytes):
    """Erases of the most worn block, on a Pico W's flash, in days with no link at all."""
    disk = LittleFs(212, program_bytes)
    with open("firmware", "wb") as file:
        file.write(bytes(40 * 4096))
    Booted().live_offline(86400 * days)
    return {"most": max(disk.flash.erases), "total": sum(disk.flash.erases)}
