"""`fluxgauge fit` on a year of 10 s TOA5, beside the scripts that a user would write instead."""

import json
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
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


POLARS = f"""
import json, sys
import numpy as np
import polars as pl

rows = pl.scan_csv(sys.argv[1], skip_rows=1, skip_rows_after_header=2, null_values="NAN")
time = pl.col("TIMESTAMP").str.to_datetime("%Y-%m-%d %H:%M:%S").dt.truncate("10m")
m = rows.drop("RECORD").group_by(time).mean().drop_nulls().collect()
m = {{name: m[name].to_numpy() for name in m.columns}}
water = (m["Tw_in_Avg"] + m["Tw_out_Avg"]) / 2 + 273.15
above_air = water - (m["AirTC_Avg"] + 273.15)
case, dome = m["PIR_case_Avg"] ** 4, m["PIR_dome_Avg"] ** 4
sky = m["PIR_net_Avg"] / {SIGMA} + case - 4 * (dome - case)
terms = [m["HFS_mV_Avg"] * {SENSITIVITY}, above_air, m["WS_ms_Avg"] * above_air, water**4 - sky]
scale = np.abs(terms).max(axis=1)
found = np.linalg.lstsq(np.transpose(terms) / scale, m["PSP_Avg"])[0] / scale
print(json.dumps({{"coefficients": list(found)}}))
"""


def write_campaign(path, days):
    """Generated clouds, and a gauge that obeys Eq. 9 but for noise, shadows and gaps."""
    import numpy as np

    random = np.random.default_rng(7)
    day = np.arange(1, days * ROWS_A_DAY + 1) / ROWS_A_DAY

    def wander(hours):
        knots = np.arange(0, days + 1, hours / 24)
        return np.interp(day, knots, random.normal(size=len(knots)))

    def noisy(values, size):
        return values + random.normal(0, size, len(day))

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
        noisy((np.where(shadow, 0.3, 1) * flux - losses) / TRUE[0] / SENSITIVITY, 0.003),
        noisy(flux, 1.5),
        *(noisy(t - 273.15, 0.02) for t in (water - 0.1, water + 0.1, air)),
        np.abs(noisy(wind, 0.05)),
        noisy(SIGMA * (sky**4 - case**4 + 4 * (dome**4 - case**4)), 0.3),
        *(noisy(t, 0.02) for t in (case, dome)),
    ]
    columns[1][random.integers(0, len(day), days)] = np.nan
    write_toa5(path, columns)


def write_measured_campaign(path, days):
    """A gauge with physics of its own, under a month of Bondville's weather that repeats."""
    import numpy as np
    import pandas as pd

    from support import trials

    sky = trials.measured_skies(SHARED)[0]
    sky = replace(sky, table=pd.concat([sky.table] * 13, ignore_index=True))
    rows, random = trials.campaign([], 0, sky, days).fitted, np.random.default_rng(7)
    minutes, air = np.arange(days * ROWS_A_DAY) / 6, rows["t_air"]
    by_minute = [
        (rows["gauge_flux"] / SENSITIVITY, 0.001),
        (rows["reference"], 0.5),
        *((rows[name] - 273.15, 0.02) for name in ("t_water_in", "t_water_out", "t_air")),
        (rows["wind"] + 0.2, 0.03),
        (SIGMA * (rows["t_sky"] ** 4 - air**4), 0.3),
        *[(air, 0.02)] * 2,
    ]
    columns = [
        np.interp(minutes, np.arange(len(rows)), values) + random.normal(0, noise, len(minutes))
        for values, noise in by_minute
    ]
    write_toa5(path, [np.arange(len(minutes)), *columns])


def write_toa5(path, columns):
    """Means have the seven digits of a logger's IEEE4. The logger is off for an hour each week."""
    import pandas as pd

    times = pd.date_range("2023-01-01 00:00:10", periods=len(columns[0]), freq="10s").astype(str)
    line = '"%s",%d' + ",%.7g" * 9 + "\r\n"
    with open(path, "wb") as file:
        file.write(HEADER.replace(b"\n", b"\r\n"))
        for at in range(0, len(columns[0]), ROWS_A_DAY):
            rows = zip(*(c[at : at + ROWS_A_DAY].tolist() for c in (times, *columns)), strict=True)
            rows = list(rows)[360 * (at % (7 * ROWS_A_DAY) == 3 * ROWS_A_DAY) :]
            file.write("".join(line % row for row in rows).replace("nan", '"NAN"').encode())


def fit_command(path):
    return *FLUXGAUGE, "fit", path, "--sensitivity", SENSITIVITY, "-o", f"{path}.json", "--json"


def main(folder):
    path = folder / "year.dat"
    apart(write_campaign, path, 365)
    peers = {"pandas and statsmodels": PEER, "Polars": POLARS}
    commands = {name: (sys.executable, "-c", script, path) for name, script in peers.items()}
    runs = ours, pandas, polars = in_turn({"fluxgauge fit": fit_command(path)} | commands)
    for run in runs:
        found = json.loads(run.printed)["coefficients"]
        assert all(abs(c / true - 1) < 0.02 for c, true in zip(found, TRUE, strict=True)), found
    judge("time over that of pandas", ours.seconds / pandas.seconds, at_most=0.5)
    judge("time over that of Polars", ours.seconds / polars.seconds, at_most=1)
    judge("peak memory over that of pandas", ours.mib / pandas.mib, at_most=0.4)

    if SHARED.is_dir():
        apart(write_measured_campaign, path, 365)
        peer = "pandas and statsmodels"
        ours, pandas = in_turn({"on measured weather": fit_command(path), peer: commands[peer]})
        assert json.loads(ours.printed)["rmse"]["test"] < 10
        judge("time over that of pandas", ours.seconds / pandas.seconds, at_most=0.5)
        judge("peak memory over that of pandas", ours.mib / pandas.mib, at_most=0.4)
