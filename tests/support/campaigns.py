"""Calibration campaigns whose truth is known."""

import functools

import numpy as np
import pandas as pd

from fluxgauge.calibration.series import Series
from fluxgauge.fitting.fit import fit
from fluxgauge.readers.options import ReadOptions
from fluxgauge.simulator import instruments, weather

SIGMA = 5.670374419e-8
PAPER = (1.070, 8.601, 3.138, 5.666e-8)
SENSITIVITY = 923.73
KNOWN = ReadOptions(sensitivity=SENSITIVITY)
START = pd.Timestamp("2025-03-20", tz="UTC")


def eq9(coefficients, gauge_flux, t_water, t_air, wind, t_sky):
    """Written out from the paper, apart from the product's."""
    c0, c1, c2, c3 = coefficients
    return c0 * gauge_flux + (c1 + c2 * wind) * (t_water - t_air) + c3 * (t_water**4 - t_sky**4)


def by_model(calibration, model, gauge_flux, t_water, t_air, wind, t_sky, water_rate):
    """The flux of records that each name their model, written out from the specification."""
    plain = eq9(calibration.coefficients, gauge_flux, t_water, t_air, wind, t_sky)
    if not (extended := calibration.extended):
        return np.where(model == 1, plain, np.nan)
    *first, c4, c5, c6 = extended.coefficients
    size = np.minimum(
        np.abs(water_rate), np.maximum(2 * extended.transient_rate - np.abs(water_rate), 0)
    )
    added = c4 + c5 * wind + c6 * np.nan_to_num(np.sign(water_rate) * size)
    return np.where(model == 2, eq9(first, gauge_flux, t_water, t_air, wind, t_sky) + added, plain)


sky = functools.cache(weather.generated)


def _table(days, seed):
    true = sky(days, seed).table
    random = np.random.default_rng(seed + 1000)
    water = instruments.cooling_water(true, random)
    table = pd.DataFrame(
        {
            "t_water_in": water,
            "t_water_out": water + 0.2,
            "t_air": true["t_air"],
            "wind": true["wind"],
            "t_sky": (true["longwave"] / SIGMA) ** 0.25,
            "reference": true["irradiance"],
            "truth": true["irradiance"],
            "humidity": true["humidity"],
        }
    )
    times = pd.date_range(START + pd.Timedelta(minutes=1), periods=len(table), freq="min")
    return table.set_axis(times.rename("time")), true, random


def physical(days=8, seed=0):
    """A gauge with physics of its own, by the minute. `truth` is the flux that really fell."""
    table, true, random = _table(days, seed)
    gauge = instruments.SimulatedGauge.drawn(np.random.default_rng(1))
    felt = gauge.channels(true, table["t_water_in"].to_numpy(), random).set_axis(table.index)
    table["gauge_flux"] = felt.pop("gauge_mv") * gauge.sensitivity
    table["reference"] += random.normal(0, 0.5, len(table))
    return table.assign(**felt)


def exact(days=8, seed=0, slow_noise=0.0):
    """A gauge that obeys Eq. 9 with the paper's coefficients, for tests that need true ones."""
    table, _, random = _table(days, seed)
    losses = eq9(PAPER, 0, table["t_water_in"] + 0.1, table["t_air"], table["wind"], table["t_sky"])
    table["gauge_flux"] = (table["truth"] - losses) / PAPER[0]
    table["reference"] += slow_noise * weather.wander(random, len(table), 180)
    table["reference"] += random.normal(0, 0.5, len(table))
    return table


def series(table, **more):
    return Series(table=table.drop(columns=["truth", "humidity"], errors="ignore"), **more)


@functools.cache
def _fitted():
    return fit(series(exact(6), sensitivity=SENSITIVITY)).calibration


def calibration(**changes):
    """A good calibration, near the paper's."""
    return _fitted().model_copy(update=changes)


def write_csv(table, path, drop=()):
    """As a logger would, with no zone."""
    columns = {
        "HFS (mV)": table["gauge_flux"] / SENSITIVITY,
        "GHI (W/m2)": table["reference"],
        "Tw_in (K)": table["t_water_in"],
        "Tw_out (K)": table["t_water_out"],
        "Tair (K)": table["t_air"],
        "Wind (m/s)": table["wind"],
        "Tsky (K)": table["t_sky"],
        "RH (%)": table["humidity"],
    }
    pd.DataFrame(columns).drop(columns=list(drop)).tz_localize(None).round(6).to_csv(path)
    return path
