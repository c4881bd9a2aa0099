"""A long file that is read in parts gives what it gives whole."""

import numpy as np
import pandas as pd
import pytest

from fluxgauge.readers import limits, parts
from fluxgauge.readers.series import read_series
from support import campaigns
from support.campaigns import KNOWN


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("dates", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y"])
def test_parts_join_to_the_whole(tmp_path, monkeypatch, ending, dates):
    monkeypatch.setattr(parts, "PART_BYTES", 20_000)
    table = campaigns.exact(14)[::5].copy()  # into April, where a date reads both ways
    table.index = table.index.tz_localize(None)
    path = campaigns.write_csv(table, tmp_path / "log.csv")
    text = pd.read_csv(path, parse_dates=["time"]).to_csv(index=False, date_format=f"{dates} %H:%M")
    lines = text.splitlines()
    lines[2000] = lines[2000][:10]
    path.write_text(ending.join(lines), newline="")
    whole = read_series(path, KNOWN)
    if ending != "\r":  # the limit is for what is held at once
        monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    found = list(parts.read_parts(path, KNOWN))
    assert len(whole.table) == len(table) - 1 and (len(found) > 10) == (ending != "\r")
    pd.testing.assert_frame_equal(pd.concat(series.table for series, _ in found), whole.table)
    assert "line 2001" in " ".join(note for series, _ in found for note in series.notes)
    assert found[-1][1] == 1


def test_a_fit_to_reduced_rows_agrees_with_one_to_all(tmp_path, monkeypatch, cli):
    table = campaigns.physical(4).resample("10s").interpolate()
    random = np.random.default_rng(0)
    table["gauge_flux"] += random.normal(0, 6, len(table))
    table.iloc[random.choice(len(table), 50, replace=False), table.columns.get_loc("t_air")] = (
        np.nan
    )
    command = (
        "fit",
        campaigns.write_csv(table, tmp_path / "log.csv"),
        "--sensitivity",
        900,
        "--json",
    )
    whole = cli(*command).json
    monkeypatch.setattr(parts, "PART_BYTES", 100_000)
    reduced = cli(*command).json
    assert reduced["coefficients"] == pytest.approx(whole["coefficients"], rel=2e-3)
    assert reduced["coefficients"] != whole["coefficients"]
    assert reduced["u_fixed"] == pytest.approx(whole["u_fixed"], rel=0.05)
    assert reduced["rows"] == pytest.approx(whole["rows"], rel=0.01)
    assert reduced["excluded"]["no t_air"] == 50 and reduced["sources"] == whole["sources"]
