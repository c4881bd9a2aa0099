import struct

import numpy as np
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers.formats import registry
from support.tob_files import FRAME_BYTES, STAMP, filled, frame, tob1, tob3

NEW_YEAR = np.datetime64("2024-01-01T00:00:00.000")


@pytest.mark.parametrize(
    ("kind", "raw", "value"),
    [
        ("FP2", (7999).to_bytes(2, "big"), np.nan),
        ("FP2", (0b0_10 << 13 | 2314).to_bytes(2, "big"), 23.14),
        ("FP2", (0b1_11 << 13 | 851).to_bytes(2, "big"), -0.851),
        ("FP2", b"\x9f\xfe", np.nan),
        ("FP2", b"\x1f\xff", np.nan),
        ("IEEE4", struct.pack("<f", -1.5), -1.5),
        ("IEEE4", struct.pack("<f", -9999.9), np.nan),
        ("IEEE4B", struct.pack(">f", 2.25), 2.25),
        ("IEEE8", struct.pack("<d", 0.1), 0.1),
        ("IEEE8B", struct.pack(">d", 0.1), 0.1),
        ("UINT1", b"\xc8", 200),
        ("UINT2", b"\x01\x02", 258),
        ("UINT4", b"\x80\0\0\x01", 2**31 + 1),
        ("INT4", struct.pack(">i", -5), -5),
        ("LONG", struct.pack("<i", -5), -5),
        ("LONG", struct.pack("<i", -(2**31)), np.nan),
        ("BOOL", b"\xff", -1),
        ("BOOL4", b"\0\0\0\0", 0),
        ("BOOL8", b"\xff", 11111111),
        ("ASCII(8)", b"12.5\0old", 12.5),
        ("SecNano", struct.pack("<II", 60, 5_000_000), np.datetime64("1990-01-01T00:01:00.005")),
        ("NSec", struct.pack(">ii", -60, 0), np.datetime64("1989-12-31T23:59:00.000")),
    ],
)
def test_each_data_type_is_decoded(save, kind, raw, value):
    times, column, after = registry.read(save(tob1([kind, "UINT1"], [raw + b"\x07"] * 2))).columns
    np.testing.assert_array_equal(column.values, [value, value])
    assert list(after.values) == [7, 7]
    assert list(times.values) == [NEW_YEAR + 250, NEW_YEAR + 1250]


def test_text_stays_text(save):
    column = registry.read(save(tob1(["ASCII(8)"], [b"=1+1\0old"]))).columns[1]
    assert column.values.to_pylist() == ["=1+1"]


FOUR = tob1(["IEEE4"], [struct.pack("<f", n + 0.1) for n in range(4)])


def test_a_cut_record_is_counted(save):
    table = registry.read(save(FOUR[:-3]))
    assert (len(table.lines), table.dropped) == (3, {"cut short": 1})


def test_zeros_after_a_power_cut_are_no_records(save):
    assert len(registry.read(save(FOUR + bytes(100))).lines) == 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (tob1(["FP4"], [bytes(4)]), 'data type "FP4" is not read'),
        (tob1(["IEEE4"], []), "no rows"),
        (FOUR[:60], "header is cut short"),
        (FOUR + FOUR, "two files were joined"),
        (FOUR[:-28] + FOUR[-24:], "damaged"),
        (tob3([frame(0, stamp=1)]), "no rows"),
        (tob3([frame(0)]).replace(b"10 SEC", b"10 MOON"), "interval"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        registry.read(save(content))


def assert_holds(table, numbers, late=0):
    times, record, flux = (column.values for column in table.columns)
    numbers = np.array(numbers)
    np.testing.assert_array_equal(record, numbers)
    np.testing.assert_array_equal(flux, numbers / 2)
    np.testing.assert_array_equal(times, NEW_YEAR + (10 * numbers + late) * 1000 + 500)


def test_what_was_on_the_card_before_is_not_read(save):
    chance = np.random.default_rng(1).bytes(FRAME_BYTES - 4) + struct.pack("<HH", 0, STAMP)
    old = [frame(16, stamp=77), chance, frame(10**7), bytes(FRAME_BYTES), b"\xff" * FRAME_BYTES]
    table = registry.read(save(tob3([frame(0), frame(8), *old])))
    assert_holds(table, range(16))
    assert not table.dropped


def test_a_ring_that_has_wrapped_is_put_in_order(save):
    newer = [frame(first, stamp=STAMP ^ 0xFFFF) for first in (32, 40)]
    assert_holds(registry.read(save(tob3([*newer, frame(16), frame(24)]))), range(16, 48))


def test_minor_frames_carry_the_times_of_skipped_scans(save):
    divided = filled(frame(8, 1, minor=True) + frame(9, 2, late=10, minor=True))
    table = registry.read(save(tob3([frame(0), divided, frame(11, late=10)])))
    assert_holds(table, range(19), late=np.repeat([0, 10], [9, 10]))


def test_a_lost_frame_and_a_cut_one_are_counted(save):
    content = tob3([frame(0), frame(8, stamp=0), frame(16), frame(24)[:20]])
    table = registry.read(save(content))
    assert_holds(table, [*range(8), *range(16, 24)])
    assert table.dropped == {"lost with a frame": 8, "cut short": 2}
