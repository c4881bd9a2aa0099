"""`fluxgauge fit` on a year of 10 s TOA5, beside the script that a user would write instead."""

import json
import sys

from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge

SENSITIVITY = 923.73
TRUE = (1.07, 8.6, 3.1, 5.67e-8)
SIGMA = 5.670374419e-8
ROWS_A_DAY = 8640
HEADER = b"""\
"TOA5","Roof","CR1000","0","CR1000.Std.32","CPU:hfs.CR1","0","Flux"
"TIMESTAMP","RECORD","HFS_mV_Avg","PSP_Avg","Tw_in_Avg","Tw_out_Avg","AirTC_Avg","WS_ms_Avg",\
"PIR_net_Avg","PIR_case_Avg","PIR_dome_Avg"
"TS","RN","mV","W/m^2","Deg C","Deg C","Deg C","meters/second","W/m^2","K","K"
"","","Avg","Avg","Avg","Avg","Avg","Avg","Avg","Avg","Avg"
"""
PEER = f"""
import json, sys
import pandas as pd
import statsmodels.api as sm

rows = pd.read_csv(
    sys.argv[1], skiprows=[0, 2, 3], na_values=["NAN"], index_col="TIMESTAMP",
    parse_dates=["TIMESTAMP"], date_format="%Y-%m-%d %H:%M:%S",
)
m = rows.resample("10min", closed="right", label="right").mean().dropna()
water = (m.Tw_in_Avg + m.Tw_out_Avg) / 2 + 273.15
above_air = water - (m.AirTC_Avg + 273.15)
case, dome = m.PIR_case_Avg**4, m.PIR_dome_Avg**4
sky = m.PIR_net_Avg / {SIGMA} + case - 4 * (dome - case)
terms = [m.HFS_mV_Avg * {SENSITIVITY}, above_air, m.WS_ms_Avg * above_air, water**4 - sky]
result = sm.OLS(m.PSP_Avg, pd.concat(terms, axis=1)).fit()
intervals = result.conf_int().values.tolist()
print(json.dumps({{"coefficients": list(result.params), "intervals": intervals}}))
"""


def write_campaign(path, days):
    """Weather with clouds, a gauge that obeys Eq. 9 but for noise, shadows and missing values."""
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(7)
    day = np.arange(1, days * ROWS_A_DAY + 1) / ROWS_A_DAY

    def wander(hours):
        knots = np.arange(0, days + 1, hours / 24)
        return np.interp(day, knots, random.normal(size=len(knots)))

    def noisy(values, size, digits):
        return np.round(values + random.normal(0, size, len(day)), digits)

    sun = np.clip(-np.cos(2 * np.pi * day), 0, 1)
    cloud = np.clip(0.2 + 0.4 * wander(20) + 0.15 * wander(0.3), 0, 0.9)
    flux = 1000 * sun * (1 - cloud)
    air = 291 + 6 * sun + 3 * wander(30)
    water = 298 + 3 * wander(12)
    wind = np.abs(2.5 + 1.5 * wander(3))
    sky = air - 22 * (1 - cloud)
    losses = (TRUE[1] + TRUE[2] * wind) * (water - air) + TRUE[3] * (water**4 - sky**4)
    shadow = np.abs(day % 1 - 0.35) < 2 / 1440  # a mast shades the gauge for four minutes a day
    case, dome = air + 0.5, air + 0.2
    columns = [
        np.arange(len(day)),
        noisy((np.where(shadow, 0.3, 1) * flux - losses) / TRUE[0] / SENSITIVITY, 0.003, 5),
        noisy(flux, 1.5, 1),
        *(noisy(t - 273.15, 0.02, 2) for t in (water - 0.1, water + 0.1, air)),
        np.abs(noisy(wind, 0.05, 2)),
        noisy(SIGMA * (sky**4 - case**4 + 4 * (dome**4 - case**4)), 0.3, 2),
        *(noisy(t, 0.02, 2) for t in (case, dome)),
    ]
    columns[1][random.integers(0, len(day), days)] = np.nan
    times = pd.date_range("2023-01-01 00:00:10", periods=len(day), freq="10s").astype(str)
    line = '"%s",%d' + ",%g" * 9 + "\r\n"
    with open(path, "wb") as file:
        file.write(HEADER.replace(b"\n", b"\r\n"))
        for at in range(0, len(day), ROWS_A_DAY):
            rows = zip(*(c[at : at + ROWS_A_DAY].tolist() for c in (times, *columns)), strict=True)
            file.write("".join(line % row for row in rows).replace("nan", '"NAN"').encode())


def fit_command(path):
    return *FLUXGAUGE, "fit", path, "--sensitivity", SENSITIVITY, "-o", f"{path}.json", "--json"


def main(folder):
    path = folder / "year.dat"
    apart(write_campaign, path, 365)
    peer = sys.executable, "-c", PEER, path
    ours, theirs = in_turn({"fluxgauge fit": fit_command(path), "pandas and statsmodels": peer})
    for run in (ours, theirs):
        found = json.loads(run.printed)["coefficients"]
        assert all(abs(c / true - 1) < 0.02 for c, true in zip(found, TRUE, strict=True)), found
    judge("time over the peer's", ours.seconds / theirs.seconds, at_most=0.5)
    judge("peak memory over the peer's", ours.mib / theirs.mib, at_most=0.5)
