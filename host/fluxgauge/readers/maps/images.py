"""One image: PNG, JPEG, BMP, TIFF, npy, CSV, text or xlsx."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...mapping.base.grid import Array, Mask
from ..options import ReadOptions
from .arrays import NPY, TIFF, Npy, Plane, Tiff, decoding
from .common import MAX_IMAGE_PIXELS, check_pixels, opening
from .matrix import read_matrix

_PICTURES = (b"\x89PNG", b"\xff\xd8\xff")
_LUMINANCE = (0.2126, 0.7152, 0.0722)  # of linear red, green and blue: ITU-R BT.709
_STEADY_BURST = 0.05
_TIME_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"[-_T ]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?(Z)?"
)


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, as `read_image` gives it."""

    values: Array  # [row, column], linear
    saturated: Mask | None  # where any colour is at the top of an integer's range
    notes: tuple[str, ...] = ()


def _by_pillow(path: Path, limit: int) -> Plane:
    from PIL import BmpImagePlugin, ImageFile, JpegImagePlugin, PngImagePlugin

    kinds: dict[bytes, Callable[[Path], ImageFile.ImageFile]] = {
        b"\x89": PngImagePlugin.PngImageFile,
        b"\xff": JpegImagePlugin.JpegImageFile,
        b"B": BmpImagePlugin.BmpImageFile,
    }
    # Opened by its own class, so that our limit speaks before Pillow's does.
    with decoding(path), kinds[opening(path)[:1]](path) as image:
        check_pixels(path, image.size[::-1], limit)
        plain = image.mode in ("L", "RGB", "F") or image.mode.startswith("I")
        return np.asarray(image if plain else image.convert("RGB"))


def read_plane(path: Path, limit: int) -> Plane:
    """The values as they are stored: [row, column], or [row, column, colour]."""
    start = opening(path)
    if start.startswith(NPY):
        array = Npy(path)
        if len(array.shape) != 2 and not (len(array.shape) == 3 and array.shape[2] in (1, 3, 4)):
            raise InputError(f"{path}: an image has rows and columns, but this is {array.shape}.")
        check_pixels(path, array.shape, limit)
        return array.whole()
    if start.startswith(TIFF):
        return next(Tiff(path, limit).planes())
    if start.startswith(_PICTURES) or (start.startswith(b"BM") and start[6:10] == bytes(4)):
        return _by_pillow(path, limit)
    if start.startswith(b"FFF\x00"):
        raise InputError(f"{path}: a FLIR recording, which is not read. Export CSV or TIFF frames.")
    return read_matrix(path, limit)


def _linear(values: Array, top: float, gamma: str) -> Array:
    shares = np.maximum(values / top, 0)
    if gamma.lower() == "srgb":
        curved = ((shares + 0.055) / 1.055) ** 2.4
        return np.asarray(top * np.where(shares <= 0.04045, shares / 12.92, curved))
    if not re.fullmatch(r"\d(\.\d*)?", gamma) or not 0.2 <= float(gamma) <= 5:
        raise InputError(f'--gamma "{gamma}" must be srgb, or a number such as 1 or 2.2.')
    return values if float(gamma) == 1 else np.asarray(top * shares ** float(gamma))


def read_image(path: PathLike, gamma: str | None = None) -> Picture:
    """Reads one image: PNG, JPEG, BMP, TIFF, npy, CSV, text or xlsx.

    Args:
        path: The file.
        gamma: How the values were encoded: "srgb" or an exponent. By default they are linear.

    Returns:
        The linear values, and which pixels are saturated.

    Raises:
        InputError: The file cannot be read as this. The message names the place.
    """
    path = Path(path)
    plane = read_plane(path, MAX_IMAGE_PIXELS)
    colours = np.atleast_3d(plane)
    colours = colours[..., : 3 if colours.shape[2] > 2 else 1]
    whole = plane.dtype.kind in "iu"
    top = float(np.iinfo(plane.dtype).max) if whole else 1.0
    values = np.zeros(plane.shape[:2], np.float32)
    for at, weight in enumerate(_LUMINANCE if colours.shape[2] == 3 else (1,)):
        with np.errstate(over="ignore"):
            values += np.float32(weight) * _linear(
                colours[..., at].astype(np.float32), top, gamma or "1"
            )
    notes = []
    if top == 255 and gamma is None:
        notes.append(
            f"{path}: an 8-bit image, taken as linear in luminance. Most cameras encode such "
            "images: give --gamma srgb if this one did, or --gamma 1 if not."
        )
    return Picture(values, (colours == top).any(2) if whole else None, tuple(notes))


def read_burst(paths: Sequence[PathLike], gamma: str | None = None) -> Picture:
    """Reads images of one beam from one place, and averages them.

    Args:
        paths: The files.
        gamma: As for `read_image`.

    Returns:
        The mean of the linear values, and which pixels are saturated in any image.

    Raises:
        InputError: A file cannot be read as an image, or differs in size from the first.
    """
    first = read_image(paths[0], gamma)
    total, saturated, levels = first.values, first.saturated, [np.nanmean(first.values)]
    for path in paths[1:]:
        other = read_image(path, gamma)
        if other.values.shape != total.shape:
            raise InputError(f"{path}: it differs in size from {paths[0]}.")
        total += other.values
        levels.append(np.nanmean(other.values))
        if other.saturated is not None:
            saturated = other.saturated if saturated is None else saturated | other.saturated
    notes = first.notes
    if (spread := np.ptp(levels) / (abs(np.mean(levels)) + 1e-30)) > _STEADY_BURST:
        notes += (
            f"The images differ in brightness by {spread:.0%}. Keep the exposure fixed, and give "
            "the gauges' mean over the same time.",
        )
    total /= len(paths)
    return Picture(total, saturated, notes)


def read_background(given: str, gamma: str | None = None) -> Array | float | None:
    """An image's values, a level, zero for "none", and None for "auto"."""
    if given in ("auto", "none"):
        return None if given == "auto" else 0.0
    if re.fullmatch(r"-?\d+\.?\d*", given):
        return float(given)
    return read_image(given, gamma).values


def time_of(path: Path, options: ReadOptions) -> tuple[int, bool] | None:
    """An image's Unix milliseconds, from its name or else its Exif, and whether it has a zone."""
    text, zone = path.stem, None
    if not _TIME_IN_NAME.search(text) and opening(path).startswith((*_PICTURES, *TIFF)):
        from PIL import Image

        try:
            with Image.open(path) as image:
                exif = image.getexif().get_ifd(0x8769)
        except Exception:  # an image that Pillow cannot open has no Exif that it can read
            return None
        text, zone = str(exif.get(0x9003, "")).replace(":", "-"), exif.get(0x9011)
    if not (match := _TIME_IN_NAME.search(text)):
        return None
    zone = "Z" if match[7] else zone
    try:
        written = "{}-{}-{}T{}:{}:{}".format(*match.groups("00")[:6])
        time = datetime.fromisoformat(written + (zone or ""))
    except ValueError:
        return None
    instant = np.array(
        [round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)], "M8[ms]"
    )
    return int((instant if zone else options.to_utc(instant))[0].astype(int)), bool(
        zone
    ) or options.zoned
