"""Whatever a file holds, the answer is a result or an InputError. The examples are seeded."""

import contextlib
import io
import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxgauge.calibration.apply import correct
from fluxgauge.errors import InputError
from fluxgauge.readers.calibration_file import read_calibration
from fluxgauge.readers.formats import registry
from fluxgauge.readers.inspection import inspect_files
from fluxgauge.readers.mapping_file import read_mapping
from fluxgauge.readers.options import ReadOptions
from fluxgauge.readers.series import read_series
from support import tob_files
from support.logger_files import csv_text, frame, rows, toa5_text
from support.properties import seeded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AWKWARD = [
    *',;\t\n\r"\0 .-:/[(',
    *("NAN", "INF", "1e308", "-1e308", "9" * 30, "1,234", "24:00", "²", "٣", "{rows}", "TOA5"),
    *("0000-00-00", "9999-12-31 23:59:59", "1/2/03", "+99:99", "Z", "time", "year", "K", "mV"),
]
pieces = st.one_of(st.sampled_from(AWKWARD).map(str.encode), st.binary(max_size=4))


@st.composite
def damaged(draw, content, same_length=False):
    data = bytearray(content)
    for _ in range(draw(st.integers(1, 5))):
        at, piece = draw(st.integers(0, len(data))), draw(pieces)
        lost = len(piece) if same_length else draw(st.sampled_from([0, 1, 2, 5, 30, len(data)]))
        data[at : at + lost] = piece
    return bytes(data)


def workbook_parts():
    frame()[:5].to_excel(buffer := io.BytesIO(), index=False)
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


def packed(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


PARTS = workbook_parts()
SHEET = "xl/worksheets/sheet1.xml"
DIVIDED = tob_files.filled(tob_files.frame(8, 2, minor=True))
SURFRAD = (
    "Rock\n 36.6 -116.0 1007 m version 1\n" + f"2024 48 2 17 0 0 0.0 74.7{' 9.5 0' * 20}\n" * 3
)
SAMPLES = {
    "TOA5": toa5_text(data=rows()[:5]).encode(),
    "CSV": csv_text(time_format="%d/%m/%Y %H:%M", delimiter=";").encode(),
    "UTF-16": csv_text(delimiter="\t")[:400].encode("utf-16"),
    "SURFRAD": SURFRAD.encode(),
    "TOB1": tob_files.tob1(["FP2", "ASCII(4)", "SecNano", "IEEE4"], [bytes(range(48, 66))] * 3),
    "TOB3": tob_files.tob3([tob_files.frame(0), DIVIDED]).replace(b"   ", b""),
    "xlsx": packed(PARTS),
    "Parquet": frame()[:5].assign(note="a").to_parquet(),
}
FILES = {
    **{name: damaged(content) | damaged(content, True) for name, content in SAMPLES.items()},
    "sheet": damaged(PARTS[SHEET], True).map(lambda sheet: packed(PARTS | {SHEET: sheet})),
    "cells": st.builds(
        lambda names, cells: "\n".join(map(",".join, [names, *cells])).encode(),
        st.lists(st.sampled_from(["time", "Date", "year", "DOY", "hour", "Time [s]", "HFS"])),
        st.lists(st.lists(st.sampled_from([*AWKWARD, "2024", "12", "12:30"]), max_size=5)),
    ),
    "bytes": st.binary(max_size=200),
}


@pytest.mark.parametrize("kind", FILES)
@seeded(60)
@given(data=st.data())
def test_any_file_gives_a_result_or_an_error_that_names_it(save, kind, data):
    path = save(data.draw(FILES[kind]))
    try:
        found = inspect_files(path)
        assert found.rows > 0
        series = read_series(path, ReadOptions(sensitivity=800))
        assert len(series.table) == found.rows
    except InputError as error:
        assert path.name in str(error)
    else:
        with contextlib.suppress(InputError):  # the wind's column may be the one that was hit
            assert len(correct(series, [1, 8, 3, 5.67e-8])) == found.rows


@seeded(60)
@given(
    table=st.lists(st.tuples(*[st.floats(-900, 900)] * 2), min_size=1, max_size=8),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    style=st.sampled_from(["{:.3f}", "{:.6g}", '"{:.2f}"', "{:9.1f}", "{:.4e}"]),
)
def test_numbers_come_back_as_they_were_written(save, table, dialect, encoding, end, style):
    delimiter, mark = dialect
    cells = [[style.format(value) for value in row] for row in table]
    lines = [["time", "a [°C]", "b [W/m²]"], *(["2024-06-01 12:00", *row] for row in cells)]
    content = "".join(delimiter.join(line) + end for line in lines).replace(".", mark)
    _, *columns = registry.read(save(content.encode(encoding))).columns
    assert [list(row) for row in zip(*(c.values for c in columns), strict=True)] == [
        [float(cell.strip('"')) for cell in row] for row in cells
    ]


values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=6,
)
MAPPING = {"columns": {"wind": "WS"}, "sensitivity": 800, "utc_offset": -6, "day_first": True}
CALIBRATION = {
    "coefficients": [1.07, 8.6, 3.1, 5.67e-8],
    "covariance": [[0] * 4] * 4,
    "intervals": [[0, 1]] * 4,
    "rmse": {"uncorrected": 100, "train": 3, "test": 4},
    "period": ["2024-06-01", "2024-06-09"],
    "ranges": {"wind": [0, 9]},
    **dict.fromkeys(["u_fixed", "days", "rows"], 8),
    **dict.fromkeys(["u_relative", "reference_uncertainty"], 0.01),
    "verdict": "good",
    "method": "screened",
}


@pytest.mark.parametrize(
    ("kind", "read", "sample"),
    [("columns", read_mapping, MAPPING), ("calibration", read_calibration, CALIBRATION)],
)
@seeded(60)
@given(data=st.data())
def test_any_settings_file_is_read_or_refused_by_name(save, kind, read, sample, data):
    whole = {"format": f"fluxgauge-{kind}", "version": 1, **sample}
    read(save(json.dumps(whole)))
    changed = st.dictionaries(st.sampled_from(list(whole)), values, max_size=2)
    contents = changed.map(lambda keys: json.dumps(whole | keys))
    path = save(data.draw(contents | damaged(json.dumps(whole).encode())))
    try:
        read(path)
    except InputError as error:
        assert path.name in str(error)
