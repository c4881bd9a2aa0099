import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers.formats import registry
from support.logger_files import (
    HEADINGS,
    NAMES,
    TIMES,
    UNITS,
    VALUES,
    assert_reads_true,
    expected,
    frame,
    rows,
    toa5_text,
)

TYPED = [[time.to_pydatetime(), *values] for time, *values in frame().itertuples(index=False)]
DRIFT = datetime.timedelta(milliseconds=3)


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, content in sheets.items():
            sheet = book.create_sheet(name)
            for row in content:
                sheet.append(row)
        book.save(tmp_path / "run.xlsx")
        return tmp_path / "run.xlsx"

    return write


SHEETS = {
    "typed cells": [HEADINGS, *TYPED],
    "numbers as text": [HEADINGS, *rows()],
    "title and margin": [["Roof test"], [], *([None, *row] for row in [NAMES, UNITS, *TYPED])],
    "date and time apart": [
        ["Date", "Time", *HEADINGS[1:]],
        *([time.date(), time.time(), *rest] for time, *rest in TYPED),
    ],
    "times filled down": [HEADINGS, *([time - DRIFT, *rest] for time, *rest in TYPED)],
    "a text file in one column": [[line] for line in toa5_text().splitlines()],
}


@pytest.mark.parametrize("name", SHEETS)
def test_a_sheet_reads_as_its_table(workbook, name):
    assert_reads_true(workbook(Data=SHEETS[name]))


def test_a_sheet_of_notes_is_passed_over(workbook):
    path = workbook(Notes=[["Roof test"], ["Serial", 12345]], Empty=[], Data=[HEADINGS, *TYPED])
    assert "sheet Notes" in " ".join(assert_reads_true(path).notes)


def test_sheets_are_joined_as_files_are(workbook):
    assert_reads_true(workbook(Monday=[HEADINGS, *TYPED[:11]], Tuesday=[HEADINGS, *TYPED[11:]]))


def test_a_fault_is_placed_by_the_sheets_own_row(workbook):
    content = [[], [], HEADINGS, *TYPED[:2], [TYPED[2][0], "oops", *TYPED[2][2:]], *TYPED[3:]]
    column = registry.read(workbook(Data=content)).columns[1]
    assert column.first_unreadable == '"oops" at row 6'


def test_a_workbook_is_known_by_its_content(workbook, tmp_path):
    path = workbook(Data=[HEADINGS, *TYPED]).rename(tmp_path / "run.csv")
    assert registry.read(path).format == "XLSX"


def test_a_cut_workbook_is_named(workbook, save):
    with pytest.raises(InputError, match="damaged workbook"):
        registry.read(save(workbook(Data=TYPED).read_bytes()[:-200]))


FRAMES = {
    "plain": frame(),
    "time as the index": frame().set_index("time"),
    "time as text": frame().astype({"time": str}),
    "all as text": frame().astype(str),
    "single precision": frame().astype(dict.fromkeys(HEADINGS[1:], "float32")),
    "date and time apart": frame().assign(time=TIMES.time, date=TIMES.date),
    "other types beside": frame().assign(
        ok=True, site=pd.Categorical(["a"] * 24), list=[[1]] * 24, nothing=None
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_parquet_reads_as_its_table(tmp_path, name):
    FRAMES[name].to_parquet(tmp_path / "run.parquet")
    assert_reads_true(tmp_path / "run.parquet")


def test_parquet_gives_its_zone_its_units_and_its_gaps(tmp_path):
    wind = pa.array(VALUES["wind"] * 3.6, mask=np.arange(24) == 2)
    table = pa.Table.from_pandas(frame().assign(time=TIMES.tz_localize("Etc/GMT-2")))
    table = table.set_column(6, pa.field("WS", pa.float64(), metadata={"units": "km/h"}), wind)
    pq.write_table(table, tmp_path / "run.parquet")
    want = expected().tz_localize("Etc/GMT-2").tz_convert("UTC")
    want.loc[want.index[2], "wind"] = np.nan
    assert_reads_true(tmp_path / "run.parquet", want)


def test_a_cut_parquet_file_is_named(save):
    with pytest.raises(InputError, match="Parquet file that cannot be read"):
        registry.read(save(frame().to_parquet()[:-50]))
