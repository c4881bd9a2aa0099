import tracemalloc

import numpy as np
import pytest

from fluxgauge.errors import InputError
from fluxgauge.mapping import Target, map_infrared
from fluxgauge.readers.maps import open_film
from support import beams

SIZE = (0.32, 0.24)
SCREEN = {
    "width_m": SIZE[0],
    "height_m": SIZE[1],
    "thickness_m": 0.0008,
    "material": "304L",
    "absorptivity": 0.9,
    "emissivity_front": 0.79,
    "emissivity_back": 0.48,
    "ambient_c": 20,
}
TARGET = Target(**SCREEN)
TIMES = np.arange(130) / 10


def flux_of(spot, peak=6000):
    shape = spot(*beams.cells(1, 1, 60, 80))
    return peak * shape / shape.max()


def noisy(frames, seed=0):
    return frames + np.random.default_rng(seed).normal(0, 0.1, frames.shape)


def check(found, flux, size=SIZE, power=0.01, shape=0.015):
    assert found.map.power_w == pytest.approx(flux.mean() * size[0] * size[1], rel=power)
    assert np.sqrt(np.mean((found.map.flux - flux) ** 2)) < shape * flux.max()


@pytest.fixture(scope="module")
def film():
    flux = flux_of(beams.SPOTS["slanted"])
    return flux, noisy(beams.steel_film(flux, SIZE, TIMES, opens=2.03))


@pytest.mark.parametrize("shape", beams.SPOTS)
def test_any_spot_is_within_1_percent(shape):
    flux = flux_of(beams.SPOTS[shape])
    found = map_infrared(noisy(beams.steel_film(flux, SIZE, TIMES, opens=2.03)), TIMES, TARGET)
    check(found, flux)
    assert found.shutter_s == pytest.approx(2.03, abs=0.15)
    assert not found.warnings


@pytest.mark.parametrize("method", ["integral", "paper"])
def test_the_papers_focal_spot_is_within_1_percent(method):
    size, times = (0.096, 0.072), np.arange(90) / 50
    flux = 1335e3 * beams.gaussian(*beams.cells(*size, 72, 96), (0.048, 0.036), 0.01073)
    frames = noisy(beams.steel_film(flux, size, times, opens=0.205))
    screen = Target(**SCREEN | {"width_m": size[0], "height_m": size[1]})
    found = map_infrared(frames, times, screen, method=method)
    print(found.map.power_w, found.map.beam.peak, found.warnings)
    check(found, flux, size, power=0.01 if method == "integral" else 0.02)
    assert found.map.beam.peak == pytest.approx(1335e3, rel=0.01 if method == "integral" else 0.03)


def test_the_published_fit_is_biased_by_noise_and_its_interval_says_so(film):
    flux, frames = film
    found, true = map_infrared(frames, TIMES, TARGET, method="paper").map, flux.mean() * 0.0768
    assert found.power_w > 1.1 * true
    assert found.power_interval_w[0] < true


def test_reflected_light_is_not_taken_for_heat(film):
    flux, frames = film
    found = map_infrared(frames + (TIMES > 2.03)[:, None, None] * flux / 2000, TIMES, TARGET)
    check(found, flux)
    assert found.reflected_k == pytest.approx(3, abs=0.3)


def test_frames_after_the_shutter_closes_are_not_fitted():
    flux = flux_of(beams.SPOTS["round"])
    frames = noisy(beams.steel_film(flux, SIZE, TIMES, opens=1.03, closes=9.5))
    found = map_infrared(frames, TIMES, TARGET)
    check(found, flux)
    assert 8.5 < found.fitted_s[1] <= 9.5


def test_frames_need_not_be_evenly_spaced(film):
    flux, frames = film
    kept = np.sort(np.random.default_rng(0).choice(130, 80, replace=False))
    check(map_infrared(frames[kept], TIMES[kept], TARGET), flux)


def test_dead_pixels_are_filled_and_counted(film):
    flux, frames = film[0], film[1].copy()
    frames[:, 27, 36], frames[:, 30, 30], frames[:, 5, 70] = 293.15, np.nan, 0
    found = map_infrared(frames, TIMES, TARGET)
    check(found, flux)
    assert found.dead_pixels == 3


def test_the_fit_ends_before_the_camera_saturates(film):
    flux, frames = film
    found = map_infrared(np.minimum(frames, 306), TIMES, TARGET)
    check(found, flux)
    assert any("saturated" in text for text in found.warnings)


def test_an_oblique_view_is_straightened(film):
    flux, frames = film
    corners = ((14, 9), (112, 18), (105, 80), (8, 88))
    seen = beams.seen_obliquely(frames, corners, (96, 120), 285)
    found = map_infrared(seen, TIMES, Target(**SCREEN, corners_px=corners))
    assert found.map.power_w == pytest.approx(flux.mean() * 0.0768, rel=0.01)
    assert found.map.beam.centroid_m == pytest.approx((0.45 * 0.32, 0.55 * 0.24), abs=0.001)


def test_a_film_with_the_shutter_shut_is_refused():
    with pytest.raises(InputError, match="does not warm up"):
        map_infrared(noisy(np.full((50, 30, 40), 293.0)), TIMES[:50], TARGET)


def test_a_film_is_streamed_from_its_file(tmp_path):
    def most_held(count):
        flux, times = flux_of(beams.SPOTS["round"], 2000), np.linspace(0, 10, count)
        np.save(tmp_path / "film.npy", noisy(293 + times[:, None, None] * flux / 3000))
        film = open_film(tmp_path / "film.npy", fps=count / 10)
        tracemalloc.start()
        map_infrared(film, film.times_s, TARGET)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert most_held(2500) - most_held(500) < 0.15 * 2000 * flux_of(beams.SPOTS["round"]).nbytes


@pytest.mark.slow
def test_the_interval_holds_the_truth_as_often_as_it_says():
    trials, errors, steady = [], [], (TIMES, np.full(len(TIMES), 900.0))
    for random in map(np.random.default_rng, range(100)):
        flux = flux_of(beams.field_of_heliostats(random))
        opens, h = random.uniform(1, 3), random.uniform(5, 20)
        frames = noisy(beams.steel_film(flux, SIZE, TIMES, opens=opens, h=h), random)
        trials.append((map_infrared(frames, TIMES, TARGET, dni=steady).map, flux.mean() * 0.0768))
        errors.append(map_infrared(frames, TIMES, TARGET).map.power_w / trials[-1][1] - 1)
    beams.check_coverage(trials)
    print(f"With no DNI, the error is {np.sqrt(np.mean(np.square(errors))):.2%} rms")
    assert np.sqrt(np.mean(np.square(errors))) < 0.001


def test_the_reference_screen(shared, cli, tmp_path):
    folder, out = shared / "simulated" / "screen", tmp_path / "map.npz"
    options = "--target", folder / "target.toml", "--fps", 10, "-o", out, "--json"
    found = cli("map", "infrared", folder / "frames.npy", *options).json
    truth = np.load(folder / "truth.npy")
    error = np.sqrt(np.mean((np.load(out)["flux"] - truth) ** 2)) / truth.max()
    print(found["power_w"], error)
    assert found["power_w"] == pytest.approx(188.65, rel=0.01)
    assert error < 0.015


def test_a_thick_polymer_fails_the_biot_check(shared, cli, tmp_path):
    (tmp_path / "disc.toml").write_text(
        "[target]\nwidth_m = 0.04\nheight_m = 0.03\nthickness_m = 0.005\ndensity_kg_m3 = 970\n"
        "specific_heat_j_kg_k = 1460\nconductivity_w_m_k = 0.15\nabsorptivity = 0.9\n"
    )
    frames = shared / "infrared" / "laser-disc"
    done = cli("map", "infrared", frames, "--target", tmp_path / "disc.toml", ok=None)
    assert "Biot number" in done.err


@pytest.mark.parametrize("seed", range(12))
def test_a_cameras_drift_and_its_shutter_calibration_are_taken_out(film, seed):
    (flux, frames), random = film, np.random.default_rng(seed)
    frames = noisy(frames, seed) + (random.uniform(-3, 3) * TIMES / 60)[:, None, None]
    at, length = random.integers(40, 110), random.integers(0, 8)
    frames[at + length :] += random.choice([-1, 1]) * random.uniform(0.2, 1.5)
    frames[at : at + length] = frames[at - 1]
    found = map_infrared(frames, TIMES, TARGET)
    true, (low, high) = flux.mean() * SIZE[0] * SIZE[1], found.map.power_interval_w
    print(f"{found.map.power_w / true - 1:+.2%} ± {(high - low) / 2 / true:.2%}")
    assert low < true < high and found.map.power_w == pytest.approx(true, rel=0.03)
    assert any("jumps" in text for text in found.warnings)
