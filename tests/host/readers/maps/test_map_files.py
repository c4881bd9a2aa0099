"""The inputs of flux maps: each way of saving them reads the same, and damage is named."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from fluxgauge.errors import InputError
from fluxgauge.mapping import Target
from fluxgauge.readers import maps
from support.logger_files import sparse
from support.properties import seeded

COUNTS = np.random.default_rng(0).integers(100, 60_000, (12, 16)).astype(np.uint16)
FILM = (20 + np.random.default_rng(1).random((11, 12, 16))).round(2).astype(np.float32)
TARGET = Target(width_m=2, height_m=2, points={"A1": (0.5, 0.5), "A2": (1.5, 1.5)})
TABLE = pd.DataFrame(COUNTS + 0.0)

IMAGES = {
    "a.png": lambda path: Image.fromarray(COUNTS).save(path),
    "a.tif": lambda path: tifffile.imwrite(path, COUNTS, byteorder=">"),
    "lzw.tif": lambda path: Image.fromarray(COUNTS).save(path, compression="tiff_lzw"),
    "a.npy": lambda path: np.save(path, np.asfortranarray(COUNTS)),
    "a.txt": lambda path: np.savetxt(path, COUNTS, header="Luminance"),
    "numbered.csv": TABLE.to_csv,
    "german.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "a.xlsx": lambda path: TABLE.to_excel(path, header=False, index=False),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_reads_the_same_in_each_format(tmp_path, name):
    IMAGES[name](tmp_path / name)
    np.testing.assert_array_equal(maps.read_image(tmp_path / name).values, COUNTS)


def folder_of_frames(path, names=range(11)):
    path.mkdir()
    for name, frame in zip(names, FILM, strict=True):
        np.savetxt(path / f"frame {name}.csv", frame, "%.2f", ",")


FILMS = {
    "a.npy": lambda path: np.save(path, FILM),
    "kelvin.npy": lambda path: np.save(path, np.asfortranarray(FILM + 273.15)),
    "a.tiff": lambda path: tifffile.imwrite(path, FILM, photometric="minisblack"),
    "frames": folder_of_frames,
}


@pytest.mark.parametrize("name", FILMS)
def test_a_film_reads_the_same_in_each_format(tmp_path, name):
    FILMS[name](tmp_path / name)
    film = maps.open_film(tmp_path / name, fps=4)
    np.testing.assert_allclose(list(film), FILM + 273.15, atol=1e-4)
    np.testing.assert_allclose(film.times_s, np.arange(11) / 4)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{s}"),
        ("Time (s)", "{comma}"),
        ("frame,time_s", "{n},{s}"),
        ("time [ms];frame;note", "{ms};{n};fine"),
    ],
)
def test_the_frames_times_are_found_by_the_name_of_their_column(tmp_path, header, row):
    np.save(tmp_path / "a.npy", FILM)
    times = [n * n / 4 for n in range(11)]
    rows = [
        row.format(n=n, s=s, ms=1000 * s, comma=str(s).replace(".", ","))
        for n, s in enumerate(times)
    ]
    (tmp_path / "times.csv").write_text("\n".join([header, *rows]))
    film = maps.open_film(tmp_path / "a.npy", times=tmp_path / "times.csv")
    np.testing.assert_allclose(film.times_s, times)


def test_frame_numbers_are_not_taken_for_times(tmp_path):
    np.save(tmp_path / "a.npy", FILM)
    (tmp_path / "times.csv").write_text("frame\n" + "\n".join(map(str, range(11))))
    with pytest.raises(InputError, match="a column named time_s"):
        maps.open_film(tmp_path / "a.npy", times=tmp_path / "times.csv")


def test_a_spreadsheets_error_does_not_pass_for_a_comment(tmp_path):
    (tmp_path / "layout.csv").write_text("x,y,ring\n# inner\n1,2,1\n#N/A,4,2\n")
    with pytest.raises(InputError, match="line 4"):
        maps.read_layout(tmp_path / "layout.csv")


def test_frames_may_be_named_by_their_uneven_times(tmp_path):
    times = [0.25 * n**2 for n in range(11)]
    folder_of_frames(tmp_path / "frames", times)
    assert list(maps.open_film(tmp_path / "frames").times_s) == times


@pytest.mark.parametrize(
    "text",
    [
        "gauge,flux\nA1,1500\nA2,2500\n",
        "\ufeffRun 7\n\nGauge;Flux (kW/m²)\r\na01;1,5\r\na02;2,5\r\n;\r\n",
        "time,A1,A2\n2026-03-21T10:00:00Z,1500,2500\n",
    ],
)
def test_gauge_readings_read_the_same_however_they_are_listed(tmp_path, text):
    (path := tmp_path / "gauges.csv").write_bytes(text.encode())
    traces = maps.read_gauges(path, TARGET).traces
    assert {name: list(trace.flux) for name, trace in traces.items()} == {
        "A1": [1500],
        "A2": [2500],
    }


@pytest.mark.parametrize(
    "text",
    [
        "time_s,A1,A2\n0,20,25\n30,30,35\n60,40,45\n",
        "Time (min);A01_Avg (°F);A02_Avg (°F)\n0;68;77\n0,5;86;95\n1;104;113\n",
    ],
)
def test_thermocouples_read_the_same_in_other_units(tmp_path, text):
    (path := tmp_path / "plate.csv").write_bytes(text.encode("cp1252"))
    read = maps.read_temperatures(path, TARGET)
    assert list(read.times_s) == [0, 30, 60]
    np.testing.assert_allclose(read.kelvin["A2"], [298.15, 308.15, 318.15])


def text_file(text):
    return lambda path: path.write_text(text)


READERS = {name: (write, maps.read_image) for name, write in IMAGES.items()} | {
    "film.npy": (FILMS["a.npy"], lambda path: list(maps.open_film(path, fps=1))),
    "film.tiff": (FILMS["a.tiff"], lambda path: list(maps.open_film(path, fps=1))),
    "target.toml": (text_file("[target]\nwidth_m = 2\nheight_m = 1\n"), maps.read_target),
    "layout.csv": (text_file("x,y,ring\n1,2,1\n-3,4,2\n"), maps.read_layout),
    "gauges.csv": (
        text_file("gauge,flux,flux_u\nA1,1500,3\nA2,2500,4\n"),
        lambda path: maps.read_gauges(path, TARGET),
    ),
    "plate.csv": (
        text_file("time_s,A1,A2\n0,20,25\n30,30,35\n60,40,45\n"),
        lambda path: maps.read_temperatures(path, TARGET),
    ),
}


@pytest.mark.parametrize("name", READERS)
@seeded(60)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), st.binary(max_size=8)), max_size=3))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name, edits):
    write, read = READERS[name]
    write(path := tmp_path / name)
    content = bytearray(path.read_bytes())
    for share, length, new in edits:
        at = int(share**3 * len(content))  # mostly in the header
        content[at : at + length] = new
    path.write_bytes(content)
    try:
        assert read(path) is not None
    except InputError as error:
        assert edits and name in str(error)


def vast_png(path):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    head = chunk(b"IHDR" + struct.pack(">II5B", 60_000, 60_000, 16, 0, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT" + zlib.compress(bytes(9999))))


VAST = {
    "a.png": vast_png,
    "a.npy": lambda path: np.lib.format.open_memmap(path, "w+", "f4", (30_000, 30_000)),
    "a.tif": lambda path: tifffile.imwrite(path, shape=(40_000, 40_000), dtype="u2"),
    "a.csv": lambda path: sparse(path, b"1,2,3,4,5,6,7,8\n" * 100, 3 << 30),
    "film.npy": lambda path: np.lib.format.open_memmap(path, "w+", "f4", (2, 20_000, 20_000)),
}
CAPPED = """
import resource, sys
from fluxgauge import InputError
from fluxgauge.readers import maps

resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
for name in sys.argv[1:]:
    try:
        maps.open_film(name, fps=1) if "film" in name else maps.read_image(name)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_an_image_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    for name, write in VAST.items():
        write(tmp_path / name)
    said = subprocess.check_output([sys.executable, "-c", CAPPED, *VAST], cwd=tmp_path, text=True)
    for name, line in zip(VAST, said.splitlines(), strict=True):
        assert line.startswith(name) and "limit" in line
