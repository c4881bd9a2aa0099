"""Slug calorimeters and plate thermometers, and plates with something behind them."""

import numpy as np
import pytest
from PIL import Image

from fluxgauge.mapping import Target, map_calorimetry, simulate_plate
from support import beams

BLANKET = {
    "thickness_m": 0.025,
    "conductivity_w_m_k": 0.1,
    "density_kg_m3": 128,
    "specific_heat_j_kg_k": 1000,
}
BOARD = BLANKET | {"conductivity_w_m_k": 0.25, "density_kg_m3": 700}
SHEET = {
    "width_m": 0.1,
    "height_m": 0.1,
    "thickness_m": 0.00079,
    "density_kg_m3": 8470,
    "specific_heat_j_kg_k": 444,
    "absorptivity": 0.9,
    "emissivity_front": 0.9,
}
DESCRIBED = """specific_heat_by_c = [[20, 444], [700, 595]]
[backing]
thickness_m = 0.025
conductivity_w_m_k = 0.1
density_kg_m3 = 128
specific_heat_j_kg_k = 1000
"""


def inconel(kelvin):
    return 8470 * 0.00079 * (444 + 151 * (kelvin - 293.15) / 680)


@pytest.mark.parametrize("more", ["", DESCRIBED], ids=["sheet alone", "described"])
@pytest.mark.parametrize("nominal", [25, 75])
@pytest.mark.slow
def test_nists_plate_thermometers_read_their_nominal_flux(shared, cli, tmp_path, nominal, more):
    keys = "".join(f"{key} = {value}\n" for key, value in SHEET.items())
    (tmp_path / "t.toml").write_text(f"[target]\n{keys}{more}")
    record = shared / "calorimetry" / f"Plate_TC_{nominal}_exp.csv"
    outputs = "--plot", tmp_path / "flux.png", "--report", tmp_path / "report.html", "--json"
    found = cli("map", "calorimetry", record, "--target", tmp_path / "t.toml", *outputs).json
    print(found["points"], found["points_u"])
    assert found["points"]["Temp"] == pytest.approx(1000 * nominal, rel=0.05 if more else 0.15)
    assert 0.01 < found["points_u"]["Temp"] / found["points"]["Temp"] < 0.1
    assert any("heat capacity comes out" in text for text in found["warnings"])
    assert Image.open(tmp_path / "flux.png").height > 400
    assert "kW/m²" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_uncertainty_of_a_backed_sheet_holds_under_haze_and_clouds():
    target = Target(**SHEET, specific_heat_by_c=((20, 444), (700, 595)), backing=BLANKET)
    times, scores, errors = np.arange(0, 120, 0.5), [], []
    for random in map(np.random.default_rng, range(20)):
        flux, h, trend, cloud = random.uniform([2e3, 5, -0.1, -0.3], [4e4, 20, 0.1, 0.4])
        closes = random.choice([70, 999])

        def sun(t, trend=trend, cloud=cloud):
            return 1 + trend * t / 100 - max(cloud, 0) * np.exp(-(((t - 40) / 6) ** 2))

        def absorbed(t, flux=flux, closes=closes):
            return 0.9 * flux * sun(t) * (10 <= t < closes)

        kelvin = beams.backed_sheet(absorbed, times, inconel, h, 0.9, BLANKET)
        found = map_calorimetry(times, {"T": random.normal(kelvin, 0.05)}, target)
        stage = found.stages[found.stage - 1]
        true = flux * sun(np.linspace(stage.onset_s, stage.onset_s + stage.window_s)).mean()
        errors.append(abs(found.points["T"] / true - 1))
        scores.append(errors[-1] * true / found.points_u["T"])
    print(f"median error {np.median(errors):.1%}, held {np.sum(np.less(scores, 2))} of 20")
    assert np.mean(np.less(scores, 2)) >= 0.9 and np.median(errors) < 0.03


def test_the_conduction_model_gives_a_backing_its_heat():
    target = Target(**SHEET | {"width_m": 9, "height_m": 9}, conductivity_w_m_k=15, backing=BOARD)
    times = np.arange(0.0, 601, 4)
    true = beams.backed_sheet(lambda _: 4500, times, lambda _: inconel(293.15), 10, 0.9, BOARD)
    found = simulate_plate(target, np.full((8, 8), 5000.0), times, ambient_k=295, layers=1)
    assert found.mean - 295 == pytest.approx(true - 295, rel=0.02)


@pytest.mark.slow
def test_a_backed_plate_is_mapped():
    """The record comes from the conduction model, which the test above holds to a reference."""
    plate = {
        "width_m": 2,
        "height_m": 2,
        "thickness_m": 0.005,
        "material": "6061",
        "absorptivity": 0.9,
    }
    target = Target(**plate, layout="proteas", backing=BOARD)
    spot = beams.SPOTS["slanted"](*beams.cells(1, 1, 64, 64))
    times, flux = np.arange(0.0, 300), 500 * spot / spot.mean()
    seen = simulate_plate(target, [(0, 0 * flux), (30, flux)], times).thermocouples()
    random = np.random.default_rng(0)
    found = map_calorimetry(times, {n: random.normal(v, 0.05) for n, v in seen.items()}, target)
    assert found.map.power_w == pytest.approx(2000, rel=0.01)
