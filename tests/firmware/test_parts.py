"""The firmware's parts, one at a time. The assertions are in `on_node/`."""

import pytest

from support.interpreter import cases
from support.marks import only

MODULES = ("drivers", "storage", "timing", "fuzzing", "real_ports")
ENDURANCE = 100_000  # erases of a block, by the datasheets of the boards' flash chips


@pytest.mark.parametrize(("module", "case"), [(m, case) for m in MODULES for case in cases(m)])
def test_on_micropython(on_node, module, case):
    assert on_node(module, case) is None


@pytest.mark.parametrize("seed", range(3))
def test_no_message_crashes_the_node(on_node, seed):
    counts = on_node("fuzzing", "messages", seed, 1500)
    assert 0 < counts["ran"] < counts["taken"] < 1500


@pytest.mark.parametrize("seed", range(3))
def test_no_bytes_from_the_broker_crash_the_node(on_node, seed):
    assert on_node("fuzzing", "packets", seed, 3000) > 3000


@pytest.mark.parametrize("program_bytes", [32, 256])
def test_a_day_of_records_fits_in_512_kib_even_with_the_longest_names(on_node, program_bytes):
    """Each has a fresh interpreter, as a used heap may have no room for the flash in one piece."""
    assert on_node("storage", "day_with_longest_names", program_bytes) is None


@pytest.mark.parametrize("days", [2, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("program_bytes", only([256], [32, 256]))
def test_flash_lasts_five_years_with_no_link_at_all(on_node, days, program_bytes):
    erases = on_node("storage", "wear", days, program_bytes)
    print(erases)
    # Over a few days the blocks have not yet evened out, so there the mean is judged.
    per_day = (erases["most"] if days > 10 else erases["total"] / 172) / days
    assert 0 < per_day < ENDURANCE / (5 * 365)
