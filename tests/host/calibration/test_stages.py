"""The stages of a fit after screening, and the lines of its budget."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fluxgauge import fit
from fluxgauge.calibration import pipeline
from fluxgauge.calibration.comparison import compare
from fluxgauge.calibration.model import geometry, scatter, uncertainty
from fluxgauge.calibration.preparation.clock import Clock
from fluxgauge.calibration.settings import FitSettings
from support import campaigns, trials
from support.campaigns import series


def test_no_stage_changes_its_arguments(monkeypatch):
    def contents(value):
        if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
            return pd.DataFrame(value).to_numpy().tobytes()
        if fields := getattr(value, "__dataclass_fields__", None):
            assert value.__dataclass_params__.frozen
            return [contents(getattr(value, name)) for name in fields]
        return pickle.dumps(value)

    def watched(stage):
        def run(*arguments):
            before, result = [contents(each) for each in arguments], stage(*arguments)
            assert [contents(each) for each in arguments] == before, stage.__name__
            ran.append(stage)
            return result

        return run

    ran, names = [], {*pipeline.calibrate.__code__.co_names, *pipeline.prepare.__code__.co_names}
    stages = [name for name in names if hasattr(pipeline, name)]
    for name in stages:
        monkeypatch.setattr(pipeline, name, watched(getattr(pipeline, name)))
    rows = trials.campaign(["recoat", "summer_time"], 0, days=12).fitted
    pipeline.calibrate(
        series(rows), FitSettings(position=(24.4, 0), tilt=30, azimuth=180, changed="reference")
    )
    assert len(ran) == len(stages) > 12


def test_a_day_that_stands_apart_is_left_out_and_is_no_step():
    rows = campaigns.exact(9)
    rows.loc["2025-03-24", "reference"] *= 0.95
    fitted = fit(series(rows))
    assert set(fitted.flags.index[fitted.flags["odd_day"]].day) <= {24, 25}
    assert fitted.calibration.excluded["a day unlike those around it"] > 1300
    assert not fitted.calibration.changes


def test_a_tilt_that_the_fit_only_half_saw_counts_two_and_a_half_times():
    """With all the geometry's terms, c0 is 2% higher, and is known exactly."""
    folds = SimpleNamespace(
        labels=range(10),
        fit=lambda names: np.array([1.02, 0, 0, 0] if len(names) == 4 else [1.0, 0.01]),
        covariance=lambda names: np.zeros((4, 4)),
    )
    regression = SimpleNamespace(
        observed=np.full(9, 1000.0),
        terms=SimpleNamespace(sun=True),
        names=["gauge_flux", "tilt_east"],
        folds=folds,
    )
    assert uncertainty.geometry_u(regression) == pytest.approx(0.05)


def test_an_unchecked_tilt_is_what_two_degrees_do_to_the_direct_light():
    at_45_degrees = np.full(9, 1098 * math.sqrt(0.5) - 60)
    expected = 0.8 * (math.cos(math.radians(44)) - math.cos(math.radians(46))) / math.sqrt(0.5)
    assert geometry.unchecked_tilt_u(at_45_degrees) == pytest.approx(expected, rel=0.01)


def test_the_scatter_has_a_fixed_part_and_one_that_grows_with_the_flux():
    flux = np.linspace(-1000, 1000, 40_000).clip(0)
    residuals = np.random.default_rng(0).normal(0, np.hypot(3, 0.01 * flux))
    fixed, relative = scatter.fixed_and_relative(residuals, flux)
    assert (fixed, relative) == pytest.approx((3 * 1.085, 0.01 * 1.085), rel=0.05)  # 97% is 2.17σ


@pytest.mark.parametrize(("tilt", "azimuth"), [(90, 180), (115, 100), (30, 270)])
def test_the_sun_meets_a_plane_as_pvlib_says(tilt, azimuth):
    import pvlib

    times = pd.date_range("2025-03-20 07:00Z", periods=10, freq="h")
    table = pd.DataFrame({"reference": 300.0}, (times + pd.Timedelta("30min")).as_unit("ms").asi8)
    sun = pvlib.solarposition.get_solarposition(times, 37, 0)
    expected = pvlib.irradiance.aoi_projection(
        tilt, azimuth, sun["apparent_zenith"], sun["azimuth"]
    )
    found = geometry.Sun(37, 0, Clock(), tilt, azimuth).sunlight(table).along_axes[:, 2]
    np.testing.assert_allclose(found, expected, atol=0.002)


def test_the_budgets_lines_add_up_to_what_a_node_is_sent():
    calibration = trials.campaign([], 0, dust_per_day=0.003).fit()
    relative, extrapolated = calibration.budget.relative, calibration.budget.extrapolated
    assert relative["trend"] == pytest.approx(0.003 * 30 / 2, rel=0.2)
    assert relative["reference"] == pytest.approx(0.01118)
    assert math.hypot(*relative.values()) == pytest.approx(calibration.running.u_relative, rel=1e-3)
    assert math.hypot(*extrapolated.values()) == pytest.approx(calibration.u_extrapolated, rel=1e-3)


def test_the_science_names_no_option():
    import re
    from pathlib import Path

    sources = Path(pipeline.__file__).parent.rglob("*.py")
    assert [
        path.name for path in sources if re.search(r"--[a-z]{2}", path.read_text("utf-8"))
    ] == []


def test_a_calibration_from_a_file_with_no_dates_can_be_compared():
    """Its times count from 1970, so after twelve days their milliseconds look like seconds."""
    rows = campaigns.exact(13)
    undated = series(rows.set_axis(pd.Timestamp(0) + (rows.index - rows.index[0])))
    assert compare(fit(undated).calibration, None, undated).candidate < 2
