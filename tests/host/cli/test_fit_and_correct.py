"""From logger files to a calibration, a certificate and corrected flux, by the command line."""

import hashlib
import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from support import campaigns
from support.campaigns import PAPER, SENSITIVITY

KNOWN = ("--sensitivity", SENSITIVITY)


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaigns.write_csv(campaigns.physical(4), "logs.csv")


def test_the_untouched_campaign_is_corrected_to_2_5_with_an_honest_uncertainty(shared, cli):
    folder = shared / "simulated" / "campaign"
    cli("fit", folder / "calibration.dat", *KNOWN, "-o", "cal.json")
    cli("correct", folder / "later.dat", "--calibration", "cal.json", "-o", "flux.csv")
    rows = pd.read_csv("flux.csv", index_col="time", parse_dates=True)
    truth = pd.read_csv(folder / "truth.csv", index_col="time", parse_dates=True)
    rows["truth"] = truth["flux [W/m2]"]
    means = rows[["flux", "truth"]].dropna().resample("10min").mean().query("truth > 50")
    assert np.sqrt(((means["flux"] - means["truth"]) ** 2).mean()) <= 2.5
    day = rows.query("truth > 50").dropna(subset="flux")
    assert ((day["flux"] - day["truth"]).abs() <= 2 * day["flux_u"]).mean() >= 0.9
    assert day["flux_u"].median() < 15


def test_fit_keeps_the_contract_and_records_where_the_calibration_came_from(cli, tmp_path):
    result = cli("fit", "logs.csv", *KNOWN, "--serial", "12345", "-o", "cal.json", "--json").json
    assert np.shape(result["coefficients"]) == (4,) and np.shape(result["intervals"]) == (4, 2)
    assert result["rmse"]["train"] <= result["rmse"]["test"] < 10 < result["rmse"]["uncorrected"]
    saved = json.loads((tmp_path / "cal.json").read_text())
    digest = hashlib.sha256((tmp_path / "logs.csv").read_bytes()).hexdigest()
    assert (saved["serial"], saved["sources"][0]["sha256"]) == ("12345", digest)
    assert saved["period"] == ["2025-03-20T00:01:00", "2025-03-24T00:00:00"]


def test_correct_writes_eq9_for_each_row_and_no_number_for_a_broken_sensor(cli):
    table = campaigns.exact(1)
    table.loc[table.index[5], "t_air"] = np.nan
    campaigns.write_csv(table, "day.csv")
    cli("correct", "day.csv", *KNOWN, "--coefficients", ",".join(map(str, PAPER)), "-o", "out.csv")
    rows = pd.read_csv("out.csv")
    assert list(rows)[:5] == ["time", "flux", "flux_u", "t_sky", "flags"]
    np.testing.assert_allclose(rows["flux"], table["truth"].where(table["t_air"] > 0), atol=0.01)


def test_with_no_pyrgeometer_the_sky_is_estimated_and_said_to_be(cli):
    campaigns.write_csv(campaigns.physical(4), "plain.csv", drop=["Tsky (K)"])
    result = cli("fit", "plain.csv", *KNOWN, "-o", "cal.json", "--json")
    assert result.json["sky_estimated"] and "With no pyrgeometer" in result.err
    assert result.json["rmse"]["test"] < result.json["rmse"]["uncorrected"] / 3
    flagged = cli("correct", "plain.csv", "--calibration", "cal.json", "-o", "o.csv", "--json").json
    assert flagged["flags"]["sky_estimated"] == flagged["rows"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_certificate_stands_alone_and_a_name_stays_text(cli, tmp_path):
    name = r"<script>alert(1)</script> {{ 7*7 }} $\frac$ =1+1"
    cli("fit", "logs.csv", *KNOWN, "--name", name, "--serial", "<b>", "--report", "cal.html")
    page = Page(tmp_path / "cal.html")
    assert name in page.text and "<b>" in page.text and "script" not in page.tags
    assert page.links and all(link.startswith("data:") for link in page.links)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("fit", "logs.csv"), "--sensitivity"),
        (("fit", "absent.csv", *KNOWN), "absent.csv"),
        (("fit", "logs.csv", *KNOWN, "-o", "logs.csv"), "logs.csv"),
        (("correct", "logs.csv", *KNOWN, "-o", "o.csv"), "--calibration"),
        (("correct", "logs.csv", *KNOWN, "--coefficients", "1,2", "-o", "o.csv"), "4 numbers"),
        (("correct", "logs.csv", "--calibration", "logs.csv", "-o", "o.csv"), "logs.csv"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, tmp_path, arguments, said):
    before = (tmp_path / "logs.csv").read_bytes()
    assert said in cli(*arguments, ok=False).err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
