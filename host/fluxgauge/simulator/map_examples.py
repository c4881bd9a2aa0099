"""Simulated inputs for each method, with their true power, for the manual's worked examples."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ..errors import InputError
from ..files import replacing
from ..instants import iso, parse
from ..mapping import THESIS_TILES, Heliostat, Target, simulate_plate
from ..mapping.base import grid
from ..mapping.base.grid import Array
from ..mapping.camera.beam_down import BeamDown, sun_at
from ..readers.maps import read_target

_PLATE = """\
[target]
width_m = 2.0
height_m = 2.0
thickness_m = 0.005
material = "aluminium 6061"
absorptivity = 0.9
emissivity_front = 0.9
emissivity_back = 0.1
layout = "proteas"

[uncertainty]
absorptivity_percent = 2
heat_capacity_percent = 1.5
temperature_percent = 0.5
"""
_SCREEN = """\
[target]
width_m = 0.32
height_m = 0.24
thickness_m = 0.0008
material = "304L"
absorptivity = 0.9
emissivity_front = 0.79
emissivity_back = 0.48
ambient_c = 20
"""
_TILES = """\
[target]
width_m = 4.8
height_m = 4.8
gauge_diameter_m = 0.0254

[points]
HFS1 = [2.7, 2.7]
HFS2 = [2.1, 2.7]
HFS3 = [2.1, 2.1]
HFS4 = [2.7, 2.1]
HFS5 = [3.1, 3.1]
HFS6 = [1.7, 3.1]
HFS7 = [1.7, 1.7]
HFS8 = [3.1, 1.7]

[aperture]
diameter_m = 2.0
"""
_PLANT = """
[plant]
latitude_deg = 24.4
longitude_deg = 54.6
focus_height_m = 20.0
camera_height_m = 14.0
camera_offset_m = [2.5, 0.0]
"""


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.random = path, np.random.default_rng(1)

    def write(self, name: str, content: bytes | str) -> None:
        with replacing(self.path / name) as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def target(self, text: str) -> Target:
        self.write("target.toml", f"# A simulated target.\n{text}")
        return read_target(self.path / "target.toml")

    def table(self, name: str, heading: str, rows: list[list[object]]) -> None:
        cells = [[f"{c:.6g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
        self.write(name, "\n".join([heading, *map(",".join, cells), ""]))

    def array(self, name: str, values: Array) -> None:
        data = io.BytesIO()
        np.save(data, values.astype(np.float32))
        self.write(name, data.getvalue())


def _spot(x: Array, y: Array, watts: float, centre: tuple[float, float], *widths: float) -> Array:
    """A Gaussian with a sigma in x and in y, and a slant."""
    wide, high, slant = widths
    right, up = (x - centre[0] - slant * (y - centre[1])) / wide, (y - centre[1]) / high
    return np.asarray(watts / (2 * np.pi * wide * high) * np.exp(-(right**2 + up**2) / 2))


def _cells(target: Target, shape: grid.Shape) -> tuple[Array, Array]:
    x, y = np.meshgrid(*grid.axes(target.size, shape))
    return x, y


def _power(target: Target, flux: Array) -> float:
    return float(flux.mean()) * target.width_m * target.height_m


def _calorimetry(folder: _Folder) -> tuple[float, str]:
    target = folder.target(_PLATE)
    cells, times = _cells(target, (50, 50)), np.arange(0.0, 601)
    first = _spot(*cells, 1200, (0.85, 1.05), 0.2, 0.17, 0.2)
    both = first + _spot(*cells, 900, (1.25, 0.85), 0.16, 0.2, 0)
    channels = simulate_plate(target, [(40, first), (320, both)], times).thermocouples()
    channels["TC13"] = np.full(len(times), 293.15)  # it has come off the plate
    values = np.transpose(list(channels.values())) - ZERO_CELSIUS
    values += folder.random.normal(0, 0.3, len(channels)) + folder.random.normal(
        0, 0.05, values.shape
    )
    heading = ",".join(["time [s]", *(f"{name} [degC]" for name in channels)])
    folder.table("temperatures.csv", heading, np.c_[times, values.round(3)].tolist())
    return _power(target, both), "{0}/temperatures.csv"


def _infrared(folder: _Folder) -> tuple[float, str]:
    target = folder.target(_SCREEN)
    x, y = _cells(target, (90, 120))
    ring = np.exp(-(((np.hypot(x - 0.16, y - 0.12) - 0.05) / 0.02) ** 2) / 2)
    flux, times = 6000 * ring * (1 + 4 * (x - 0.16) + 2 * (y - 0.12)), np.arange(140) / 10
    frames = simulate_plate(target, [(2.05, flux)], times).front - ZERO_CELSIUS
    frames += (times > 2.05)[:, None, None] * flux / 4000  # reflected light
    frames += folder.random.normal(0, 0.1, frames.shape)
    frames[:, [30, 44, 61], [70, 41, 62]] = 20  # dead pixels
    folder.array("frames.npy", frames)
    return _power(target, flux), "{0}/frames.npy --fps 10"


def _beam(x: Array, y: Array) -> Array:
    return _spot(x, y, 8e4, (2.55, 2.3), 0.55, 0.48, 0.2) + _spot(
        x, y, 2e4, (2.2, 2.55), 0.45, 0.45, 0
    )


def _read(folder: _Folder, flux: Array) -> Array:
    return flux * folder.random.normal(1, 0.01, len(flux))


def _gauges(folder: _Folder) -> tuple[float, str]:
    target = folder.target(_TILES)
    flux = _read(folder, _beam(*target.positions(list(target.places)).T))
    rows = [[name, q, 0.01 * q] for name, q in zip(target.places, flux.round(), strict=True)]
    folder.table("gauges.csv", "gauge,flux [W/m2],flux_u [W/m2]", rows)
    return _power(target, _beam(*_cells(target, (200, 200)))), "{0}/gauges.csv"


def _photographed(folder: _Folder, target: Target, luminance: Array, noise: float = 3) -> Array:
    x, y = _cells(target, luminance.shape)
    for right, up in target.places.values():
        luminance[np.hypot(x - right, y - up) < target.gauge_diameter_m / 2] *= 0.05
    return luminance + folder.random.normal(0, noise, luminance.shape)


def _camera(folder: _Folder) -> tuple[float, str]:
    power, _ = _gauges(folder)
    target = folder.target(_TILES)
    luminance = _beam(*_cells(target, (490, 490))) / 15 + 60  # 15 W/cd, and daylight
    folder.array("luminance.npy", _photographed(folder, target, luminance))
    return power, "{0}/luminance.npy --gauges {0}/gauges.csv"


def _day(folder: _Folder) -> tuple[float, str]:
    """The thesis does not give its heliostats' places, so these rings are made up."""
    target = folder.target(_TILES + _PLANT)
    assert target.plant is not None
    heliostats = [
        Heliostat(radius * np.sin(angle), radius * np.cos(angle), ring)
        for ring, (count, radius) in enumerate(((6, 8.0), (15, 13.0), (12, 18.0)), 1)
        for angle in np.arange(count) * 2 * np.pi / count
    ]
    folder.table(
        "layout.csv", "x,y,ring", [[round(h.x, 2), round(h.y, 2), h.ring] for h in heliostats]
    )
    angles = np.array(
        [(i, v) for i in (0, 10, 15, 20, 25) for v in range(-40, 45, 5) if v != i], float
    )
    errors = THESIS_TILES.error(*angles.T) * (angles[:, 0] > 0)
    signal = _read(folder, 1000 * np.cos(np.radians(angles[:, 1])) * (1 - errors))
    folder.table("goniometer.csv", "incidence,view,signal", np.c_[angles, signal].tolist())

    optics, cells = BeamDown(target, heliostats), _cells(target, (160, 160))
    gauges, places = target.positions(list(target.places)), np.stack(cells, -1).reshape(-1, 2)
    days = [parse(f"2026-03-{day}T03:30") for day in (21, 23, 24)]
    times = np.add.outer(days, np.arange(15) * 2_580_000).ravel()
    sun, rows, most = sun_at(times, target.plant), [], 0.0
    everywhere = optics.excess(sun.directions, places, THESIS_TILES).reshape(-1, 160, 160)
    for time, direction, air_mass, excess in zip(
        times, sun.directions, sun.air_mass, everywhere, strict=True
    ):
        watts = 0.5 * 1353 * 0.7**air_mass**0.678 * optics.weights(direction[None]).sum()
        shape = (2.4 + 0.1 * direction[0], 2.4), 0.55, 0.5, 0.2 * direction[0]
        flux = _spot(cells[0], cells[1], watts, *shape)
        luminance = flux / 15 * (1 + excess) * (1 - 0.1 * np.log(air_mass))
        name = iso(time).replace(":", "").replace("+0000", "Z")
        folder.array(f"images/{name}.npy", _photographed(folder, target, luminance, 0.5))
        read = _spot(gauges[:, 0], gauges[:, 1], watts, *shape)
        rows.append([iso(time), *(read * folder.random.normal(1, 0.001, len(read))).round()])
        most = max(most, _power(target, flux))
    folder.table("gauges.csv", ",".join(["time", *target.places]), rows)
    tables = (f"--{name} {{0}}/{name}.csv" for name in ("gauges", "layout", "goniometer"))
    return most, " ".join(["{0}/images", *tables])


EXAMPLES: dict[str, Callable[[_Folder], tuple[float, str]]] = {
    "gauges": _gauges,
    "calorimetry": _calorimetry,
    "infrared": _infrared,
    "camera": _camera,
    "day": _day,
}


def write_example(method: str, folder: Path) -> tuple[float, str]:
    """Fills a new folder. Gives the true power [W], and the arguments that map it."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: this is there already. Name a new or empty folder.")
    power, inputs = EXAMPLES[method](_Folder(folder))
    return power, f"{method} {inputs} --target {{0}}/target.toml"
