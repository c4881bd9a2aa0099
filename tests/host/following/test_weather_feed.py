"""`weather follow`, on a file that grows as a logger's does."""

import json
import threading
from contextlib import contextmanager

import pytest

from fluxgauge.errors import InputError
from fluxgauge.following.weather_feed import follow
from fluxgauge.readers.options import ReadOptions
from fluxgauge_protocol import flags
from support.campaigns import SIGMA
from support.servers import Mosquitto, eventually
from support.sites import client, make_site

HEADER = (
    '"TOA5","Mast","CR1000","0","Std.32","CPU:w.CR1","0","Min"\r\n'
    '"TIMESTAMP","RECORD","WS_kph_Avg","LW_in_Avg","PSP_Avg","AirTC_Avg","RH"\r\n'
    '"TS","RN","km/h","W/m^2","W/m^2","Deg C","%"\r\n'
    '"","","Avg","Avg","Avg","Avg","Smp"\r\n'
)
NOON_AT_MINUS_6 = 1_717_437_600_000  # 2024-06-03T18:00Z


def row(minute, wind=18, longwave=350):
    return f'"2024-06-03 12:{minute:02}:00",{minute},{wind},{longwave},800,25,40\r\n'


def append(path, text):
    with open(path, "a", newline="") as file:
        file.write(text)


@contextmanager
def following(folder, path, **options):
    stop = threading.Event()
    with Mosquitto(folder / "broker") as broker:
        site = make_site(folder, broker)
        thread = threading.Thread(
            target=follow, args=(site, path, ReadOptions(utc_offset=-6, **options), stop)
        )
        with client(site) as watcher:
            thread.start()
            try:
                yield lambda n: eventually(
                    lambda: (
                        len(watcher.heard) >= n and [json.loads(m.payload) for m in watcher.heard]
                    )
                )
            finally:
                stop.set()
                thread.join()


def test_each_whole_row_is_published_once_in_si_units_also_after_the_file_is_replaced(tmp_path):
    path = tmp_path / "mast.dat"
    append(path, HEADER + row(0) + row(1)[:27])
    with following(tmp_path, path) as heard:
        first = heard(1)[0]
        assert (first["t"], first["wind"], first["reference"]) == (NOON_AT_MINUS_6, 5, 800)
        assert first["t_sky"] == pytest.approx((350 / SIGMA) ** 0.25, abs=1e-3)
        append(path, row(1)[27:])
        assert heard(2)[1]["wind"] == 5
        append(path, row(2, wind='"NAN"', longwave='"NAN"'))
        faulty = heard(3)[2]
        assert "wind" not in faulty and faulty["flags"] == flags.SKY_ESTIMATED
        path.rename(tmp_path / "mast.backup")
        append(path, HEADER + row(3, wind=0))
        assert [(m["t"] - NOON_AT_MINUS_6) // 60_000 for m in heard(4)] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "offset", "said"),
    [
        ("a,b\n1,2\n", 0, "no column is known to hold wind"),
        (None, 0, "No such file"),
        (HEADER, None, "--utc-offset"),
    ],
)
def test_a_file_that_cannot_be_followed_is_refused_at_once(tmp_path, content, offset, said):
    if content:
        append(tmp_path / "mast.dat", content)
    with pytest.raises(InputError, match=said):
        follow(make_site(tmp_path), tmp_path / "mast.dat", ReadOptions(utc_offset=offset))


def test_a_column_that_is_named_as_dni_is_published_even_alone(tmp_path):
    path = tmp_path / "tracker.csv"
    append(path, "time,NIP [kW/m2]\n2024-06-03 12:00,0.875\n2024-06-03 12:01,0.88\n")
    with following(tmp_path, path, columns={"dni": "NIP"}) as heard:
        assert [message["dni"] for message in heard(2)] == [875, 880]
