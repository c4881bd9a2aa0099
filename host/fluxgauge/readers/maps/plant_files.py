"""The inputs of a day's correction: the heliostat layout, goniometer readings, and the images."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...mapping.camera.backscatter import Backscatter, fit_backscatter
from ...mapping.camera.beam_down import Heliostat
from ..options import ReadOptions
from .common import about, plain
from .frames import ENDINGS, files_in
from .images import time_of
from .sheets import Listing, read_listing

_RINGS = {"a": 1, "b": 2, "c": 3, "inner": 1, "central": 2, "middle": 2, "outer": 3}
_METRES = {"mm": 1e-3, "cm": 1e-2, "ft": 0.3048}
_LAYOUT = {
    "x": r"(x|east)( m)?",
    "y": r"(y|north)( m)?",
    "ring": r"ring",
    "z": r"(z|up|height)( m)?",
    "reflectivity": r"reflectivity|reflectance",
    "area": r"area( m 2)?",
}
_GONIOMETER = {
    "incidence": r"((angle of )?incidence|aoi)( angle)?( deg)?",
    "view": r"(view(ing)?|detector)( angle)?( deg)?",
    "signal": r"signal|counts?|intensity",
}


def _listing(path: PathLike, patterns: dict[str, str], required: tuple[str, ...]) -> Listing:
    if found := read_listing(Path(path), patterns, required):
        return found
    raise InputError(f"{path}: it needs a header with the columns {', '.join(required)}.")


def read_layout(path: PathLike) -> list[Heliostat]:
    """Reads the layout of a heliostat field.

    Args:
        path: A table with the columns x, y [m] and ring; and z, reflectivity and area [m²] if they
            are known.

    Returns:
        The heliostats.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    listing = _listing(path, _LAYOUT, ("x", "y", "ring"))
    values = {
        role: listing.numbers(role) * _METRES.get(listing.units[role].lower(), 1)
        for role in listing.cells
        if role != "ring"
    }
    if "reflectivity" in values and values["reflectivity"].max() > 1:
        values["reflectivity"] = values["reflectivity"] / 100
    heliostats = []
    for row, text in enumerate(listing.cells["ring"]):
        name = plain(text).removesuffix(" 0")
        ring = int(name) if name.isdecimal() else _RINGS.get(name, 0)
        own = {role: float(column[row]) for role, column in values.items()}
        if not ring or min(own.get("reflectivity", 1), own.get("area", 1)) <= 0:
            raise InputError(
                f"{listing.where(row)}: the ring must be a number from 1, the innermost, and the "
                "reflectivity and area above zero."
            )
        heliostats.append(Heliostat(ring=ring, **own))
    return heliostats


def read_goniometer(path: PathLike) -> Backscatter:
    """Reads goniometer readings, and fits the tiles' back-scatter model to them.

    Args:
        path: A table with the columns incidence and view [deg] and signal.

    Returns:
        The model.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    listing = _listing(path, _GONIOMETER, tuple(_GONIOMETER))
    with about(path):
        return fit_backscatter(*(listing.numbers(role, gaps=True) for role in _GONIOMETER))


def list_images(
    path: PathLike, options: ReadOptions | None = None
) -> tuple[list[tuple[int, Path]], list[str]]:
    """Lists a series of images with their times.

    Args:
        path: A folder of images with their times in their names or their Exif, or a table with the
            columns time and file.
        options: How to read the times and columns.

    Returns:
        Each image's time in Unix milliseconds and its path, in order of time; and notes for the
        user.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    path, options = Path(path), options or ReadOptions()
    if path.is_dir():
        images, zoned = [], True
        for file in files_in(path, ENDINGS | {".jpg", ".jpeg", ".bmp"}):
            if (found := time_of(file, options)) is None:
                raise InputError(
                    f"{file}: its time is not known. Name it like 2026-03-21T093000Z{file.suffix}, "
                    "or give a table with the columns time and file."
                )
            images.append((found[0], file))
            zoned &= found[1]
    else:
        images, zoned = _indexed(path, options)
    notes = [] if zoned else [f"{path}: the times name no zone, so UTC is taken. See --utc-offset."]
    return sorted(images), notes


def _indexed(path: Path, options: ReadOptions) -> tuple[list[tuple[int, Path]], bool]:
    from ..formats import registry
    from ..times.finding import read_times

    table = registry.read(path)
    timing = read_times(table, None, options)
    called = ("file", "file name", "filename", "image", "path")
    files = [column for column in table.columns if plain(column.name) in called and column.is_text]
    if timing is None or not files:
        raise InputError(f"{path}: give a folder of images, or a table with columns time and file.")
    times = timing.times.astype("datetime64[ms]").astype(np.int64).tolist()
    names = [(name or "").strip().replace("\\", "/") for name in files[0].values.to_pylist()]
    return [(t, path.parent / name) for t, name in zip(times, names, strict=True)], timing.utc
