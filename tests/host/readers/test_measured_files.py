"""Other people's files, with the right answers that their sources give."""

import numpy as np
import pandas as pd
import pytest

from fluxgauge.readers.formats import registry
from fluxgauge.readers.options import ReadOptions
from fluxgauge.readers.series import read_quantities
from fluxgauge_protocol import equations
from support.logger_files import COEFFICIENTS, SIGMA

TWINS = [
    ("23313_Site4_300Sec5.dat", "TOA5_23313_Site4_300Sec5.dat", 288),
    ("TOB1_full27.dat", "TOA5_TOB1_full27_2026_02_19_0946.dat", 61),
    ("TOB3_long19.dat", "TOA5_TOB3_long19_2026_02_19_0946.dat", 199),
]
ROWS = {
    **{f"campbell/{name}": rows for *names, rows in TWINS for name in names},
    "campbell/6_7_oct.dat": 568,
    "campbell/GCREW_MET_GCREW_MET_15min_20230322020009.dat": 1344,
    "campbell/Site 56_Hourly.dat": 94,
    "campbell/test_raw_SlimTableMem1.txt": 1151,
    "weather/bondville-2005-08": 14_880,
    "weather/surfrad": 5 * 1440,
    "weather/dtu_2024_06.csv": 30 * 1440,
}


@pytest.mark.parametrize("name", ROWS)
def test_each_file_reads_with_all_its_rows(shared, cli, name):
    found = cli("inspect", shared / name, "--json").json
    assert (found["rows"], found["dropped"]) == (ROWS[name], {})
    assert found["start"] < found["end"]


@pytest.mark.parametrize(("binary", "twin", "rows"), TWINS)
def test_each_binary_file_equals_its_twin(shared, binary, twin, rows):
    table = registry.read(shared / "campbell" / binary)
    text = pd.read_csv(shared / "campbell" / twin, skiprows=[0, 2, 3], na_values="NAN")
    assert [column.name for column in table.columns] == list(text.columns)
    assert len(table.lines) == rows
    for column in table.columns:
        if column.is_number:
            # The twins show six or seven digits.
            np.testing.assert_allclose(column.values, text[column.name], rtol=1e-5)
        else:
            times = pd.to_datetime(text[column.name], format="ISO8601")
            np.testing.assert_array_equal(column.values, times)


def test_one_day_of_day_first_dates_asks_alone_and_follows_its_neighbour(shared, cli):
    one, two = shared / "campbell/6_oct.dat", shared / "campbell/6_7_oct.dat"
    assert "--dayfirst" in cli("inspect", one, ok=False).err
    assert cli("inspect", one, "--dayfirst", "--json").json["rows"] == 280
    both = cli("inspect", one, two, "--json").json
    assert (both["rows"], both["start"]) == (568, "2011-10-06T00:40:00")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("campbell/WX_data.dat", "mixed-array"),
        ("campbell/OverWinter.DEF", "Short Cut wiring"),
        ("weather/midc_raw_short_header_20191115.txt", "header is shorter"),
    ],
)
def test_a_file_that_is_not_read_has_its_cause_named(shared, cli, name, cause):
    assert cause in cli("inspect", shared / name, ok=False).err


def test_the_impossible_longwave_of_a_real_station_is_caught(shared):
    series = read_quantities(shared / "weather/dtu_2024_06.csv", ReadOptions(), ["sky"])
    assert "(16 in all)" in " ".join(series.notes)


@pytest.mark.parametrize(
    ("name", "dome_factor", "case_factor"),
    [("C1.b1.20040101", 4.0, 1.0), ("E13.b1.20190101", 2.3, 1.0079)],
)
def test_eq_8_reproduces_a_real_pyrgeometers_longwave(
    shared, cli, tmp_path, name, dome_factor, case_factor
):
    from scipy.io import netcdf_file

    signals = ("netir", "shaded_case_temp", "shaded_dome_temp", "hemisp_shaded")
    with netcdf_file(shared / f"pyrgeometer/sgpsirs{name}.000000.cdf", mmap=False) as file:
        net, case, dome, longwave = (
            file.variables["inst_" * ("temp" in s) + f"down_long_{s}"][:].astype(float)
            for s in signals
        )
    # One station scales the case's emission, which Eq. 8 does not. That goes into the net signal.
    net += (case_factor - 1) * SIGMA * case**4
    logged = {"PIR_net [W/m2]": net, "PIR_case [K]": case, "PIR_dome [K]": dome}
    others = {"HFS [W/m2]": 0, "Tw [C]": 20, "Ta [C]": 20, "WS [m/s]": 1}
    times = pd.date_range("2004-01-01", periods=len(net), freq="min", name="time")
    pd.DataFrame(logged | others, index=times).to_csv(tmp_path / "in.csv")
    options = ("--dome-factor", dome_factor, "-o", tmp_path / "out.csv")
    cli("correct", tmp_path / "in.csv", *COEFFICIENTS, *options)

    by_command = pd.read_csv(tmp_path / "out.csv")["t_sky"].to_numpy()
    for t_sky in (by_command, equations.sky_temperature(net, case, dome, dome_factor)):
        assert np.sqrt(np.mean((SIGMA * t_sky**4 - longwave) ** 2)) < 0.1
