"""Plates and screens under a sun that is not steady, and a spot that moves."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fluxgauge.errors import InputError
from fluxgauge.mapping import Target, map_calorimetry, map_infrared
from support import beams

SIZE = (0.32, 0.24)
SCREEN = Target(
    width_m=SIZE[0],
    height_m=SIZE[1],
    thickness_m=0.0008,
    material="304L",
    absorptivity=0.9,
    emissivity_front=0.79,
    emissivity_back=0.48,
    ambient_c=20,
)
PLATE = Target(
    width_m=2,
    height_m=2,
    thickness_m=0.005,
    density_kg_m3=2700,
    specific_heat_j_kg_k=900,
    conductivity_w_m_k=167,
    absorptivity=0.9,
    emissivity_front=0.5,
    emissivity_back=0.5,
    layout="proteas",
)
FRAMES, READINGS = np.arange(130) / 10, np.arange(0.0, 331)
KINDS = ("cloud", "fall", "ripple", "slew", "drift")


def weather(kind, random, start, length):
    """The sun, the spot's path, and the time from which it has settled."""
    size, middle, width, angle = random.uniform([0.2, 0.3, 0.05, 0], [1, 0.7, 0.15, 2 * np.pi])
    way, arrival = np.array([np.cos(angle), np.sin(angle)]), width * min(2 * length, 100)

    def sun(t):
        share = (t - start) / length
        cloud = 0.7 * size * np.exp(-(((share - middle) / width) ** 2) / 2)
        ripple = 0.04 * size * np.sin(share / width + angle)
        return 1 - {"cloud": cloud, "fall": 0.15 * size * share, "ripple": ripple}.get(kind, 0 * t)

    paths = {
        "slew": lambda t: 0.8 * way * np.clip(1 - (t - start) / arrival, 0, 1),
        "drift": lambda t: 0.1 * size * way * ((t - start) / length - 0.5),
    }
    return sun, paths.get(kind), start + arrival * (kind == "slew")


def film(kind, seed, closes=np.inf, times=FRAMES):
    """The frames, the sun, the convection, and the true mean power of a spot of 100 W."""
    random = np.random.default_rng(seed)
    spot, h, (x, y) = (
        beams.field_of_heliostats(random),
        random.uniform(5, 20),
        beams.cells(1, 1, 48, 64),
    )
    sun, path, settled = weather(kind, random, 2.03, 10.9)
    scale = 100 / spot(x, y).mean() / np.prod(SIZE)

    def flux(t):
        right, up = path(t) if path else (0, 0)
        return scale * sun(t) * spot(x - right, y - up)

    frames = beams.steel_film(flux, SIZE, times, opens=2.03, closes=closes, h=h)
    lit = np.linspace(settled, min(closes, times[-1]), 201)[1::2]
    true = np.mean([flux(t).mean() for t in lit]) * np.prod(SIZE)
    return frames + random.normal(0, 0.1, frames.shape), sun, h, true


def plate(kind, seed):
    random = np.random.default_rng(seed)
    spot, h, lag = beams.field_of_heliostats(random), random.uniform(5, 20), random.uniform(0.2, 2)
    sun, path, settled = weather(kind, random, 30, 300)
    more = {"h": h, "sun": sun, "path": path, "lag": lag}
    seen = beams.plate_record(PLATE, [(30, spot, 2000)], READINGS, random, **more)
    return seen, sun, h, 2000 * sun(np.linspace(settled, 330, 601)[1::2]).mean()


def judge(trials):
    """Each trial is a name, a result and the true power."""
    errors, held, widths = [], [], []
    for name, found, true in trials:
        low, high = np.divide(found.map.power_interval_w, true) - 1
        errors.append(abs(error := found.map.power_w / true - 1))
        held.append(low <= 0 <= high)
        widths.append((high - low) / 2)
        if not held[-1]:
            print(f"{name} is missed: {error:+.1%}, in {low:+.1%} to {high:+.1%}")
        assert held[-1] or errors[-1] < 0.03 or found.warnings
    print(f"median error {np.median(errors):.1%}, worst {max(errors):.1%}", end=", ")
    print(f"held {sum(held)} of {len(held)}, median half-width {np.median(widths):.1%}")
    return np.mean(held), np.median(widths)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(100, 120), marks=pytest.mark.slow)])
def test_a_films_interval_holds_with_nothing_else_given(seeds):
    made = ((f"{kind} {seed}", *film(kind, seed)) for kind in KINDS for seed in seeds)
    held, width = judge((n, map_infrared(f, FRAMES, SCREEN), true) for n, f, _, _, true in made)
    assert held >= 0.9 and width < 0.05


@pytest.mark.timeout(1200)
@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(1), range(200, 208)])
def test_a_plates_interval_holds_with_nothing_else_given(seeds):
    made = ((f"{kind} {seed}", *plate(kind, seed)) for kind in KINDS for seed in seeds)
    trials = [(n, map_calorimetry(READINGS, seen, PLATE), true) for n, seen, _, _, true in made]
    held, width = judge(trials)
    assert held >= 0.9 and width < 0.04
    assert [name for name, found, _ in trials if len(found.stages) > 1] == []


@pytest.mark.parametrize("kind", ["cloud", "fall"])
@pytest.mark.parametrize("given", ["convection", "dni", "cooling"])
def test_what_separates_flux_from_loss_makes_a_film_exact(kind, given):
    times = np.arange(230) / 10 if given == "cooling" else FRAMES
    frames, sun, h, true = film(kind, 3, 12.95, times)
    known = {"convection": {"convection_w_m2_k": h}, "dni": {"dni": (times, 870 * sun(times))}}
    found = map_infrared(frames, times, SCREEN, **known.get(given, {}))
    assert judge([(kind, found, true)]) == (1, pytest.approx(0, abs=0.015))
    assert found.map.power_w == pytest.approx(true, rel=0.005)
    (course,) = found.courses
    lit = course.times_s < 12.5
    assert course.values[lit] == pytest.approx(100 * sun(course.times_s[lit]), abs=4)


def test_a_films_map_at_a_moment_is_where_the_spot_was():
    x, y = beams.cells(1, 1, 48, 64)

    def flux(t):
        return (9000 - 200 * t) * beams.gaussian(x, y, (0.35 + 0.025 * t, 0.5), 0.1)

    frames = beams.steel_film(flux, SIZE, FRAMES, opens=1.03)
    frames += np.random.default_rng(0).normal(0, 0.05, frames.shape)
    found = map_infrared(frames, FRAMES, SCREEN, at_s=11, convection_w_m2_k=9)
    assert found.map.power_w == pytest.approx(flux(11).mean() * np.prod(SIZE), rel=0.02)
    assert found.map.beam.centroid_m == pytest.approx((0.625 * 0.32, 0.12), abs=0.002)
    assert found.map.beam.peak == pytest.approx(6800, rel=0.05)
    assert any("drifts" in text for text in found.warnings)
    with pytest.raises(InputError, match="--at must lie"):
        map_infrared(frames, FRAMES, SCREEN, at_s=0.5)


def test_frames_that_the_camera_lost_get_their_time_back():
    frames, _, _, true = film("steady", 0)
    kept = np.delete(frames, [40, 61, 62, 63, 90, 91, 110], 0)
    found = map_infrared(kept, FRAMES[: len(kept)], SCREEN)
    assert found.map.power_w == pytest.approx(true, rel=0.005)
    assert any("7 frames seem to be lost" in text for text in found.warnings)


@pytest.mark.slow
def test_a_plate_follows_a_cloud_through_the_command(cli, tmp_path):
    seen, sun, _, true = plate("cloud", 1)
    clock = pd.Timestamp("2026-06-01 10:00") + pd.to_timedelta(READINGS, "s")
    pd.DataFrame({"time": clock} | seen).to_csv(tmp_path / "plate.csv", index=False)
    wider = np.arange(-60, 400, 2.0)
    measured = {"time": clock[0] + pd.to_timedelta(wider, "s"), "DNI": 900 * sun(wider), "GHI": 1}
    pd.DataFrame(measured).to_csv(tmp_path / "sun.csv", index=False)
    keys = PLATE.model_dump(exclude_defaults=True)
    (tmp_path / "t.toml").write_text(
        "[target]\n" + "".join(f"{k} = {v!r}\n" for k, v in keys.items())
    )
    darkest = READINGS[sun(READINGS).argmin()]
    found = cli(
        *("map", "calorimetry", tmp_path / "plate.csv", "--target", tmp_path / "t.toml", "--json"),
        *("--dni", tmp_path / "sun.csv", "--at", darkest, "--series", tmp_path / "power.csv"),
        *("--series-plot", tmp_path / "power.png", "--report", tmp_path / "report.html"),
    ).json
    assert [stage["power_w"] for stage in found["stages"]] == [pytest.approx(true, rel=0.015)]
    assert found["power_w"] == pytest.approx(2000 * sun(darkest), rel=0.04)
    series = pd.read_csv(tmp_path / "power.csv").query("time_s > 45")
    assert series["power_w"].to_numpy() == pytest.approx(
        2000 * sun(series["time_s"].to_numpy()), abs=60
    )
    assert Image.open(tmp_path / "power.png").height > 500
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 3


def test_a_sun_on_another_clock_is_refused():
    with pytest.raises(InputError, match="same clock"):
        map_infrared(film("steady", 0)[0], FRAMES, SCREEN, dni=(FRAMES + 3600, FRAMES + 900))
