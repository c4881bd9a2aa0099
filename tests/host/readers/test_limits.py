"""A file past a limit is refused before its content is held, so a memory cap is never reached."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers import limits
from fluxgauge.readers.formats import registry
from support.logger_files import csv_text, sparse
from support.tob_files import tob1

# Each file below would take several times the cap.
CAPPED = """
import json, resource, sys
from fluxgauge.errors import InputError
from fluxgauge.readers.series import read_series

resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20, 1500 << 20))
refusals = {}
for path in sys.argv[1:]:
    try:
        read_series(path)
    except InputError as error:
        refusals[path] = str(error)
with open("/proc/self/status") as status:
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
print(json.dumps({"refusals": refusals, "peak_mib": peak / 1024}))
"""


def one_far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)


def swelling_workbook(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[-1].file_size = 3 << 30


def many_parquet_rows(path):
    table = pa.table({"x": pa.nulls(17_000_000, pa.bool_())})
    with pq.ParquetWriter(path, table.schema) as writer:
        for _ in range(3):
            writer.write_table(table, row_group_size=len(table))


def repeated_parquet_text(path):
    column = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 100_000])
    pq.write_table(pa.table({"x": column}), path, store_schema=False, write_statistics=False)


TOO_LARGE = {
    "2 GiB a file": lambda path: sparse(path, b"time,x\n", (2 << 30) + 1),
    "50,000,000 rows": lambda path: sparse(path, b"a,b\n" + b"1,2\n" * 600_000, 2 << 30),
    "250,000,000 cells": lambda path: sparse(path, tob1(["FP2"] * 100, []), 1 << 30),
    "2,000 columns": lambda path: path.write_text("x," * 3000 + "\n" + "1," * 3000),
    "1 MiB": lambda path: path.write_text("x" * (3 << 20)),
    "20,000,000 cells": one_far_cell,
    "512 MiB unpacked": swelling_workbook,
    "50,000,000 rows.": many_parquet_rows,
    "2 GiB unpacked": repeated_parquet_text,
}


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_a_file_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    paths = {limit: str(tmp_path / f"{at}.dat") for at, limit in enumerate(TOO_LARGE)}
    for limit, write in TOO_LARGE.items():
        write(tmp_path / paths[limit])
    command = [sys.executable, "-c", CAPPED, *paths.values()]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    for limit, path in paths.items():
        assert f"over the limit of {limit}" in result["refusals"][path]
    assert result["peak_mib"] < 400


def test_rows_are_counted_while_they_are_read(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 20)
    with pytest.raises(InputError, match="limit of 20 rows"):
        registry.read(save(csv_text()))
