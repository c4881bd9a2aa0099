"""The simulated tiles here scatter back by a lobe about each ray, and not by the thesis's sine."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from fluxgauge.errors import InputError
from fluxgauge.mapping import THESIS_TILES, DaySeries, Heliostat, Reading, Target, fit_backscatter
from support import beams

PLANT = {
    "latitude_deg": 24.4,
    "longitude_deg": 54.6,
    "focus_height_m": 20,
    "camera_offset_m": (2, 0),
}
TARGET = Target(width_m=4.8, height_m=4.8, points=beams.GAUGES, plant=PLANT)
FIELD = [
    Heliostat(radius * np.sin(angle), radius * np.cos(angle), ring)
    for ring, (count, radius) in enumerate(((6, 8), (15, 13), (12, 18)), 1)
    for angle in np.arange(count) * 2 * np.pi / count
]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def scene(time, random):
    """The image, the gauges' readings and the true power."""
    sun = pvlib.solarposition.get_solarposition(time, 24.4, 54.6).iloc[0]
    zenith, azimuth = np.radians([sun.apparent_zenith, sun.azimuth])
    towards = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    x, y = beams.cells(4.8, 4.8, 120, 120)
    ground = np.stack([x - 2.4, y - 2.4, 0 * x], -1)
    view, looks, total = unit([2, 0, 14] - ground), 0, 0
    for heliostat in FIELD:
        weight = np.cos(np.arccos(unit(np.array([-heliostat.x, -heliostat.y, 20])) @ towards) / 2)
        radius = 12 * np.tan(np.radians((6.4, 9.9, 13.4)[heliostat.ring - 1]))
        ray = unit([*(radius * unit(np.array([heliostat.x, heliostat.y]))), 12] - ground)
        apart = np.degrees(np.arccos(np.minimum((ray * view).sum(-1), 1)))
        looks, total = looks + weight * (1 + 0.25 * np.exp(-((apart / 20) ** 2))), total + weight

    def flux(x, y):
        return 2000 * total * np.cos(zenith) ** 0.3 * beams.gaussian(x, y, (2.4, 2.4), 0.7)

    image = flux(x, y) / 15 * looks / total * np.cos(zenith) ** 0.1 + random.normal(0, 0.3, x.shape)
    readings = {n: Reading(flux(*at) * random.normal(1, 5e-4)) for n, at in beams.GAUGES.items()}
    return image, readings, flux(x, y).mean() * 4.8**2


def test_the_correction_removes_most_of_the_split_on_a_held_out_day():
    random, series = np.random.default_rng(0), DaySeries(TARGET, FIELD, background=0.0)
    for day in ("2026-03-21", "2026-04-02"):
        for time in pd.date_range(f"{day} 03:30Z", periods=15, freq="42min"):
            image, readings, power = scene(time, random)
            series.add(time.value // 10**6, image, readings)
    fit = series.fit()
    print(fit.held_out, fit.coefficients, fit.condition_number)
    assert len(fit.held_out) == 2 and not fit.warnings
    for day in fit.held_out:
        assert day.split.after < 0.3 * day.split.before
        assert day.within_5_percent == 1
    found = series.map(time.value // 10**6, image, readings)
    assert found.map.power_w == pytest.approx(power, rel=0.01)


def test_the_thesis_tiles_are_brightest_towards_the_source():
    views = np.arange(-30.0, 45)
    errors = THESIS_TILES.error(20.0, views)
    assert errors.min() == pytest.approx(-0.17, abs=0.01)
    assert views[errors.argmin()] == pytest.approx(20, abs=5)


def test_goniometer_readings_give_the_tiles_model():
    incidence, view = (a.ravel() for a in np.meshgrid([0, 10, 15, 20, 25], np.arange(-40, 45, 5)))
    error = (0.05 + 0.002 * incidence) * np.sin(np.radians(-3 * view - 40 + incidence)) - 0.04
    signal = 800 * np.cos(np.radians(view)) * (1 - error * (incidence > 0))
    tiles = fit_backscatter(incidence, view, signal)
    assert tiles.error(incidence, view) == pytest.approx(error, abs=1e-3)


def test_too_few_images_are_refused():
    with pytest.raises(InputError, match="at least 8 images"):
        DaySeries(TARGET, FIELD).fit()
