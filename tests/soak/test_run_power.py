"""A run's power, under fields of heliostats whose sum is none of the shapes that a map fits."""

import numpy as np
import pytest

import fluxgauge as fg
from fluxgauge.store import schema
from support.beam_site import PLACES, beam_site, write
from support.sites import T0, record

STEPS = 40  # of ten seconds
GRID = (np.indices((80, 80)).reshape(2, -1).T + 0.5) / 40 @ [1, 1j]


def field(random, places):
    """The flux at each step and place. Heliostats come on in turn, drift, and go under a cloud."""
    steps, flux = np.arange(STEPS)[:, None], 0
    cloud = np.exp(-(((steps - random.uniform(0, STEPS)) / random.uniform(2, 8)) ** 2))
    sun = 1 - random.uniform(0, 0.8) * cloud
    centre, scatter = 1 + 1j + random.normal(0, 0.08, 2) @ [1, 1j], random.uniform(0.02, 0.15)
    for _ in range(random.integers(1, 9)):
        aim, drift = random.normal(0, [[scatter], [0.05]], (2, 2)) @ [1, 1j]
        wide, high = random.uniform(0.22, 0.4, 2)
        away = (places - centre - aim - drift * steps / STEPS) * np.exp(1j * random.uniform(0, 3))
        half = ((away.real / wide) ** 2 + (away.imag / high) ** 2) / 2
        halo = random.uniform(0, 0.15)
        shape = (1 - halo) * np.exp(-half) + halo * np.exp(-half / 3) / 3
        on = steps >= random.uniform(0, STEPS / 3)
        flux += on * sun * random.uniform(1500, 4000) * shape / (2 * np.pi * wide * high)
    return flux, sun[:, 0]


def trial(folder, seed):
    """The power and the ends of its interval, over the truth."""
    random, site = np.random.default_rng(seed), beam_site(folder)
    flux, sun = field(random, np.r_[np.array([*PLACES.values()]) @ [1, 1j], GRID])
    daylight = 750 * (0.15 + 0.85 * sun)
    gain = 1 + random.normal(0, 0.015) + random.normal(0, 0.01, len(PLACES))
    read = (flux[:, : len(PLACES)] + daylight[:, None]) * gain + random.normal(0, 5, len(PLACES))
    for node, values in zip(PLACES, read.T.tolist(), strict=True):
        rows = (
            record(n, node, flux=q, flux_u=0.018 * q + 5, flags=0) for n, q in enumerate(values)
        )
        write(site, rows)
    reference = daylight * random.normal(1, 0.02)
    rows = (record(n, "weather", reference=q, flags=0) for n, q in enumerate(reference.tolist()))
    write(site, rows, schema.WEATHER)
    fg.add_run(site, "trial", T0, T0 + 10_000 * STEPS)
    found = fg.measure_run(site, "trial").beam.map
    return np.array([found.power_w, *found.power_interval_w]) / (4 * flux[:, len(PLACES) :].mean())


@pytest.mark.parametrize("count", [3, pytest.param(100, marks=pytest.mark.slow)])
def test_the_interval_of_a_runs_power_holds(tmp_path, count):
    power, low, high = np.transpose([trial(tmp_path / str(seed), seed) for seed in range(count)])
    held, error = np.sum((low < 1) & (high > 1)), np.abs(power - 1)
    print(
        f"Held in {held} of {count}. The error's median is {np.median(error):.1%}, and its worst "
        f"{error.max():.1%}. The interval's median half-width is {np.median(high - low) / 2:.1%}."
    )
    assert held >= 0.9 * count and np.median(error) < 0.1
