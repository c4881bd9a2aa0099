import json

import pandas as pd
import pytest

from support.logger_files import COEFFICIENTS, HEADINGS, VALUES, csv_text

ODD = ["time", "CH1", *HEADINGS[2:6], "CH6", HEADINGS[7]]
ANSWERS = ["--column", "gauge_mv=CH1:mV", "--column", "wind=CH6:km/h", "--sensitivity", "800"]
VERSION_1 = """{
  "format": "fluxgauge-columns", "version": 1,
  "columns": {"gauge_mv": "CH1:mV", "wind": "CH6:km/h", "t_air": "AirT_Avg"},
  "sensitivity": 800.0, "dome_factor": 4.0, "utc_offset": null, "day_first": null
}"""


def odd_text(headings=ODD, **changed):
    logged = {"gauge_flux": VALUES["gauge_flux"] / 800, "wind": VALUES["wind"] * 3.6}
    return csv_text(headings, **logged | changed)


@pytest.fixture
def flux(cli, save, tmp_path):
    def correct(content, *options):
        cli("correct", save(content), *COEFFICIENTS, "-o", tmp_path / "out.csv", *options)
        return pytest.approx(list(pd.read_csv(tmp_path / "out.csv")["flux"]), abs=1e-3)

    return correct


@pytest.fixture
def mapping(cli, save, tmp_path):
    cli("inspect", save(odd_text()), *ANSWERS, "--save-columns", tmp_path / "columns.json")
    return tmp_path / "columns.json"


def test_a_saved_mapping_gives_the_answers_again(flux, mapping):
    assert flux(odd_text(), "--columns", mapping) == flux(csv_text()).expected


def test_version_1_still_opens_as_notepad_saves_it(flux, save):
    path = save(VERSION_1.encode("utf-16"), "columns.json")
    assert flux(odd_text(), "--columns", path) == flux(csv_text()).expected


def test_a_guess_is_saved_too_but_not_its_unit(flux, mapping):
    later = odd_text(
        [*ODD[:5], "AirT_Avg [°F]", *ODD[6:], "Tamb [C]"],
        t_air=VALUES["t_air"] * 1.8 + 32,
        other=VALUES["wind"],
    )
    assert flux(later, "--columns", mapping) == flux(csv_text()).expected


def test_options_override_the_mapping(flux, mapping):
    given = ("--column", "t_water=Tw_in", "--sensitivity", "400")
    same = csv_text(t_water_out=VALUES["t_water_in"], gauge_flux=VALUES["gauge_flux"] / 2)
    assert flux(odd_text(), "--columns", mapping, *given) == flux(same).expected


def test_a_column_that_a_later_file_lacks_is_reported(cli, save, mapping):
    later = save(odd_text().replace("PSP_Avg", "spare"))
    assert 'no column "PSP_Avg"' in cli("inspect", later, "--columns", mapping).err


def test_a_saved_unit_that_contradicts_a_label_is_reported(cli, save, mapping):
    later = save(odd_text().replace("CH6", "CH6 [mph]"))
    assert "labelled mph; read as km/h" in cli("inspect", later, "--columns", mapping).err


def test_saving_never_overwrites_an_input(cli, save):
    path = save(csv_text())
    cli("inspect", path, "--save-columns", path, ok=False)
    assert path.read_text(encoding="utf-8") == csv_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "newer fluxgauge"),
        ({"format": "fluxgauge-calibration"}, "not a fluxgauge columns file"),
        ({"sensitivty": 800}, "sensitivty: this key is not known"),
        ({"sensitivity": -1}, "sensitivity must be"),
        ({"columns": {"wnd": "CH6"}}, '"wnd" is not a role'),
    ],
)
def test_a_faulty_mapping_names_the_key(cli, save, change, cause):
    path = save(json.dumps(json.loads(VERSION_1) | change), "columns.json")
    error = cli("inspect", save(odd_text()), "--columns", path, ok=False).err
    assert "columns.json" in error
    assert cause in error
