"""The figures of a map, against those of a Gaussian in closed form, and the files that hold it."""

import math
import shlex

import numpy as np
import pytest
from PIL import Image

from fluxgauge.mapping import Aperture, FluxMap, Target
from support import beams
from support.marks import only

TARGET = Target(width_m=3, height_m=2)


def mapped(*shape):
    return FluxMap("test", TARGET, 1000 * beams.gaussian(*beams.cells(3, 2, 200, 300), *shape))


def test_a_round_gaussian():
    found = mapped((1.7, 0.9), 0.15)
    assert found.power_w == pytest.approx(1000 * 2 * math.pi * 0.15**2, rel=1e-4)
    assert found.beam.peak == pytest.approx(1000, rel=0.002)
    assert found.beam.centroid_m == pytest.approx((1.7, 0.9), abs=1e-4)
    assert found.beam.fwhm_m == pytest.approx([0.15 * math.sqrt(8 * math.log(2))] * 2, rel=0.003)
    assert found.beam.d90_m == pytest.approx(0.3 * math.sqrt(2 * math.log(10)), rel=0.003)
    circle = Aperture(diameter_m=0.3, centre_m=(1.7, 0.9))
    assert found.share_inside(circle) == pytest.approx(1 - math.exp(-0.5), rel=0.003)
    square = Aperture(width_m=0.3, height_m=0.3, centre_m=(1.7, 0.9))
    assert found.share_inside(square) == pytest.approx(math.erf(0.5**0.5) ** 2, rel=0.003)
    assert not found.warnings()


def test_a_slanted_gaussian():
    beam = mapped((1.5, 1), 0.25, 0.1, 30).beam
    assert beam.sigma_principal_m == pytest.approx((0.25, 0.1), rel=1e-3)
    assert beam.angle_deg == pytest.approx(30, abs=0.05)


def test_stated_uncertainties_add_in_squares_and_the_rest_are_named():
    target = Target(width_m=1, height_m=1, uncertainty={"absorptivity_percent": 4})
    scales = ("absorptivity", "temperature")
    found = FluxMap("test", target, np.full((8, 8), 100.0), {"noise": 0.03}, scales)
    assert found.power_u_w == pytest.approx(5)
    assert found.not_included == ("temperature",)


def test_the_files_hold_one_map_with_row_0_at_the_top(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("spot.npy", mapped((1.7, 1.4), 0.1).flux)
    (tmp_path / "t.toml").write_text("[target]\nwidth_m = 3\nheight_m = 2\n")
    command = "map", "camera", "spot.npy", "--target", "t.toml"
    outputs = "-o", "m.npz", "--csv", "m.csv", "--plot", "m.png", "--json"
    said = cli(*command, "--aperture", "0.2@1.7,1.4", *outputs).json
    assert said["aperture_share"] == pytest.approx(1 - math.exp(-0.5), rel=0.01)
    saved, table = np.load("m.npz"), np.loadtxt("m.csv", delimiter=",", skiprows=1)
    assert saved["flux"].sum(1).argmax() in (59, 60)
    assert table[:, 1:] == pytest.approx(saved["flux"], abs=1e-5)
    assert table[:, 0] == pytest.approx(saved["y_m"])
    assert Image.open("m.png").width > 600
    assert "spot.npy" in cli(*command, "-o", "spot.npy", ok=False).err


@pytest.mark.parametrize("method", only(["infrared"], ["gauges", "infrared", "camera"]))
def test_the_report_holds_the_power_the_budget_and_the_warnings_as_text(cli, tmp_path, method):
    command = shlex.split(
        cli("map", "example", method, tmp_path / "a<b>", "--json").json["command"]
    )
    found = cli(*command[1:], "--report", tmp_path / "r.html", "--json").json
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count("data:image/png") >= 3 and "95% interval" in page and "<b>" not in page
    assert all(cause.capitalize() in page for cause in found["budget_w"])
