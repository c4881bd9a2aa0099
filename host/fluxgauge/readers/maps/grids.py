"""A finished map: one that fluxgauge wrote, or a ray tracer's grid of W/m²."""

import json
import zipfile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...mapping.base.comparison import Grid
from .. import limits
from ..formats.base import foreign_reader
from .common import opening
from .images import read_image

_OWN_CSV = b"y \\ x [m]; flux ["


def _npz(path: Path) -> Grid:
    with foreign_reader(path, "a map"), zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(path, unpacked, limits.MAX_FILE_BYTES, "bytes unpacked")
        with np.load(path) as file:
            target = json.loads(str(file["target"]))
            size, relative = (
                (target["width_m"], target["height_m"]),
                str(file["unit"]) == "relative",
            )
            return Grid(file["flux"].astype(float), size, float(file["power_u_w"]), relative)


def _own_csv(path: Path) -> Grid:
    with foreign_reader(path, "a map"):
        cells = np.genfromtxt(path, delimiter=",", encoding="latin-1")
        x, y = cells[0, 1:], cells[1:, 0]
        size = float(x[0] + x[-1]), float(y[0] + y[-1])
        return Grid(cells[1:, 1:], size, relative=b"[relative]" in opening(path))


def read_grid(path: Path) -> Grid:
    start = opening(path)
    if start.startswith(b"PK") and b".npy" in start[:100]:
        found = _npz(path)
    elif _OWN_CSV in start[:30]:
        found = _own_csv(path)
    else:
        found = Grid(read_image(path, "1").values.astype(float))
    if found.flux.ndim != 2 or not np.isfinite(found.flux).all() or not found.flux.sum() > 0:
        raise InputError(f"{path}: it has cells with no value, or no flux. Give a whole map.")
    return found
