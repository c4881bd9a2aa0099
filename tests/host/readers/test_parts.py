"""A long file that is read in parts gives what it gives whole."""

import pandas as pd
import pytest

from fluxgauge.readers import parts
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
    whole, found = read_series(path, KNOWN), list(parts.read_parts(path, KNOWN))
    assert len(whole.table) == len(table) - 1 and (len(found) > 10) == (ending != "\r")
    pd.testing.assert_frame_equal(pd.concat(series.table for series, _ in found), whole.table)
    assert "line 2001" in " ".join(note for series, _ in found for note in series.notes)
    assert found[-1][1] == 1
