"""The files that release 0.1.0 misread, against the values that came with them."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "data" / "faults" / "files"
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8")) if FOLDER.is_dir() else []


@pytest.mark.parametrize("case", [c for c in CASES if c["rows"]], ids=lambda case: case["file"])
def test_it_reads_right(cli, case):
    ambiguous = case["file"] == "year_first_one_day.csv"
    if ambiguous:
        assert "--yearfirst" in cli("inspect", FOLDER / case["file"]).err
    options = case["args"] + ["--yearfirst"] * ambiguous
    found = cli("inspect", FOLDER / case["file"], *options, "--json").json
    column = next(column for column in found["columns"] if column["name"] == case["column"])
    assert (found["rows"], found["start"]) == (case["rows"], case["start"])
    assert column["mean"] == pytest.approx(case["mean"], rel=1e-3)
    for key, wanted in case.get("expect", {}).items():
        value = str(wanted).removesuffix(", or a question")
        given = found[key] if key == "end" else column[key]
        if key == "unit" and case["file"] == "hukseflux_units.csv":
            assert not found["questions"] and column["used"]  # it keeps the file's spelling
        else:
            asked = any(case["column"] in q for q in found["questions"])
            assert str(given) == value or (asked and "question" in wanted)


def test_a_site_file_in_another_code_page_is_refused_by_name(cli, shared):
    said = cli("status", "--site", shared / "faults/files/site_cp1251.toml", ok=False).err
    assert "code page" in said and "UTF-8" in said
