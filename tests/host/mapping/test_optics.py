"""Lenses, corners and bursts."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates

from fluxgauge.errors import InputError
from fluxgauge.mapping import Lens, Reading, Target, find_corners, map_camera, map_infrared
from support import beams
from support.marks import only

FOCAL, BARREL = 420.0, -0.25


def bent(points, shape, focal):
    """Where a barrel lens puts rows of column and row."""
    away = (np.asarray(points, float) - np.divide(shape[::-1], 2)) / focal
    away *= 1 + BARREL * np.square(away).sum(-1, keepdims=True)
    return away * focal + np.divide(shape[::-1], 2)


def through_lens(fields, focal):
    """The distorted fields, and the lens's response by the cosine's fourth power."""
    shape = fields.shape[-2:]
    down, right = (a + 0.5 - n / 2 for a, n in zip(np.indices(shape), shape, strict=True))
    ideal, seen = np.linspace(0, 1.1, 2000), np.hypot(down, right) / focal
    stretch = np.interp(seen, ideal * (1 + BARREL * ideal**2), ideal) / seen
    places = [a * stretch + n / 2 - 0.5 for a, n in zip((down, right), shape, strict=True)]
    planes = [
        map_coordinates(f, places, order=1, mode="nearest") for f in fields.reshape(-1, *shape)
    ]
    return np.reshape(planes, fields.shape), np.cos(np.arctan(seen * stretch)) ** 4


def test_a_flat_field_and_a_lens_model_mend_a_photograph():
    corners = ((30, 25), (450, 40), (440, 420), (20, 440))
    spot = beams.SPOTS["halo"]
    image, readings, true = beams.photograph(spot, np.random.default_rng(0), noise=0)
    image, flat = through_lens(beams.seen_obliquely(image, corners, (460, 480), 0), FOCAL)
    keys = {"width_m": 4.8, "height_m": 4.8, "points": beams.GAUGES}
    keys["corners_px"] = bent(corners, (460, 480), FOCAL).tolist()
    readings = {name: Reading(flux) for name, flux in readings.items()}
    plain = map_camera(image * flat, Target(**keys), readings, background=0).map
    target = Target(**keys, lens=Lens(focal_px=FOCAL, k1=BARREL))
    mended = map_camera(image * flat, target, readings, background=0, flat=900 * flat).map
    halves = [
        map_camera(image * flat, target, readings, background=0),
        map_camera(image * flat, Target(**keys), readings, background=0, flat=flat),
    ]
    assert min(abs(half.map.power_w / true - 1) for half in halves) > 0.01
    assert mended.power_w == pytest.approx(true, rel=0.005)
    assert plain.not_included == ("gauges", "vignetting", "distortion")
    assert mended.not_included == ("gauges",)


def test_they_mend_a_film_too():
    size, times, corners = (0.32, 0.24), np.arange(80) / 10, ((8, 6), (112, 8), (110, 88), (6, 90))
    flux = 8000 * beams.SPOTS["two spots"](*beams.cells(1, 1, 60, 80))
    rises = beams.steel_film(flux, size, times, opens=2.03) - 293.15
    rises, flat = through_lens(beams.seen_obliquely(rises, corners, (96, 120), 0), 110)
    frames = np.random.default_rng(0).normal(293.15 + rises * flat, 0.05)
    keys = {"width_m": 0.32, "height_m": 0.24, "thickness_m": 0.0008, "material": "304L"}
    keys |= {"absorptivity": 0.9, "emissivity_front": 0.79, "emissivity_back": 0.48}
    keys["corners_px"] = bent(corners, (96, 120), 110).tolist()
    target = Target(**keys, lens=Lens(focal_px=110, k1=BARREL))
    plain, mended = (
        map_infrared(frames, times, Target(**keys)).map.power_w,
        map_infrared(frames, times, target, flat=flat).map.power_w,
    )
    assert abs(plain / (flux.mean() * 0.0768) - 1) > 0.03
    assert mended == pytest.approx(flux.mean() * 0.0768, rel=0.01)


def test_a_lens_that_folds_the_image_is_refused():
    target = Target(width_m=1, height_m=1, lens=Lens(focal_px=20, k1=-0.5))
    with pytest.raises(InputError, match="folds the image"):
        map_camera(np.ones((100, 100)), target)


@pytest.mark.parametrize("seed", only([0], range(6)))
def test_the_corners_of_an_oblique_target_are_found(seed):
    random = np.random.default_rng(seed)
    corners = np.array([(200, 110), (600, 110), (600, 490), (200, 490)]) + random.uniform(
        -70, 70, (4, 2)
    )
    x, y = beams.cells(1, 1, 400, 400)
    panels = 100 + 400 * beams.field_of_heliostats(random)(x, y)
    panels[::67], panels[20:60, 20:30] = 60, 5
    clutter = gaussian_filter(random.normal(size=(600, 800)), 12)
    behind = 55 + 12 * clutter / clutter.std()
    image = beams.seen_obliquely(panels, corners, (600, 800), behind)
    found = find_corners(random.normal(gaussian_filter(image, 1), 2))
    assert np.abs(found - corners).max() < 1.5


def test_a_spot_with_no_target_around_it_has_no_corners():
    image = 50 + 400 * beams.SPOTS["round"](*beams.cells(1, 1, 300, 300))
    with pytest.raises(InputError, match="corners were not found"):
        find_corners(np.random.default_rng(0).normal(image, 2))


@pytest.mark.slow
def test_the_juelich_target_is_found_among_its_scaffolding(shared, cli, tmp_path):
    """The corners to compare with are model-labelled, from a picture at half the size."""
    (tmp_path / "t.toml").write_text("[target]\nwidth_m = 1\nheight_m = 1\n")
    found = cli(
        *("map", "camera", shared / "beam" / "203718-raw.png", "--target", tmp_path / "t.toml"),
        *("--gamma", "srgb", "--find-corners", "--outline", tmp_path / "outline.png", "--json"),
    ).json
    labelled = [(1255, 298), (2334, 281), (2365, 1366), (1243, 1384)]
    assert np.abs(np.subtract(found["corners_px"], labelled)).max() < 0.015 * 1100
    assert Image.open(tmp_path / "outline.png").width > 1000


def test_a_burst_is_averaged(cli, tmp_path):
    (tmp_path / "t.toml").write_text("[target]\nwidth_m = 1\nheight_m = 1\n")
    true = beams.SPOTS["round"](*beams.cells(1, 1, 120, 120))
    shots = [tmp_path / f"{number}.npy" for number in range(9)]
    for number, path in enumerate(shots):
        np.save(path, np.random.default_rng(number).normal(true, 0.06))
    options = "--target", tmp_path / "t.toml", "--background", "none", "-o", tmp_path / "map.npz"
    cli("map", "camera", *shots, *options)
    assert np.load(tmp_path / "map.npz")["flux"][:15].std() == pytest.approx(0.02, rel=0.15)
    np.save(shots[4], np.ones((50, 50)))
    assert "4.npy: it differs in size" in cli("map", "camera", *shots, *options, ok=False).err
