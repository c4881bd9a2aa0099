"""A logger with two gauges, whose TOA5 file grows as LoggerNet's does."""

import itertools
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.store import schema
from support import campaigns
from support.campaigns import PAPER, SENSITIVITY
from support.influx import Influx
from support.servers import eventually
from support.sites import make_site, stored

HEADER = (
    '"TOA5","Roof","CR1000","0","Std.32","CPU:hfs.CR1","0","Flux"\r\n'
    '"TIMESTAMP","RECORD","CH1","CH2","PSP","Tw","AirTC","WS_ms","T_sky"\r\n'
    '"TS","RN","mV","mV","W/m^2","Deg C","Deg C","meters/second","K"\r\n'
    '"","","Avg","Avg","Avg","Avg","Avg","Avg","Avg"\r\n'
)
LOG = Path("Roof_Flux.dat")
TABLE = campaigns.exact(5)


def lines(table, zone="Etc/GMT+6"):
    signal = table["gauge_flux"] / SENSITIVITY
    water, air = table["t_water_in"] + 0.1 - 273.15, table["t_air"] - 273.15
    columns = (signal, 2 * signal, table["reference"], water, air, table["wind"], table["t_sky"])
    times = table.index.tz_convert(zone).strftime("%Y-%m-%d %H:%M:%S")
    return [
        f'"{when}",{number},' + ",".join(f"{value:.6f}" for value in values) + "\r\n"
        for number, (when, *values) in enumerate(zip(times, *columns, strict=True))
    ]


ROWS = lines(TABLE)


def append(*parts, path=LOG):
    with open(path, "a", newline="") as file:
        file.write("".join(parts))


@pytest.fixture
def logger_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def made(logger=None, **sections):
        gauges = [
            fg.Gauge(
                id=f"g{n}",
                serial=str(n),
                sensitivity=SENSITIVITY / n,
                logger="roof",
                columns={"gauge_mv": f"CH{n}"},
            )
            for n in (1, 2)
        ]
        loggers = [{"id": "roof", "path": LOG.name} | (logger or {"utc_offset": -6})]
        return make_site(tmp_path, gauges=gauges, loggers=loggers, **sections)

    return made


def assert_stored_once(site, table):
    for gauge in ("g1", "g2"):
        rows = stored(site, gauge)
        assert list(rows.index) == list(table.index)
        np.testing.assert_allclose(
            rows["gauge_mv"] * rows["sensitivity"], table["gauge_flux"], atol=1e-3
        )
        np.testing.assert_allclose(rows["t_air"], table["t_air"], atol=1e-3)


def test_import_of_the_past_then_fit_push_and_corrected_live_rows(logger_site, cli):
    site, past = logger_site(), 4 * 1440
    append(HEADER, *ROWS[:past], path="old.dat")
    append(HEADER, *ROWS[past - 10 : past + 600])
    for gauge in ("g1", "g2"):
        cli("import", "old.dat", "--gauge", gauge)
    cli("fit", "-o", "cals")
    assert cli("push", "cals/g1.json", "--json").json["state"] == "applied"
    with fg.Following(site) as following:
        for at in range(past + 600, past + 603):
            eventually(lambda at=at: following.stored["g2"] == at - past)
            append(ROWS[at])
        eventually(lambda: following.stored["g2"] == 603)
    assert_stored_once(site, TABLE[: past + 603])
    live, truth = stored(site)[past:], TABLE["truth"][past : past + 603]
    assert set(live["rev"]) == {1} and set(stored(site, "g2")["rev"]) == {0}
    assert np.abs(live["flux"].to_numpy() - truth).max() < 2
    assert len(stored(site, schema.EXTERNAL, schema.WEATHER)) >= 603
    assert cli("import", LOG, "--gauge", "g1", "--json").json["replaced"] == {}

    other = campaigns.calibration(coefficients=(1.5, *PAPER[1:]))
    fg.push(site, "g1", other, force=True)
    assert cli("rollback", "g1", "--json").json["restores"] == 1
    append(*ROWS[past + 603 :])
    cli("follow", "--once")
    assert stored(site)["rev"].iloc[-1] == 3
    assert cli("status", "--json").json["nodes"][0]["rev"] == 3
    span = ("--since", "2025-03-20", "--until", "2025-03-26")
    assert cli("drift", "--gauge", "g1", *span, "--json").json["gauges"]["g1"]["state"] == "ok"
    assert "has no board" in cli("node", "install", "g1", ok=False).err


def test_half_written_lines_and_rotation_lose_and_repeat_nothing(logger_site, cli):
    site, random = logger_site(), np.random.default_rng(0)
    for number, (first, beyond) in enumerate([(0, 40), (35, 70), (70, 90)]):
        text = HEADER + "".join(ROWS[first:beyond])
        cuts = [0, *sorted(random.integers(1, len(text), 8)), len(text)]
        for start, end in itertools.pairwise(cuts):
            if start:  # so the last piece is unread when the file is renamed
                cli("follow", "--once")
            append(text[start:end])
        LOG.rename([f"{LOG}.backup", "Roof_Flux_2025.dat", f"{LOG}.1.backup"][number])
    append(HEADER)
    cli("follow", "--once")
    assert_stored_once(site, TABLE[:90])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_folder_of_files_is_followed(logger_site, cli, monkeypatch, encoding):
    site = logger_site({"utc_offset": -6, "path": "logs"})
    Path("logs").mkdir()
    for text in (HEADER + "".join(ROWS[:20])[:-6], HEADER + "".join(ROWS[:30])):
        Path("logs/a.dat").write_bytes(text.encode(encoding))
        cli("follow", "--once")
    Path("logs/b.dat").write_bytes((HEADER + "".join(ROWS[25:50])).encode(encoding))
    monkeypatch.setattr("fluxgauge.readers.growing._QUIET_S", 0)
    cli("follow", "--once")
    assert_stored_once(site, TABLE[:50])


@pytest.mark.parametrize("same_file", [False, True])
def test_a_changed_header_stops_it_with_the_cause(logger_site, cli, caplog, same_file):
    site = logger_site()
    append(HEADER, *ROWS[:30])
    if not same_file:
        cli("follow", "--once")
        LOG.rename(f"{LOG}.backup")
    append(HEADER.replace("meters/second", "km/h"), *ROWS[30:60])
    cli("follow", ok=False)
    assert_stored_once(site, TABLE[:30])
    cause = "other columns or units" if same_file else "has WS_ms [km/h]"
    assert cause in cli("status", "--json").json["nodes"][0]["problems"][0]
    if not same_file:
        cli("follow", "--accept-header", "--once")
        assert stored(site)["wind"].iloc[-1] == pytest.approx(
            TABLE["wind"].iloc[59] / 3.6, abs=1e-4
        )


def test_a_broken_sensor_or_a_damaged_line_stops_nothing(logger_site, cli):
    site = logger_site()
    cells = ROWS[10].split(",")
    for text in (
        HEADER + "".join(ROWS[:10]),
        ",".join([*cells[:6], "295", *cells[7:]]),
        '"2025-\r\n',
        ROWS[11],
    ):
        append(text)
        cli("follow", "--once")
    assert list(stored(site)["t_air"].isna()) == [False] * 10 + [True, False]


def test_the_hour_that_comes_twice_is_stored_twice(logger_site, cli):
    site = logger_site({"timezone": "Europe/Madrid"})
    table = TABLE[:12].set_axis(pd.date_range("2025-10-25 23:30Z", periods=12, freq="15min"))
    append(HEADER)
    for row in lines(table, "Europe/Madrid"):
        append(row)
        cli("follow", "--once")
    assert_stored_once(site, table)


def test_kills_and_a_store_that_is_down_lose_and_repeat_nothing(logger_site, tmp_path, cli):
    with Influx(tmp_path / "influx") as influx:
        site = logger_site(store={"kind": "influxdb", "url": influx.url})
        now = pd.Timestamp.now("UTC").floor("min")
        table = TABLE[:300].set_axis(pd.date_range(end=now, periods=300, freq="min"))
        rows = lines(table)
        append(HEADER)
        for first in (0, 100, 200):
            command = "serve" if first == 200 else "follow"
            with subprocess.Popen([sys.executable, "-m", "fluxgauge", command]) as follower:
                try:
                    append(*rows[first : first + 50])
                    eventually(lambda first=first: len(stored(site, "g1")) >= first + 50)
                    if first == 100:
                        influx.kill()
                        append(*rows[150:200])
                        time.sleep(2)
                        influx.start()
                        eventually(lambda: len(stored(site, "g2")) == 200)
                    else:
                        append(*rows[first + 50 : first + 100])
                    if first == 200:
                        eventually(lambda: fg.status(site).nodes[1].state == "online")
                        cli("follow", "--once", ok=False)  # since `serve` follows it
                        count = "SELECT count(flux) FROM summary WHERE node = 'g2'"
                        eventually(
                            lambda c=count: influx.query(c, site.database)[0]["values"][0][1] == 300
                        )
                finally:
                    follower.send_signal(signal.SIGKILL)
        assert_stored_once(site, table)


def test_gauges_that_would_read_the_same_column_are_refused(logger_site):
    logger_site()
    Path("site.toml").write_text(Path("site.toml").read_text().replace("CH2", "CH1"))
    with pytest.raises(fg.InputError, match="its own gauge_mv"):
        fg.load_site(".")
