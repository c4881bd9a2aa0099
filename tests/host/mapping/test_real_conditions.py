"""Maps of beams and targets that are not as the methods assume."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fluxgauge.errors import InputError
from fluxgauge.mapping import Reading, Target, map_camera, map_gauges
from support import beams
from support.marks import soak

TARGET = Target(width_m=4.8, height_m=4.8, points=beams.GAUGES)
X, Y = beams.cells(1, 1, 192, 192)


def holds(flux_map, true):
    low, high = flux_map.power_interval_w
    return low <= true <= high


def outdoors(random):
    """A stained target of panels, in a lens that darkens its corners. Gives images in any light."""
    stains = gaussian_filter(random.normal(size=X.shape), 5)
    surface = 1 + 0.004 * stains / stains.std()
    surface[::48] *= 0.93
    surface[:, ::32] *= 0.96
    surface[-20:, 94:98] = 0.1
    lens = np.cos(random.uniform(0.2, 0.5) * np.hypot(X - 0.5, Y - 0.5)) ** 4

    def image(beam=0.0):
        ground = 1 - random.uniform(0.05, 0.25) * np.exp(-Y / random.uniform(0.3, 0.6))
        sky = random.normal(140, 4) * ground * (1 + random.normal(0, 0.02) * X)
        return np.round(surface * lens * (sky + beam) + random.normal(0, 1.5, X.shape))

    return image


@pytest.mark.slow
@pytest.mark.parametrize("with_empty", [False, True])
def test_one_heliostat_in_uneven_daylight(with_empty):
    errors, held, widths = [], [], []
    for random in map(np.random.default_rng, range(40)):
        facets, sigma = random.normal(0.5, 0.04, (6, 2)), random.uniform(0.06, 0.09)

        def flux(x, y, facets=facets, sigma=sigma):
            return 500 * sum(beams.gaussian(x, y, centre, sigma) for centre in facets)

        image, true = outdoors(random), flux(X, Y).mean() * 4.8**2
        read = {n: flux(x / 4.8, y / 4.8) for n, (x, y) in beams.GAUGES.items()}
        readings = {n: Reading(random.normal(q, 0.01 * q), 0.01 * q) for n, q in read.items()}
        empty = image() if with_empty else None
        found = map_camera(image(flux(X, Y) / 25), TARGET, readings, background=empty).map
        errors.append(abs(found.power_w / true - 1))
        held.append(holds(found, true))
        widths.append(np.ptp(found.power_interval_w) / 2 / true)
    print(f"median error {np.median(errors):.1%}, held {sum(held)}, ±{np.median(widths):.1%}")
    assert np.median(errors) < 0.04 and np.mean(held) >= 0.9


@pytest.mark.parametrize("seed", range(5))
def test_an_uneven_target_with_no_beam_is_refused(seed):
    with pytest.raises(InputError, match="No spot"):
        map_camera(outdoors(np.random.default_rng(seed))(), TARGET)


@pytest.mark.slow
def test_the_gauges_interval_admits_two_aim_points_and_flat_tops():
    held = []
    for random in map(np.random.default_rng, range(30)):
        middle, angle = random.normal(2.4, 0.05, 2), random.uniform(0, np.pi)
        aim = random.uniform(0.3, 0.8) * np.array([np.cos(angle), np.sin(angle)])
        sigma, radius, edge = random.uniform([0.4, 0.8, 0.05], [0.6, 1.4, 0.2])

        def two(x, y, middle=middle, aim=aim, sigma=sigma):
            return sum(beams.gaussian(x, y, middle + side * aim, sigma) for side in (-1, 1))

        def flat(x, y, middle=middle, radius=radius, edge=edge):
            return 1 / (1 + np.exp((np.hypot(x - middle[0], y - middle[1]) - radius) / edge))

        for shape in (two, flat):
            read = {n: 3e4 * shape(*place) for n, place in beams.GAUGES.items()}
            readings = {n: Reading(random.normal(q, 0.01 * q), 0.01 * q) for n, q in read.items()}
            true = 3e4 * shape(4.8 * X, 4.8 * Y).mean() * 4.8**2
            held.append(holds(map_gauges(readings, TARGET).map, true))
    print(f"held {sum(held)} of {len(held)}")
    assert np.mean(held) >= 0.9


def test_a_known_single_aim_point_narrows_the_interval():
    readings = {
        n: Reading(1e4 * beams.gaussian(*p, (2.4, 2.4), 0.6)) for n, p in beams.GAUGES.items()
    }
    unknown, known = (map_gauges(readings, TARGET, one_aim=given) for given in (False, True))
    assert "--one-aim" in " ".join(unknown.warnings)
    assert known.map.power_interval_w[1] < 0.8 * unknown.map.power_interval_w[1]


@pytest.mark.parametrize(
    "name",
    [
        *("camera_stale_background", "camera_jpeg_tone_curve", "screen_cloud", "screen_nuc"),
        *("screen_camera_drift", "plate_dni_falls"),
        *map(soak, ("plate_dni_ripple", "plate_lag_3s")),
        *map(soak, ("plate_beam_slews_in", "plate_warming_in_sun")),
        *("gauges_two_aim_points", "gauges_flat_top"),
        *(f"real_background_{n}{given}" for n in range(1, 5) for given in ("", " with empty")),
    ],
)
def test_the_interval_holds_on_the_reported_inputs(shared, cli, monkeypatch, name):
    monkeypatch.chdir(folder := shared / "faults" / "maps")
    name, _, empty = name.partition(" ")
    case = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    more = ["--background", f"{name}/background.png"] * bool(empty)
    found = cli(*case["args"], *more, "--json").json
    assert found["power_interval_w"][0] <= case["power_w"] <= found["power_interval_w"][1]
    assert "background" not in name or found["power_w"] == pytest.approx(case["power_w"], rel=0.05)


@pytest.mark.parametrize("number", range(1, 5))
def test_the_gauges_alone_admit_a_real_heliostats_spot(shared, cli, monkeypatch, number):
    monkeypatch.chdir(shared / "faults" / "maps" / (name := f"real_background_{number}"))
    true = json.loads(Path("../expected.json").read_text("utf-8"))[name]["power_w"]
    found = cli("map", "gauges", "gauges.csv", "--target", "target.toml", "--json").json
    assert found["power_interval_w"][0] <= true <= found["power_interval_w"][1]
