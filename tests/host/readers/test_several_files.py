import hashlib

import numpy as np
import pandas as pd
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers.formats import surfrad
from fluxgauge.readers.series import read_series
from support.logger_files import (
    HEADINGS,
    ROWS,
    VALUES,
    assert_reads_true,
    csv_text,
    expected,
    frame,
    joined,
    rows,
    toa5_text,
)


def test_overlapping_downloads_count_once_in_any_order(save, cli):
    paths = [save(toa5_text(data=rows()[10:]), "a.dat"), save(toa5_text(data=rows()[:15]), "b.dat")]
    series = assert_reads_true(paths)
    assert series.dropped == {"also in another file": 5}
    assert [source.sha256 for source in series.sources] == [
        hashlib.sha256(path.read_bytes()).hexdigest() for path in paths
    ]
    assert cli("inspect", *paths, "--json").json["rows"] == ROWS


def test_a_later_download_fills_an_earlier_ones_gap(save):
    data = rows()
    data[4][1] = '"NAN"'
    assert_reads_true([save(toa5_text(data=data), "a.dat"), save(toa5_text(), "b.dat")])


def test_downloads_in_different_units_are_converted_before_they_are_joined(save):
    other = csv_text([h.replace("m/s", "km/h") for h in HEADINGS], wind=VALUES["wind"] * 3.6)
    assert_reads_true([save(toa5_text(data=rows()[:15]), "a.dat"), save(other)])


def test_an_hour_that_the_clock_repeats_survives_merging(save):
    again = [[time, "5", *rest] for time, _, *rest in rows()[:3]]
    parts = rows()[:3], rows()[:3] + again
    series = read_series([save(toa5_text(data=part), f"{len(part)}.dat") for part in parts])
    assert sorted(series.table["gauge_flux"]) == sorted([5, 5, 5, *VALUES["gauge_flux"][:3]])


def test_two_gauges_are_not_merged(save):
    other = csv_text(gauge_flux=VALUES["gauge_flux"] + 50)
    with pytest.raises(InputError, match="different gauges"):
        read_series([save(csv_text(), "a.csv"), save(other, "b.csv")])


def test_what_else_lies_in_a_folder_is_passed_over_with_a_note(save, tmp_path):
    save(toa5_text(), "june/flux.dat")
    others = {"empty.dat": toa5_text(data=[]), "notes.txt": "Wiped the dome.", "old.nc": b"CDF\x01"}
    for name, content in others.items():
        save(content, name)
    notes = " ".join(assert_reads_true(tmp_path).notes)
    assert all(name in notes for name in others)


def two_loggers(save, weather):
    gauge = save(frame().drop(columns=HEADINGS[6]).to_csv(index=False), "gauge.csv")
    return [save(weather.rename(HEADINGS[6]).to_csv(index_label="time"), "mast.csv"), gauge]


def test_a_faster_logger_is_averaged_over_each_row(save):
    minutes = pd.date_range("2024-06-03 22:01", periods=10 * ROWS, freq="min")
    gusty = np.repeat(VALUES["wind"], 10) + np.tile([1.0, -1.0], 5 * ROWS)
    assert_reads_true(two_loggers(save, pd.Series(gusty, minutes)))


def test_a_slower_loggers_value_holds_for_its_interval(save):
    hours = pd.Series([1.0, 2.0, 3.0, 4.0], pd.date_range("2024-06-03 23:00", periods=4, freq="h"))
    assert_reads_true(two_loggers(save, hours), expected().assign(wind=np.repeat(hours.values, 6)))


def test_another_logger_fills_gaps_in_the_weather_but_not_in_the_water(save):
    gauge, want = frame(), expected()
    gauge.iloc[5, [3, 4, 5]] = want.iloc[5, [2, 3]] = np.nan
    mast = frame().drop(columns=HEADINGS[1])
    paths = [save(t.to_csv(index=False), f"{t.shape[1]}.csv") for t in (gauge, mast)]
    (note,) = assert_reads_true(paths, want).notes
    assert "7.csv: gives t_air" in note


def test_loggers_in_different_zones_need_the_offset(save):
    utc = expected().tz_localize("Etc/GMT+6").tz_convert("UTC")
    paths = two_loggers(save, utc["wind"])
    with pytest.raises(InputError, match="--utc-offset"):
        read_series(paths)
    assert_reads_true(paths, utc, utc_offset=-6)


def test_loggers_that_never_ran_together_are_refused(save):
    with pytest.raises(InputError, match="do not overlap"):
        read_series(two_loggers(save, expected()["wind"].shift(freq="30D")))


def surfrad_day(flag=0):
    lines = [" Desert Rock", "   36.62 -116.02 1007 m version 1"]
    for minute in range(4):
        pairs = " ".join(
            f"{at + 10 * minute + 300 * (at == 4)}.5 {flag * (minute == 1)}" for at in range(20)
        )
        lines.append(f" 2024  48  2 17  0 {minute:2}  0.000  74.77  {pairs}")
    return "\n".join([*lines, ""])


def test_surfrad_has_its_roles_by_position_and_its_flags_obeyed(save, cli):
    found = cli("inspect", save(surfrad_day(flag=1), "dra24048.dat"), "--json").json
    assert (found["format"], found["start"]) == ("SURFRAD", "2024-02-17T00:00:00+00:00")
    means = {c["role"]: c["mean"] for c in found["columns"] if c["missing"] == 1 and c["role"]}
    places = {"reference": 0, "longwave": 304, "t_air": 15, "humidity": 16, "wind": 17}
    assert means == pytest.approx({role: at + 0.5 + 50 / 3 for role, at in places.items()})


def test_surfrad_as_csv_is_known_only_while_its_columns_are_in_place(save, cli):
    names, _ = surfrad.header(48)
    data = [line.split() for line in surfrad_day().splitlines()[2:]]
    assert cli("inspect", save(joined([names, *data])), "--json").json["format"] == "SURFRAD"
    names[8], names[12] = names[12], names[8]
    found = cli("inspect", save(joined([names, *data])), "--json").json
    assert (found["format"], found["columns"][12]["role"]) == ("CSV", "reference")
