"""Campaigns from another simulator, and real instruments that obey the same energy balance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fluxgauge import correct, fit, read_series
from support import campaigns
from support.campaigns import SIGMA
from support.trials import daylight_rmse

BONDVILLE = ("--latitude", 40.052, "--longitude", -88.373, "--utc-offset", -6)
TRUE_GAIN = 1.080


def played(shared, cli, folder, name, *options):
    files = [
        shared / "faults" / "campaigns" / f"{name}-{part}.parquet" for part in ("fit", "later")
    ]
    saved, out = folder / "cal.json", folder / "flux.csv"
    result = cli("fit", files[0], "--sensitivity", 923.73, *options, "-o", saved, "--json").json
    cli("correct", files[1], "--calibration", saved, "-o", out)
    rows = pd.read_csv(out, index_col="time", parse_dates=True)
    rows["truth"] = pd.read_parquet(files[1])["truth"].to_numpy()
    gain = (result["extended"] or result)["coefficients"][0]
    return (
        result,
        gain / TRUE_GAIN - 1,
        daylight_rmse(rows["flux"], rows["truth"]),
        covered(rows, rows["truth"]),
    )


def covered(corrected, truth):
    day = (truth > 50) & corrected["flux"].notna()
    return ((corrected["flux"] - truth).abs() <= 2 * corrected["flux_u"])[day].mean()


# What least squares leaves that knows the fault, with a centred difference for the chiller's rate.
@pytest.mark.parametrize(
    ("name", "informed"),
    [("offsets", 2.1), ("chiller", 2.7), ("recoat", 2.1), ("summer_time", 2.2)],
)
def test_a_fault_that_can_be_corrected_is(shared, cli, tmp_path, name, informed):
    _, gain_error, rmse, share = played(shared, cli, tmp_path, name)
    assert rmse <= 1.3 * informed + 0.5 and abs(gain_error) < 0.01 and share > 0.95


@pytest.mark.parametrize(("name", "named"), [("tilt", "2.9° north"), ("grazing", "b0 = 0.04")])
def test_geometry_is_named_and_kept_out_of_the_gain(shared, cli, tmp_path, name, named):
    result, gain_error, _, share = played(shared, cli, tmp_path, name, *BONDVILLE)
    assert named in result["warnings"][0] and abs(gain_error) < 0.01 and share > 0.9


def test_dust_is_named_and_covered(shared, cli, tmp_path):
    result, _, _, share = played(shared, cli, tmp_path, "dust")
    assert result["changes"][0]["size"] == pytest.approx(-0.003, rel=0.1) and share > 0.95


def least_squares_flux(fitted, later):
    def terms(rows):
        water = (rows["t_water_in"] + rows["t_water_out"]) / 2
        inputs = rows["gauge_flux"], water, rows["t_air"], rows["wind"], rows["t_sky"]
        return pd.concat(
            [campaigns.eq9(unit, *inputs) for unit in np.diag([1, 1, 1, SIGMA])], axis=1
        )

    tens = terms(fitted).assign(reference=fitted["reference"]).resample("10min").mean().dropna()
    return terms(later) @ np.linalg.lstsq(tens.iloc[:, :4], tens["reference"])[0]


def splits(folder, name):
    if name != "pvt":
        return [[read_series(folder / f"{name}-{part}.csv") for part in ("fit", "later")]]
    whole = read_series(folder / "pvt.csv")
    dates = whole.table.index.date
    return [
        [replace(whole, table=whole.table[rows]) for rows in (dates != day, dates == day)]
        for day in np.unique(dates)
    ]


@pytest.mark.parametrize("name", ["psp", "collector", "pvt"])
def test_a_real_instrument_does_as_well_as_by_least_squares_with_an_honest_uncertainty(
    shared, name
):
    parts = []
    for fitted, later in splits(shared / "instruments", name):
        calibration = fit(fitted).calibration
        assert calibration.clock_offset_s == 0
        assert not [reason for reason in calibration.excluded if "stuck" in reason]
        assert calibration.excluded.get("low flow", 0) < 0.03 * len(fitted.table)
        plain = least_squares_flux(fitted.table, later.table)
        parts.append(
            correct(later, calibration).assign(
                plain=plain, truth=later.table["reference"], raw=later.table["gauge_flux"]
            )
        )
    rows = pd.concat(parts)
    raw, plain, ours = (
        daylight_rmse(rows[column], rows["truth"]) for column in ("raw", "plain", "flux")
    )
    print(
        f"{name}: {raw:.1f} raw, {plain:.1f} plain, {ours:.1f} ours, "
        f"{covered(rows, rows['truth']):.1%} covered"
    )
    assert ours <= 1.1 * plain and covered(rows, rows["truth"]) >= 0.85
