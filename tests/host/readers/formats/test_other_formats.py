"""One campaign, written as LabVIEW, netCDF, the networks, InfluxDB and archives hold it."""

import bz2
import gzip
import lzma
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import netcdf_file

from fluxgauge.errors import InputError
from fluxgauge.readers import limits
from fluxgauge.readers.inspection import inspect_files
from fluxgauge.readers.series import read_series
from support.logger_files import (
    HEADINGS,
    NAMES,
    ROWS,
    TIMES,
    UNITS,
    VALUES,
    assert_reads_true,
    csv_text,
    expected,
    joined,
    rows,
    toa5_text,
)

IN_UTC = expected().tz_localize("UTC")
CHANNELS = list(zip(NAMES[1:], UNITS[1:], VALUES.values(), strict=True))


def means(path):
    return {c.role: c.mean for c in inspect_files(path).columns if c.role and c.mean is not None}


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file_reads_as_the_plain_one(save, pack, monkeypatch):
    path = save(pack(toa5_text().encode()))
    assert_reads_true(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1500)
    with pytest.raises(InputError, match="unpacked"):
        read_series(path)


def test_a_zip_archive_reads_as_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("../a.dat", toa5_text(data=rows()[:15]))
        archive.writestr("june/b.dat.gz", gzip.compress(toa5_text(data=rows()[10:]).encode()))
        archive.writestr("notes.txt", "It rained.")
    notes = assert_reads_true(tmp_path / "logs.zip").notes
    assert any("logs.zip [notes.txt]" in note for note in notes)


@pytest.mark.parametrize(("x_columns", "mark"), [("No", "."), ("One", ","), ("Multi", ".")])
def test_lvm_takes_each_segments_own_start(save, x_columns, mark):
    def spread(cells, x=""):
        wide = x_columns == "Multi"
        return [part for cell in cells for part in (cell, x)][:-1] if wide else list(cells)

    lines = [["LabVIEW Measurement", ""], ["X_Columns", x_columns], ["***End_of_Header***"]]
    for part in (slice(0, 10), slice(10, None)):
        start = TIMES[part][0]
        lines += [[], ["Date", *spread([f"{start:%Y/%m/%d}"] * 7)]]
        lines += [["Time", *spread([f"{start:%H:%M:%S}{mark}000"] * 7)]]
        lines += [["Y_Unit_Label", *spread(UNITS[1:])], ["Delta_X", *spread([f"600{mark}0"] * 7)]]
        lines += [["***End_of_Header***"], ["X_Value", *spread(NAMES[1:], "X_Value"), "Comment"]]
        for at, (_, *cells) in enumerate(rows()[part]):
            x = "" if x_columns == "No" else str(600 * at)
            lines.append([x, *spread([cell.replace(".", mark) for cell in cells], x)])
    assert_reads_true(save(joined(lines, "\t")))


def test_tdms_takes_its_times_and_units_from_the_waveform(tmp_path):
    facts = {"wf_start_time": TIMES[0].to_datetime64(), "wf_increment": 600.0}
    with TdmsWriter(tmp_path / "run.tdms") as file:
        file.write_segment(
            [ChannelObject("roof", n, v, facts | {"unit_string": u}) for n, u, v in CHANNELS]
        )
    assert_reads_true(tmp_path / "run.tdms", IN_UTC)


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_follows_the_cf_conventions(tmp_path, version):
    starts = np.arange(ROWS) * 10.0
    variables = {name: (values, {"units": unit}) for name, unit, values in CHANNELS[:-2]}
    packed = np.append((VALUES["wind"][:-1] - 1) * 4, -32767).astype(np.int16)
    facts = {"scale_factor": 0.25, "add_offset": 1.0, "_FillValue": np.int16(-32767)}
    variables["sfcWind"] = packed, facts | {"units": "m s-1", "standard_name": "wind_speed"}
    sky = {"units": "W m-2", "standard_name": "surface_downwelling_longwave_flux_in_air"}
    variables["rlds"] = VALUES["longwave"], sky
    variables["time"] = starts, {"units": "minutes since 2024-06-03 16:00:00 -6:00", "bounds": "b"}
    variables["b"] = np.column_stack([starts, starts + 10]), {}
    with (netcdf_file if version == 3 else h5py.File)(tmp_path / "run.nc", "w") as file:
        for name, size in (("time", ROWS), ("two", 2)) if version == 3 else ():
            file.createDimension(name, size)
        for name, (values, attributes) in variables.items():
            if version == 4:
                file.create_dataset(name, data=values).attrs.update(attributes)
                continue
            variable = file.createVariable(name, values.dtype, ("time", "two")[: values.ndim])
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value.encode() if isinstance(value, str) else value)
    assert_reads_true(tmp_path / "run.nc", IN_UTC.assign(wind=[*VALUES["wind"][:-1], np.nan]))


def test_bsrn_gives_the_end_of_each_minute(save):
    lines = [
        "*U0001",
        " 21  6 2016  1",
        "*U0004",
        " -1 -1 -1",
        " 13  2",
        "A field",
        *["X" * 60] * 2,
    ]
    lines += [" 136.815 186.944  491 06610", " -1 -1 -1", "   0  1  -1 -1", "*U0100"]
    for minute, ghi in ((600, 800), (601, -999), (602, 700)):
        lines += [f"  2 {minute:4}   {ghi:4}   1.0  790  810    900   1.0  890  910"]
        lines += ["            100   1.0   90  110    330   0.1  329  331     21.5  40.0  960"]
    path = save("\n".join(lines) + "\n")
    assert inspect_files(path).start == "2016-06-02T10:01:00+00:00"
    assert means(path) == {"reference": 750, "longwave": 330, "t_air": 21.5, "humidity": 40}


def test_solrad_is_known_by_its_content_and_its_flags_are_obeyed(save):
    def line(minute, ghi, flag):
        pairs = [(ghi, flag), *[(1, 0)] * 4, (310, 0), (280, 0), (280, 0)]
        values = "".join(f" {value:7.1f} {bad}" for value, bad in pairs) + f" {0.1:9.3f}" * 7
        return f" 2019  56  2 25 18 {minute:2} 18.000  50.00{values}\n"

    path = save(" Madison\n   43.07 -89.41 271 -6 version 1\n" + line(0, 500, 0) + line(1, 9, 1))
    assert means(path) == {"reference": 500, "longwave": 310}


def test_srml_is_in_pacific_standard_time(save):
    path = save(
        "94255\t2018\t1000\t0\t9300\t0\n1\t1200\t400\t12\t5\t12\n1\t1300\t-999\t99\t7\t12\n"
    )
    assert inspect_files(path).start == "2018-01-01T20:00:00+00:00"
    assert means(path) == {"reference": 400, "t_air": 6}


def test_a_row_for_each_field_becomes_a_column_for_each(save):
    long = [[name, row[0], row[at]] for at, name in enumerate(HEADINGS) if at for row in rows()]
    want = expected()
    want.loc[TIMES[3], "gauge_flux"] = np.nan
    assert_reads_true(save(joined([["Series", "Time", "Value"], *long[:3], *long[4:]], ";")), want)
    with pytest.raises(InputError, match="two values at this time"):
        read_series(save(joined([["Series", "Time", "Value"], *long, [*long[0][:2], "1"]], ";")))


@pytest.mark.parametrize("between", [",", "\t", ", "])
def test_units_in_cells_may_change_from_row_to_row(save, between):
    data = [[t, *(f"{c} {u}" for c, u in zip(r, UNITS[1:], strict=True))] for t, *r in rows()]
    data[0][1], data[5][6] = "1.2505 kW/m²", "calm"
    want = expected()
    want.loc[TIMES[5], "wind"] = np.nan
    assert '"calm"' in assert_reads_true(save(joined([NAMES, *data], between)), want).notes[0]


def test_names_on_two_rows_are_joined(save):
    upper = ["", "Heat", "Solar", "Water", "Water", "Air", "Wind", "LW"]
    lower = ["Time", "flux", "radiation", "inlet", "outlet", "temp", "speed", "in"]
    assert_reads_true(save(joined([upper, lower, ["", *UNITS[1:]], *rows()])))


def test_a_lone_f_beside_celsius_is_a_question(save):
    path = save(csv_text([*HEADINGS[:5], "TA_F", *HEADINGS[6:]]))
    with pytest.raises(InputError, match="t_air=TA_F:degC"):
        read_series(path)


def test_a_time_of_day_that_cannot_be_read_is_never_midnight(save):
    text = csv_text(["Date", "Time", *HEADINGS[1:]], lambda t: [f"{t:%Y-%m-%d}", f"{t:%H uur %M}"])
    with pytest.raises(InputError, match="22 uur 10"):
        read_series(save(text))


def test_a_named_zone_undoes_summer_time(save):
    true = pd.date_range("2024-10-26 23:10Z", periods=ROWS, freq="10min")
    local = iter(true.tz_convert("Europe/Madrid"))
    path = save(csv_text(time_format=lambda _: [f"{next(local):%Y-%m-%d %H:%M}"]))
    assert_reads_true(path, expected().set_axis(true), timezone="Europe/Madrid")
    never = save(csv_text(time_format=lambda t: [t - pd.Timedelta(days=65, hours=-1)]), "b.csv")
    with pytest.raises(InputError, match="does not keep summer time"):
        assert_reads_true(never, timezone="Europe/Madrid")


def test_a_no_break_space_in_a_site_file_is_named(save, cli):
    path = save('name =\u00a0"roof"\n', "site.toml")
    assert "no-break space" in cli("status", "--site", path, ok=False).err


def test_inspect_draws_the_columns(save, cli, tmp_path):
    cli("inspect", save(toa5_text()), "--plot", tmp_path / "a.svg")
    assert "AirT_Avg [°C]: t_air" in (tmp_path / "a.svg").read_text("utf-8")
