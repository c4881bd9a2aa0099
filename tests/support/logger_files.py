"""One short campaign, and the means to write it as different loggers and people would."""

import numpy as np
import pandas as pd

from fluxgauge.readers.options import ReadOptions
from fluxgauge.readers.series import read_series

SIGMA = 5.670374419e-8
COEFFICIENTS = ("--coefficients", "1.07,8.6,3.1,5.67e-8")
ROWS = 24
TIMES = pd.date_range("2024-06-03 22:10", periods=ROWS, freq="10min")  # over midnight
_STEP = np.arange(ROWS)
VALUES = {
    "gauge_flux": 1250.5 - 60.25 * _STEP,
    "reference": 1100.25 - 47.5 * _STEP,
    "t_water_in": 24.5 + _STEP / 4,
    "t_water_out": 24.75 + _STEP / 4,
    "t_air": 21.25 - _STEP / 2,
    "wind": 1.5 + _STEP / 4,
    "longwave": 330.5 + _STEP,
}
NAMES = ["TIMESTAMP", "HFS_Avg", "PSP_Avg", "Tw_in", "Tw_out", "AirT_Avg", "WS_Avg", "LW_in"]
UNITS = ["TS", "W/m²", "W/m²", "°C", "°C", "°C", "m/s", "W/m²"]
HEADINGS = ["time", *(f"{n} [{u}]" for n, u in zip(NAMES[1:], UNITS[1:], strict=True))]


def rows(time_format="%Y-%m-%d %H:%M:%S", **changed):
    """The campaign as rows of text. `time_format` may be a function that gives a row's cells."""
    spell = time_format if callable(time_format) else lambda time: [time.strftime(time_format)]
    columns = VALUES | changed
    return [
        [*map(str, spell(time)), *(f"{values[at]:.10g}" for values in columns.values())]
        for at, time in enumerate(TIMES)
    ]


def joined(table, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in table)


def csv_text(headings=HEADINGS, time_format="%Y-%m-%d %H:%M:%S", delimiter=",", **changed):
    return joined([headings, *rows(time_format, **changed)], delimiter)


def toa5_text(units=UNITS, data=None):
    environment = ["TOA5", "Roof", "CR1000", "1", "CR1000.Std.32", "CPU:hfs.CR1", "2", "Flux"]
    header = [environment, NAMES, units, ["", *["Avg"] * 7]]
    body = [[f'"{time}"', *rest] for time, *rest in (rows() if data is None else data)]
    return joined([[f'"{cell}"' for cell in row] for row in header] + body)


def frame():
    return pd.DataFrame(dict(zip(HEADINGS, [TIMES, *VALUES.values()], strict=True)))


def expected():
    table = pd.DataFrame(VALUES, index=TIMES)
    table[["t_water_in", "t_water_out", "t_air"]] += 273.15
    table["t_sky"] = (table.pop("longwave") / SIGMA) ** 0.25
    return table


def assert_reads_true(paths, want=None, **options):
    series = read_series(paths, ReadOptions(**options))
    want = expected() if want is None else want
    assert list(series.table.index) == list(want.index)
    np.testing.assert_allclose(series.table[want.columns], want, rtol=1e-6)
    return series


def sparse(path, start, size):
    with open(path, "wb") as file:
        file.write(start)
        file.truncate(size)
