import numpy as np
import pytest
from PIL import Image

from fluxgauge.errors import InputError
from fluxgauge.mapping import Reading, Target, map_camera
from support import beams

TILES = {"width_m": 4.8, "height_m": 4.8, "points": beams.GAUGES}
TARGET = Target(**TILES)


def taken(shape="slanted", seed=0, **more):
    spot = beams.SPOTS.get(shape, shape)
    image, readings, power = beams.photograph(spot, np.random.default_rng(seed), **more)
    return image, {name: Reading(flux) for name, flux in readings.items()}, power


@pytest.mark.parametrize("daylight", [0, 150])
@pytest.mark.parametrize("shape", beams.SPOTS)
def test_the_power_of_any_spot_is_within_2_percent(shape, daylight):
    image, readings, power = taken(shape, gauge_error=0.005)
    found = map_camera(image + daylight, TARGET, readings)
    assert found.map.power_w == pytest.approx(power, rel=0.02)
    assert found.ratio == pytest.approx(15, rel=0.02)


def test_an_image_without_the_beam_is_subtracted():
    image, readings, power = taken()
    shadow = 400 * (beams.cells(1, 1, 400, 400)[0] > 0.3)
    found = map_camera(image + shadow, TARGET, readings, background=shadow)
    assert found.map.power_w == pytest.approx(power, rel=0.005)


def test_an_oblique_view_is_straightened():
    image, readings, power = taken()
    corners = ((60, 30), (520, 70), (480, 430), (25, 470))
    seen = beams.seen_obliquely(image, corners, (500, 560), 900)
    found = map_camera(seen, Target(**TILES, corners_px=corners), readings)
    assert found.map.power_w == pytest.approx(power, rel=0.02)
    assert found.map.beam.centroid_m == pytest.approx((0.45 * 4.8, 0.55 * 4.8), abs=0.01)


def test_each_gauge_has_its_ratio_and_what_the_others_make_of_it():
    image, readings, power = taken("round")
    readings["HFS2"] = Reading(readings["HFS2"].flux * 1.5)
    found = map_camera(image, TARGET, readings)
    assert found.gauges["HFS2"].ratio == pytest.approx(22.5, rel=0.01)
    assert found.gauges["HFS2"].leave_one_out == pytest.approx(-1 / 3, abs=0.01)
    assert [name for name, gauge in found.gauges.items() if gauge.left_out] == ["HFS2"]
    assert found.map.power_w == pytest.approx(power, rel=0.01)


def test_a_brighter_tile_is_allowed_for():
    image, readings, _ = taken("round")
    x, y = beams.cells(4.8, 4.8, 400, 400)
    image[(abs(x - 2.7) < 0.15) & (abs(y - 2.7) < 0.15)] *= 1.05
    found = map_camera(image, Target(**TILES, reflectivity={"HFS1": 1.05}), readings)
    assert found.gauges["HFS1"].ratio == pytest.approx(15, rel=0.005)


def test_saturation_is_flagged():
    image, readings, _ = taken("round")
    found = map_camera(np.minimum(image, 5000), TARGET, readings)
    assert found.saturated_pixels > 100
    assert any("saturated" in text for text in found.warnings)


def test_without_gauges_the_map_is_relative():
    found = map_camera(taken("round")[0], TARGET).map
    assert found.relative and np.isnan(found.power_w)
    assert found.beam.peak == pytest.approx(1, abs=0.01)
    assert found.beam.sigma_m == pytest.approx((0.48, 0.48), rel=0.02)


def test_an_image_of_no_beam_is_refused():
    with pytest.raises(InputError, match="No spot"):
        map_camera(np.random.default_rng(0).normal(100, 3, (200, 200)), TARGET)


@pytest.mark.slow
def test_the_interval_holds_the_truth_as_often_as_it_says():
    trials = []
    for random in map(np.random.default_rng, range(200)):
        spot = beams.field_of_heliostats(random)
        image, readings, power = taken(spot, random, tiles=0.02, gauge_error=0.01)
        trials.append((map_camera(image + 50, TARGET, readings).map, power))
    beams.check_coverage(trials)


def test_the_reference_photograph(shared, cli):
    folder = shared / "simulated" / "photograph"
    options = "--target", folder / "target.toml", "--gauges", folder / "gauges.csv", "--json"
    found = cli("map", "camera", folder / "luminance.npy", *options).json
    print(found["power_w"])
    assert found["power_w"] == pytest.approx(198_400, rel=0.02)
    assert found["peak_w_m2"] == pytest.approx(90_000, rel=0.02)
    assert found["centroid_m"] == pytest.approx([2.5, 2.3], abs=0.01)


@pytest.fixture
def unit_square(tmp_path):
    (tmp_path / "square.toml").write_text("[target]\nwidth_m = 1\nheight_m = 1\n")
    return "--target", tmp_path / "square.toml", "--json"


@pytest.mark.parametrize("number", [106293, 137608, 152144, 194228, 203718, 215701, 240796])
def test_centroids_at_juelich_are_those_of_the_published_maps(shared, cli, unit_square, number):
    theirs = np.asarray(Image.open(shared / "beam" / f"{number}-flux.png").convert("L"), float)
    centroid = [np.average(along, weights=theirs) for along in beams.cells(1, 1, *theirs.shape)]
    found = cli("map", "camera", shared / "beam" / f"{number}-cropped.png", *unit_square).json
    print(np.hypot(*np.subtract(found["centroid_m"], centroid)))
    assert np.hypot(*np.subtract(found["centroid_m"], centroid)) < 0.02
    assert not found["saturated"]


@pytest.mark.parametrize("number", [5, 7])
def test_real_saturated_images_are_flagged(shared, cli, unit_square, number):
    done = cli("map", "camera", shared / "beam" / f"saturated-{number}.png", *unit_square)
    assert done.json["saturated"] and "saturated" in done.err
