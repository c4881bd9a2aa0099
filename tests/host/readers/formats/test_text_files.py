import re

import numpy as np
import pandas as pd
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers.formats import registry
from fluxgauge.readers.text import blocks
from support.logger_files import (
    COEFFICIENTS,
    HEADINGS,
    NAMES,
    ROWS,
    UNITS,
    VALUES,
    assert_reads_true,
    csv_text,
    expected,
    joined,
    rows,
    toa5_text,
)


def with_lines(content, at, *lines):
    parts = content.splitlines()
    return "\n".join([*parts[:at], *lines, *parts[at:]]) + "\n"


def decimal_commas(content):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", content)


def in_one_cell(content):
    return "".join('"' + line.replace('"', '""') + '"\n' for line in content.splitlines())


CSV, TOA5, SEMICOLONS = csv_text(), toa5_text(), csv_text(delimiter=";")
SAVED = {
    "plain": CSV,
    "TOA5": TOA5,
    "TOA5 without its first line": TOA5.split("\n", 1)[1],
    "TOA5 saved again by a spreadsheet": TOA5.replace('"', "").replace(",", "\t"),
    "TOA5 kept in one cell by a spreadsheet": in_one_cell(TOA5),
    "TOA5 with its header repeated": toa5_text(data=rows()[:9]) + toa5_text(data=rows()[9:]),
    "byte-order mark": TOA5.encode("utf-8-sig"),
    "two files with marks, joined": b"".join(
        toa5_text(data=part).encode("utf-8-sig") for part in (rows()[:9], rows()[9:])
    ),
    **{name: TOA5.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "converted twice": TOA5.encode().decode("cp1252"),
    "signs lost in conversion": TOA5.encode("ascii", "replace"),
    "Windows line ends": TOA5.replace("\n", "\r\n"),
    "line ends converted twice": TOA5.replace("\n", "\r\r\n"),
    "old Mac line ends": TOA5.replace("\n", "\r"),
    "no last line end": TOA5.rstrip(),
    "padded with zeros": TOA5 + "\0" * 3000,
    "DOS end mark": TOA5 + "\x1a",
    "tabs": csv_text(delimiter="\t"),
    "bars": csv_text(delimiter="|"),
    "spaces": csv_text(time_format="%Y-%m-%dT%H:%M", delimiter="   "),
    "spaces, with one heading over date and time": csv_text(delimiter="  "),
    "spaces, also inside names": csv_text(
        [heading.replace("_", " ") for heading in HEADINGS], "%Y-%m-%dT%H:%M", "   "
    ),
    "spaces, and no unit for the time": joined([NAMES, UNITS[1:], *rows("%Y-%m-%dT%H:%M")], " "),
    "a number typed with the other mark": decimal_commas(SEMICOLONS).replace("1250,5", "1250.5"),
    "negatives in brackets": re.sub(r",-([\d.]+)", r",(\1)", CSV),
    "padded cells": csv_text(delimiter=" , "),
    "semicolons and decimal commas": decimal_commas(SEMICOLONS),
    "quoted decimal commas": joined(
        [f'"{decimal_commas(cell)}"' for cell in row] for row in [HEADINGS, *rows()]
    ),
    "one column with decimal commas": joined(
        ([t, decimal_commas(g), *rest] for t, g, *rest in [HEADINGS, *rows()]), ";"
    ),
    "thousands marks": re.sub(r";1(\d{3},)", r";1.\1", decimal_commas(SEMICOLONS)),
    "typographic minus": CSV.replace(",-", ",\u2212"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title rows": "Roof test, June\nSerial,12345\nStarted,2024-06-03 22:00\n\n" + CSV,
    "padded title rows": "Roof test,,,,,,,\n2024-06-03,,,,,,,\n,,,,,,,\n" + CSV,
    "comments": "# logger 3\n# 10 min means\n# " + with_lines(CSV, 5, "# wiped the dome"),
    "units below names": joined([NAMES, UNITS, *rows()]),
    "units above names": joined([UNITS, NAMES, *rows()]),
    "channel numbers above names": joined([["", *"1234567"], NAMES, UNITS, *rows()]),
    "constants below names": joined([NAMES, UNITS, ["Scale", *"1111111"], *rows()]),
    "descriptions below names": joined(
        [NAMES, [f"by mast {n}" for n in "abcdefgh"], UNITS, *rows()]
    ),
    "rule below names": joined([HEADINGS, ["---"] * 8, *rows()]),
    "heading on two lines": CSV.replace("PSP_Avg [W/m²]", '"PSP_Avg\n[W/m²]"'),
    "empty rows": with_lines(CSV, 5, "", ",,,,,,,", "  "),
    "repeated names": with_lines(CSV, 9, ",".join(HEADINGS)),
    "footer": CSV + "Mean,1,2,3,4,5,6,7\nEnd of data\n",
    "delimiter at each line's end": CSV.replace("\n", ",\n"),
    "delimiter at each row's end": joined([HEADINGS, *([*row, ""] for row in rows())]),
    "index column": joined([["", *HEADINGS], *([str(n), *r] for n, r in enumerate(rows()))]),
    "remarks in a few rows": joined(
        [[*HEADINGS, "Remark"], *rows()[:3], [*rows()[3], '"wiped,\nthen\ndried"'], *rows()[4:]]
    ),
}


@pytest.fixture(params=[1 << 20, 700], ids=["one block", "many blocks"])
def any_length(request, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", request.param)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(save, any_length, name):
    assert_reads_true(save(SAVED[name]))


def test_hundreds_of_comment_lines_may_come_first(save):
    assert_reads_true(save("# setting = 1\n" * 400 + CSV))


def test_toaci1_is_named(save):
    table = registry.read(save('"TOACI1","Roof","Flux"\n' + joined([NAMES, *rows()])))
    assert (table.format, len(table.lines)) == ("TOACI1", ROWS)


@pytest.mark.parametrize(
    "mark",
    ['"NAN"', "NAN", "INF", '"-INF"', "-7999", "7999", "-9999", "-9999.9", "-999", "", "9.9E+37"],
)
def test_marks_for_no_value_are_missing(save, mark):
    data, want = rows(), expected()
    data[5][1], want.iloc[5, 0] = mark, np.nan
    assert not assert_reads_true(save(toa5_text(data=data)), want).notes


def test_7999_among_similar_values_is_a_value(save):
    flux = 7990.0 + np.arange(ROWS)
    assert_reads_true(save(csv_text(gauge_flux=flux)), expected().assign(gauge_flux=flux))


def test_words_among_numbers_are_missing_and_reported(save):
    data, want = rows(), expected()
    for row in data[:15]:
        row[1] = "OVER"
    want.iloc[:15, 0] = np.nan
    series = assert_reads_true(save(toa5_text(data=data)), want)
    assert (
        '15 cells are not numbers and count as missing, the first "OVER" at line 5'
        in (series.notes[0])
    )


def test_a_decimal_comma_that_first_shows_late_is_no_thousands_mark(save):
    lines = [
        f"2024-06-01 00:{n // 60:02}:{n % 60:02};{0 if n < 500 else '1,234'}" for n in range(600)
    ]
    assert registry.read(save("\n".join(["time;x", *lines, ""]))).columns[1].values[-1] == 1.234


@pytest.mark.parametrize("lost", range(3, 62))
def test_a_cut_last_line_never_gives_a_wrong_value(save, lost):
    table = registry.read(save(TOA5[:-lost]))
    assert len(table.lines) + table.dropped.total() == ROWS
    for column, true in zip(table.columns[1:], VALUES.values(), strict=True):
        np.testing.assert_allclose(column.values[: ROWS - 1], true[:-1])
        # Only digits after the point can go unnoticed, since loggers leave out zeros there.
        assert not (np.abs(column.values[ROWS - 1 :] - true[-1]) >= 1).any()


def test_a_cut_last_line_is_counted_with_its_reason(save, cli):
    result = cli("inspect", save(TOA5[:-20]), "--json")
    assert (result.json["rows"], result.json["dropped"]) == (ROWS - 1, {"cut short": 1})
    assert "line 28" in result.err


@pytest.mark.parametrize("damage", [lambda row: row[:2] + row[3:], lambda row: [*row, "7", "8"]])
def test_a_damaged_line_keeps_its_time_and_gives_no_value(save, cli, tmp_path, damage):
    data = rows()
    data[5] = damage(data[5])
    out = tmp_path / "out.csv"
    result = cli("correct", save(toa5_text(data=data)), *COEFFICIENTS, "-o", out)
    assert list(pd.read_csv(out)["flux"].isna()) == [at == 5 for at in range(ROWS)]
    assert "too few or too many cells, at line 10" in result.err


def test_rows_that_leave_out_their_empty_last_cell_keep_their_values(save):
    want = expected()
    want.iloc[4:8, -1] = np.nan
    data = [row[:-1] if 4 <= at < 8 else row for at, row in enumerate(rows())]
    assert_reads_true(save(joined([HEADINGS, *data])), want)


def test_a_gap_among_spaces_moves_no_value_to_another_column(save):
    data, want = rows("%Y-%m-%dT%H:%M"), expected()
    for row in data[4:8]:
        row[1] = ""
    want.iloc[4:8] = np.nan
    assert_reads_true(save(joined([HEADINGS, *data], "  ")), want)


def test_a_time_cut_at_the_end_of_the_file_is_not_read_as_an_earlier_one(save):
    content = joined(row[::-1] for row in [HEADINGS, *rows()])
    assert_reads_true(save(content[:-10]), expected()[:-1])


def test_a_thousands_mark_that_could_be_a_decimal_point_is_reported(save):
    table = registry.read(save("time;a;b\n12:00;1.234;2,5\n12:01;987;2,5\n"))
    assert list(table.columns[1].values) == [1234, 987]
    assert '"1.234" is read as a whole number' in table.notes[0]


def test_every_line_is_a_row_or_is_counted(save, any_length):
    extra = ["", ",,,,,,,", '"2024-06-03 2', "logger restarted"]
    table = registry.read(save(with_lines(TOA5, 20, *extra, *TOA5.splitlines()[:4])))
    assert table.dropped == {"empty": 2, "cut short": 1, "only text": 1, "repeated header": 4}
    assert list(table.lines) == [*range(5, 21), *range(29, 37)]


@pytest.mark.parametrize(
    "content",
    [
        CSV + joined([HEADINGS[:1] + HEADINGS[:0:-1], *rows()]),
        TOA5 + TOA5.replace("Tw_in", "Tw_2"),
        TOA5 + TOA5.replace("°C", "°F"),
    ],
    ids=["order", "names", "units"],
)
def test_a_second_table_in_one_file_is_refused(save, content):
    with pytest.raises(InputError, match=r"line \d+: a second header"):
        registry.read(save(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (toa5_text(data=[]), "no rows of data"),
        (joined(rows()), "no header"),
        (joined([UNITS, *rows()]), "no header"),
        (joined([NAMES[:6], *rows()]), "header is shorter"),
        (CSV.replace("PSP_Avg [W/m²]", "PSP, W/m²"), "Put quotes around"),
        (joined([["time", "Air temp", "WS"], *[["12:00", "20", "3"]] * 3], " "), "Put quotes"),
        ("101,2024,258,1800,13.61,.427\n102,2024,258,2400,6999\n", "mixed-array"),
        (b"CDF\x01\0\0\0\0", "netCDF"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
        (b'"TOB2","Roof"\r\n', "TOB2"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b'{"time": [1, 2]}', "JSON"),
        (bytes(range(256)) * 4, "binary file"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(save, cli, content, cause):
    result = cli("inspect", save(content), ok=False)
    assert "run.csv" in result.err
    assert cause in result.err


def test_inspect_gives_means_in_the_files_unit(save, cli):
    found = cli("inspect", save(TOA5.replace("330.5", '"NAN"')), "--json").json
    assert (found["format"], found["rows"]) == ("TOA5", ROWS)
    assert (found["start"], found["end"]) == ("2024-06-03T22:10:00", "2024-06-04T02:00:00")
    air = {
        "name": "AirT_Avg",
        "unit": "°C",
        "role": "t_air",
        "missing": 0,
        "mean": 15.5,
        "used": True,
    }
    assert found["columns"][5] == pytest.approx(air)
    assert found["columns"][7]["missing"] == 1
