import numpy as np
import pytest

from fluxgauge.mapping import FluxMap, Target
from fluxgauge.report import map_files
from support import beams


@pytest.fixture
def maps(tmp_path, monkeypatch):
    """Ours, and a coarser grid of a beam that is 10% stronger and lies 0.1 m to the right."""
    monkeypatch.chdir(tmp_path)
    flux = 5e4 * beams.gaussian(*beams.cells(4, 3, 150, 200), (2, 1.4), 0.3)
    ours = FluxMap("camera", Target(width_m=4, height_m=3), flux, {"ratios": 0.02})
    map_files.write_npz("ours.npz", ours)
    map_files.write_grid_csv("ours.csv", ours)
    traced = 5.5e4 * beams.gaussian(*beams.cells(4, 3, 45, 64), (2.1, 1.4), 0.3)
    np.savetxt("traced.csv", traced, delimiter=",")


@pytest.mark.parametrize("ours", ["ours.npz", "ours.csv"])
def test_the_ratio_the_shift_and_the_difference_in_shape(maps, cli, ours):
    found = cli("map", "compare", ours, "traced.csv", "--json", "--plot", "both.png").json
    assert found["power_ratio"] == pytest.approx(1.1, abs=1e-3)
    assert found["power_ratio_u"] == (pytest.approx(0.022, abs=1e-4) if "npz" in ours else None)
    assert found["shift_m"] == pytest.approx([0.1, 0], abs=1e-3)
    assert found["shape_difference"] == pytest.approx(0.1324, abs=2e-3)  # erf(0.1 / (√8 × 0.3))


def test_the_size_must_be_known_and_the_same(maps, cli, tmp_path):
    assert "--target" in cli("map", "compare", "traced.csv", "traced.csv", ok=False).err
    (tmp_path / "t.toml").write_text("[target]\nwidth_m = 1\nheight_m = 1\n")
    assert (
        "differ"
        in cli("map", "compare", "ours.npz", "traced.csv", "--target", "t.toml", ok=False).err
    )
