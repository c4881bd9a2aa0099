import numpy as np
import pytest

from fluxgauge.errors import InputError
from fluxgauge.mapping import Target, map_calorimetry, simulate_plate
from support import beams
from support.marks import only, soak

PLATE = {
    "width_m": 2,
    "height_m": 2,
    "thickness_m": 0.005,
    "density_kg_m3": 2700,
    "specific_heat_j_kg_k": 900,
    "conductivity_w_m_k": 167,
    "absorptivity": 0.9,
    "emissivity_front": 0.5,
    "emissivity_back": 0.5,
    "layout": "proteas",
}
TARGET = Target(**PLATE)
BLACK = Target(**PLATE | {"absorptivity": 1, "emissivity_front": 1, "emissivity_back": 1})
TIMES = np.arange(0.0, 331)
# Table 1 of Stokos et al.: the window [s], the slope [1/h], the loss coefficient and dT/dt [K/h].
TABLE_1 = [
    (2520, 13.81, 23.19, 150.26),
    (100, 13.11, 22.02, 148.48),
    (50, 12.90, 21.65, 148.27),
    (10, 12.69, 21.30, 148.19),
    (5, 12.66, 21.25, 148.19),
    (2.5, 12.64, 21.23, 148.19),
    (1, 12.64, 21.23, 148.19),
]


def record(spot, seed=0, **more):
    beam = [(30, spot, 2000)]
    return beams.plate_record(TARGET, beam, TIMES, np.random.default_rng(seed), **more)


@pytest.fixture(scope="module")
def round_spot():
    return record(beams.SPOTS["round"])


def papers_case(window):
    flux = 2000 / (2 * np.pi * 0.04) * beams.gaussian(*beams.cells(2, 2, 50, 50), (1, 1), 0.2)
    times = np.linspace(0, window, 101)
    return simulate_plate(BLACK, flux, times, convection_w_m2_k=15, ambient_k=303)


@pytest.mark.parametrize(("window", "slope", "loss", "rate"), TABLE_1)
def test_the_conduction_model_gives_the_papers_table(window, slope, loss, rate):
    history = papers_case(window)
    rise = history.mean - 303
    line = np.polyfit((rise[1:] + rise[:-1]) / 2, np.diff(rise) / np.diff(history.times_s), 1)
    assert -3600 * line[0] == pytest.approx(slope, rel=0.015)
    assert 3600 * line[1] == pytest.approx(rate, rel=0.003)


@pytest.mark.parametrize(
    ("window", "slope", "loss", "rate"),
    [pytest.param(*row, marks=[pytest.mark.slow] * (row[0] not in (10, 2520))) for row in TABLE_1],
)
def test_the_published_method_gives_the_papers_table(window, slope, loss, rate):
    history = papers_case(window)
    found = map_calorimetry(
        history.times_s, history.thermocouples(), BLACK, method="paper", onsets_s=[0]
    )
    (stage,) = found.stages
    assert stage.slope_per_h == pytest.approx(slope, rel=0.015)
    assert stage.loss_coefficient_w_m2_k == pytest.approx(loss, rel=0.015)
    assert stage.rate_k_per_h == pytest.approx(rate, rel=0.003)


def test_a_thick_plate_is_hotter_in_front_by_the_textbook_amount():
    """Once the transient is over, the faces of a slab heated on one differ by q·e/2λ."""
    slab = Target(**PLATE | {"thickness_m": 0.02, "emissivity_front": 0, "emissivity_back": 0})
    history = simulate_plate(slab, np.full((8, 8), 1e5), [0, 30], convection_w_m2_k=0)
    assert history.front[-1] - history.back[-1] == pytest.approx(9e4 * 0.02 / 334, rel=0.01)
    assert history.mean[-1] - 293.15 == pytest.approx(9e4 * 30 / (2700 * 900 * 0.02), rel=1e-3)


@pytest.mark.parametrize("shape", only(["two spots"], beams.SPOTS))
def test_the_power_of_any_spot_is_within_3_percent(shape):
    found = map_calorimetry(TIMES, record(beams.SPOTS[shape]), TARGET)
    x, y = beams.cells(1, 1, 200, 200)
    truth = beams.SPOTS[shape](x, y)
    assert found.map.power_w == pytest.approx(2000, rel=0.03)
    centroid = [2 * np.average(along, weights=truth) for along in (x, y)]
    assert found.map.beam.centroid_m == pytest.approx(centroid, abs=0.015)
    assert found.stages[0].onset_s == pytest.approx(30, abs=0.5)
    # 12 by convection, and 4εσT³ = 3.15 by radiation.
    assert found.stages[0].loss_coefficient_w_m2_k == pytest.approx(15.15, rel=0.1)
    assert not found.left_out


@pytest.mark.parametrize(
    "fault",
    [
        soak(lambda v: np.full_like(v, np.nan)),
        lambda v: np.full_like(v, 303.0),
        soak(lambda v: np.full_like(v, 10272.15)),
        lambda v: 2 * v[0] - v,
        soak(lambda v: v[0] + 0.3 * (v - v[0])),
    ],
    ids=["absent", "stuck", "open", "swapped leads", "loose"],
)
def test_a_dead_channel_is_left_out_and_named(round_spot, fault):
    found = map_calorimetry(TIMES, round_spot | {"TC5": fault(round_spot["TC5"])}, TARGET)
    assert list(found.left_out) == ["TC5"]
    assert any("TC5" in text for text in found.warnings)
    assert found.map.power_w == pytest.approx(2000, rel=0.02)


@pytest.mark.slow
def test_heliostats_that_come_one_after_another_are_stages():
    added = [(30, beams.SPOTS["round"], 1200), (230, beams.SPOTS["off centre"], 900)]
    times = np.arange(0.0, 451)
    seen = beams.plate_record(TARGET, added, times, np.random.default_rng(1), slew=4)
    found = map_calorimetry(times, seen, TARGET)
    assert [stage.onset_s for stage in found.stages] == pytest.approx([30, 230], abs=1.5)
    assert [stage.power_w for stage in found.stages] == pytest.approx([1200, 2100], rel=0.03)
    assert found.stage == 2


def test_a_spot_that_runs_off_the_plate_is_said_to():
    found = map_calorimetry(
        TIMES, record(lambda x, y: beams.gaussian(x, y, (0.85, 0.5), 0.15)), TARGET
    )
    assert any("runs off" in text for text in found.warnings)


def test_a_plate_that_is_never_heated_is_refused():
    random = np.random.default_rng(0)
    cold = {name: random.normal(300, 0.05, len(TIMES)) for name in TARGET.places}
    with pytest.raises(InputError, match="No onset"):
        map_calorimetry(TIMES, cold, TARGET)


@pytest.mark.slow
def test_the_interval_holds_the_truth_as_often_as_it_says():
    maps = [
        map_calorimetry(TIMES, record(beams.field_of_heliostats(random), random), TARGET).map
        for random in map(np.random.default_rng, range(60))
    ]
    beams.check_coverage([(one, 2000) for one in maps])


def test_the_reference_plate(shared, cli):
    folder = shared / "simulated" / "plate"
    arguments = folder / "temperatures.csv", "--target", folder / "target.toml", "--json"
    found = cli("map", "calorimetry", *arguments).json
    assert found["power_w"] == pytest.approx(2000, rel=0.01)
    assert found["peak_w_m2"] == pytest.approx(7958, rel=0.02)
    assert found["points"]["TC1"] == pytest.approx(7958, rel=0.02)
    assert found["centroid_m"] == pytest.approx([1, 1], abs=0.005)
    assert found["warnings"] == []


@pytest.mark.parametrize("method", ["model", "paper"])
def test_nists_copper_disc_agrees_with_its_gardon_gauge(shared, cli, tmp_path, method):
    (tmp_path / "disc.toml").write_text(
        "[target]\nwidth_m = 0.07\nheight_m = 0.07\nthickness_m = 0.003175\n"
        "density_kg_m3 = 8933\nspecific_heat_j_kg_k = 385\nabsorptivity = 0.92\n"
    )
    series = shared / "calorimetry" / "Black-Copper_q50_Temp.csv"
    options = "--target", tmp_path / "disc.toml", "--method", method, "--json"
    found = cli("map", "calorimetry", series, *options).json
    print(found["points"])
    assert found["points"] == {"Temperature": pytest.approx(46_300, rel=0.07)}
    assert found["power_w"] is None


@pytest.mark.slow
@pytest.mark.parametrize("count", [30])
def test_the_interval_holds_under_haze_and_ripple_with_slow_thermocouples(count):
    errors, held, widths = [], [], []
    for random in map(np.random.default_rng, range(count)):
        trend, ripple, period, lag = random.uniform([-0.15, 0, 30, 0.3], [0.15, 0.03, 200, 3])

        def sun(t, trend=trend, ripple=ripple, period=period):
            return 1 + trend * (t - 30) / 300 + ripple * np.sin(2 * np.pi * t / period)

        spot = beams.field_of_heliostats(random)
        found = map_calorimetry(TIMES, record(spot, random, sun=sun, lag=lag), TARGET)
        true, (low, high) = 2000 * sun(TIMES[30:]).mean(), found.map.power_interval_w
        errors.append(abs(found.map.power_w / true - 1))
        held.append(low <= true <= high)
        widths.append((high - low) / 2 / true)
    print(f"median error {np.median(errors):.1%}, worst {max(errors):.1%}", end=", ")
    print(f"held {sum(held)} of {count}, ±{np.median(widths):.1%}")
    assert np.mean(held) >= 0.9 and np.median(widths) < 0.04
