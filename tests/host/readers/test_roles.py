import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers import names, options, units
from fluxgauge.readers.series import read_series
from support.logger_files import (
    COEFFICIENTS,
    HEADINGS,
    NAMES,
    SIGMA,
    UNITS,
    VALUES,
    assert_reads_true,
    csv_text,
    expected,
    joined,
    rows,
)

ROLES = ["time", *VALUES]


def headed(**headings):
    return [headings.get(role, heading) for role, heading in zip(ROLES, HEADINGS, strict=True)]


@pytest.mark.parametrize(
    "headings",
    [
        "time;gauge_flux;reference;t_water_in;t_water_out;t_air;wind;longwave",
        "Timestamp;Heat Flux (W/m2);GHI (W/m2);Water Inlet Temp (C);Water Outlet Temp (C);"
        "Ambient Temp (C);Wind Speed (m/s);Downwelling IR (W/m2)",
        "Time;G_HFS [W/m2];G_PSP [W/m2];T_cool_in [C];T_cool_out [C];T_a [C];V [m/s];PIR [W/m2]",
        "datetime;hfs_wm2;ghi_wm2;twater_in_c;twater_out_c;tair_c;ws_ms;lwd_wm2",
        "Date/Time;Gauge W/m2;Pyranometer W/m2;T in °C;T out °C;T amb °C;Wind m/s;LW down W/m2",
        "t;Flux, W m-2;Global, W m-2;Coolant in, degC;Coolant out, degC;Air, degC;Wind, m s-1;"
        "Longwave, W m-2",
        "TIME;q / W/m²;q_ref / W/m²;T_w,in / °C;T_w,out / °C;T_a / °C;v_wind / m/s;L_down / W/m²",
        "time;Gardon gauge [W/m^2];CMP11 [W/m^2];Inlet temperature [deg C];"
        "Outlet temperature [deg C];Dry Bulb Temp [deg C];Avg Wind Speed @ 2m [m/s];LW_IN [W/m^2]",
        "time;Schmidt-Boelter (W/m²);Solar Radiation (W/m²);CW supply (℃);CW return (℃);"
        "AirTemperature (℃);WindSpeed (m/sec);Sky longwave (W/m²)",
    ],
)
def test_obvious_names_need_no_question(save, headings):
    assert_reads_true(save(csv_text(headings.split(";"), delimiter=";")))


@pytest.mark.parametrize(
    ("role", "unit", "per_si", "offset"),
    [
        ("gauge_flux", "kW/m²", 1e-3, 0),
        ("gauge_flux", "MW/m2", 1e-6, 0),
        ("gauge_flux", "W/cm^2", 1e-4, 0),
        ("gauge_flux", "mW/cm2", 0.1, 0),
        ("gauge_flux", "BTU/ft²/s", 1 / 11356.527, 0),
        ("gauge_flux", "Btu/(ft2·s)", 1 / 11356.527, 0),
        ("gauge_flux", "Btu/ft2-sec", 1 / 11356.527, 0),
        ("reference", "Btu/hr-ft2", 1 / 3.1545907, 0),
        ("reference", "Watts per square metre", 1, 0),
        ("t_air", "°F", 1.8, 32),
        ("t_air", "Deg F", 1.8, 32),
        ("t_air", "K", 1, 273.15),
        ("wind", "km/h", 3.6, 0),
        ("wind", "mph", 3600 / 1609.344, 0),
        ("wind", "knots", 3600 / 1852, 0),
    ],
)
@pytest.mark.parametrize("form", ["{} [{}]", "{} ({})"])
def test_units_are_converted(save, form, role, unit, per_si, offset):
    heading = form.format(NAMES[ROLES.index(role)], unit)
    content = csv_text(headed(**{role: heading}), **{role: VALUES[role] * per_si + offset})
    assert_reads_true(save(content))


@pytest.mark.parametrize(("heading", "per_mv"), [("HFS_mV_Avg", 1), ("Sensor [µV]", 1e3)])
def test_a_voltage_needs_the_sensitivity(save, heading, per_mv):
    path = save(
        csv_text(headed(gauge_flux=heading), gauge_flux=VALUES["gauge_flux"] / 800 * per_mv)
    )
    with pytest.raises(InputError, match="--sensitivity"):
        read_series(path)
    assert_reads_true(path, sensitivity=800)


@pytest.mark.parametrize(
    ("content", "answer"),
    [
        (csv_text(headed(t_air="AirT [K]")), "t_air=AirT:degC"),
        (csv_text(headed(t_air="AirT [°C]"), t_air=VALUES["t_air"] + 273.15), "t_air=AirT:K"),
        (csv_text(headed(t_air="AirT [°C]"), t_air=VALUES["t_air"] * 1.8 + 32 + 9), None),
        (csv_text(headed(wind="WS [kn/h]")), "wind=WS:m/s"),
        (csv_text(headed(wind="Viento [m/s]")), "wind=Viento"),
        (joined([headed(wind="WS [km/h]"), UNITS, *rows()]), "wind=WS:m/s"),
        (csv_text(headed(wind="WS")), "wind=WS:m/s"),
        (csv_text(headed(wind="Speed 2 [m/s]")), "wind=Speed 2"),
        (csv_text(headed(gauge_flux="HFS")), "gauge_flux=HFS:W/m2"),
        (csv_text([*HEADINGS, "HFS2 [W/m2]"], other=VALUES["wind"]), "gauge_flux=HFS_Avg"),
        (csv_text([*HEADINGS, "Tamb [C]"], other=VALUES["wind"]), "t_air=AirT_Avg"),
        (csv_text([*HEADINGS, HEADINGS[5]], other=VALUES["wind"]), "t_air=AirT_Avg"),
    ],
)
def test_a_doubt_is_a_question_whose_answer_can_be_pasted(save, cli, tmp_path, content, answer):
    path = save(content)
    error = cli("correct", path, *COEFFICIENTS, "-o", tmp_path / "out.csv", ok=False).err
    assert not (tmp_path / "out.csv").exists()
    assert any(question in error for question in cli("inspect", path, "--json").json["questions"])
    offered = [shlex.split(o)[0].rstrip(".,") for o in re.findall(r"--column ('.*?'|\S+)", error)]
    if answer is None:
        assert offered == ["t_air=AirT:degF", "t_air=AirT:degC"]
    else:
        assert answer in offered
        assert_reads_true(path, columns=dict([answer.split("=")]))


def test_statistics_and_other_quantities_take_no_role(save):
    others = ["WS_Max [m/s]", "HFS_Std [W/m2]", "Wind dir [deg]", "Air pressure [hPa]", "HFS_T [C]"]
    assert_reads_true(save(csv_text(HEADINGS + others, **dict.fromkeys(others, VALUES["wind"]))))


def test_named_columns_take_any_name(save):
    odd = ["when", "=1+1", "<b>", "a:b", "Вода", "CH 5", "CH 6", "ch 6"]
    ends = ["", ":W/m2", ":W/m2", ":C", ":C", ":C", ":m/s", ":W/m2"]
    columns = {role: name + end for role, name, end in zip(ROLES, odd, ends, strict=True)}
    assert_reads_true(save(csv_text(odd)), columns=columns)


def test_a_misspelt_column_gets_a_suggestion(save, cli):
    error = cli("inspect", save(csv_text()), "--column", "wind=WS_Agv", ok=False).err
    assert "Did you mean WS_Avg?" in error


def test_one_column_can_serve_two_roles(save):
    want = expected().assign(t_water_out=expected()["t_water_in"])
    assert_reads_true(
        save(csv_text()), want, columns={"t_water_in": "Tw_in", "t_water_out": "Tw_in"}
    )


def test_an_impossible_value_is_missing_and_reported(save):
    longwave, want = VALUES["longwave"].copy(), expected()
    longwave[3], want.iloc[3, -1] = 36_210, np.nan
    (note,) = assert_reads_true(save(csv_text(longwave=longwave)), want).notes
    assert "line 5, column LW_in: 36210 is impossible" in note


def test_the_sky_follows_from_a_pyrgeometers_three_signals(save):
    case, dome = 295.0, 294.5
    net = VALUES["longwave"] - SIGMA * case**4 + 3.5 * SIGMA * (dome**4 - case**4)
    headings = [*HEADINGS[:-1], "PIR_net [W/m2]", "PIR_case [K]", "PIR_dome [K]"]
    data = [[*row, str(case), str(dome)] for row in rows(longwave=net)]
    assert_reads_true(save(joined([headings, *data])), dome_factor=3.5)


def test_a_pyrgeometer_with_no_dome_thermometer_needs_a_dome_factor_of_zero(save):
    headings = [*HEADINGS[:-1], "CGR4 net [W/m2]", "CGR4 body [K]"]
    net = VALUES["longwave"] - SIGMA * 295.0**4
    path = save(csv_text(headings, longwave=net, case=np.full(len(net), 295.0)))
    with pytest.raises(InputError, match="--dome-factor 0"):
        read_series(path)
    assert_reads_true(path, dome_factor=0)


def test_with_no_pyrgeometer_the_sky_is_estimated_and_marked(save, cli, tmp_path):
    headings = [*HEADINGS[:-1], "RH [%]", "Logger case [C]"]
    save(csv_text(headings, longwave=np.full(24, 50), case=VALUES["t_air"]))
    # A result in the folder holds a sky too, which is not a measured one.
    cli("correct", tmp_path, *COEFFICIENTS, "-o", tmp_path / "earlier.csv")
    table = read_series(tmp_path).table
    assert table["sky_estimated"].all()
    assert (table["t_air"] - table["t_sky"]).between(10, 30).all()


def test_a_unit_inside_a_name_counts(save):
    content = csv_text(headed(t_air="Temp °F (S/N 123)"), t_air=VALUES["t_air"] * 1.8 + 32)
    assert_reads_true(save(content), columns={"t_air": "Temp °F (S/N 123)"})


def test_correct_writes_eq_9(save, cli, tmp_path):
    cli("correct", save(csv_text()), *COEFFICIENTS, "-o", tmp_path / "out.csv")
    true = expected()
    water = (true["t_water_in"] + true["t_water_out"]) / 2
    flux = (
        1.07 * true["gauge_flux"]
        + (8.6 + 3.1 * true["wind"]) * (water - true["t_air"])
        + 5.67e-8 * (water**4 - true["t_sky"] ** 4)
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["flux"], flux, atol=1e-3)


def test_the_manual_lists_every_role_and_unit_and_its_names_are_known():
    manual = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    for role, dimension in options.ROLES.items():
        assert f"`{role}`" in manual
        assert all(f"`{unit.name}`" in manual for unit in units.of_dimension(dimension))
    for line in manual.partition("## Roles")[2].partition("## Units")[0].splitlines():
        if line.startswith("| `"):
            roles, _, examples = (re.findall("`(.*?)`", cell) for cell in line.split("|")[1:4])
            assert all(set(names.sure_roles(name)) & set(roles) for name in examples), line


def test_correct_writes_no_csv_under_another_formats_name(save, cli, tmp_path):
    result = cli("correct", save(csv_text()), *COEFFICIENTS, "-o", tmp_path / "a.xlsx", ok=False)
    assert "written as CSV" in result.err
