"""What the map readers share: limits, errors that name the file, names, and temperature units."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from .. import units

MAX_IMAGE_PIXELS = 50_000_000
MAX_FRAME_PIXELS = 2_100_000  # 1920 × 1080
MAX_FRAMES = 1_000_000
MAX_TEXT_BYTES = 256 << 20
SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}


def check_pixels(path: object, shape: tuple[int, ...], limit: int) -> None:
    if min(shape[:2]) < 1:
        raise InputError(f"{path}: it holds no pixels. Copy or save it again.")
    if shape[0] * shape[1] > limit:
        raise InputError(
            f"{path}: {shape[1]} × {shape[0]} pixels is over the limit of {limit:,}. "
            "Crop it or scale it down."
        )


@contextmanager
def about(path: object, besides: type[InputError] | None = None) -> Iterator[None]:
    """Puts the file's name before each error that the block raises and that lacks it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}.") from None
    except InputError as error:
        if str(error).startswith(str(path)) or type(error) is besides:
            raise
        raise InputError(f"{path}: {error}") from None


def opening(path: Path) -> bytes:
    with about(path):
        if path.exists() and not path.is_file():
            raise InputError("not a plain file. Name the file itself.")
        with open(path, "rb") as file:
            return file.read(64)


def plain(name: str) -> str:
    """A name without case, punctuation and leading zeros, so that "TC(01)" is "tc1"."""
    words = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(word.lstrip("0") or "0" for word in words)


def seconds_in(unit: str) -> float | None:
    return next((s for pattern, s in SECONDS.items() if re.fullmatch(pattern, unit.lower())), None)


def seconds_named_in(name: str) -> float | None:
    """By the unit that ends a name, as in "time_ms"."""
    return seconds_in(plain(name).rpartition(" ")[2])


def temperature_unit(given: str) -> units.Unit:
    unit = units.parse(given)
    if unit is None or unit.dimension != "temperature":
        raise InputError(f'the unit "{given}" is not known. Give --unit C, K or F.')
    return unit


def unit_at_rest(value: float) -> units.Unit:
    """The unit in which something that has not been heated yet has this temperature."""
    if -50 <= value <= 55:
        return units.CELSIUS
    if 220 <= value <= 350:
        return units.KELVIN
    raise InputError(
        f"the temperatures start near {value:.4g}, which does not tell their unit. Give --unit C, "
        "K or F. A camera's raw counts are not temperatures."
    )
