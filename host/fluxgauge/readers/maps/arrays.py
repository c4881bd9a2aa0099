"""npy files and TIFF stacks, one plane at a time."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .common import MAX_FRAMES, check_pixels

NPY = b"\x93NUMPY"
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")

Plane = NDArray[Any]


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Image libraries raise errors of every kind for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path}: damaged or cut short ({error}). Copy or save it again."
        ) from None


class Npy:
    """Read and not mapped, since mapped pages count as memory in use."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with decoding(path), open(path, "rb") as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            self.shape, self._by_columns, self._type = read(file)
            self._start = file.tell()
        if self._type.kind not in "fiu":
            raise InputError(f"{path}: the array must hold real numbers, and holds {self._type}.")

    def _check_whole(self) -> None:
        if self._path.stat().st_size < self._start + math.prod(self.shape) * self._type.itemsize:
            raise InputError(f"{self._path}: cut short. Copy or save it again.")

    def whole(self) -> Plane:
        self._check_whole()
        return np.asarray(np.load(self._path, allow_pickle=False))

    def planes(self) -> Iterator[Plane]:
        self._check_whole()
        count, *shape = self.shape
        if self._by_columns:  # each frame is spread over the whole file
            batch = max(4_000_000 // max(math.prod(shape), 1), 1)
            for start in range(0, count, batch):
                yield from np.array(np.load(self._path, mmap_mode="r")[start : start + batch])
            return
        with open(self._path, "rb") as file:
            file.seek(self._start)
            for _ in range(count):
                yield np.fromfile(file, self._type, math.prod(shape)).reshape(shape)


class Tiff:
    def __init__(self, path: Path, limit: int) -> None:
        import tifffile

        logging.getLogger("tifffile").addHandler(logging.NullHandler())
        self._path, self._limit = path, limit
        with decoding(path), tifffile.TiffFile(path) as file:
            first = file.pages.first
            check_pixels(path, (first.imagelength, first.imagewidth), limit)
            if first.samplesperpixel > 4 or first.imagedepth > 1 or first.dtype is None:
                raise InputError(f"{path}: each page must be one grey or colour image.")
            self.count = len(file.pages)
            # ImageJ lists only the first page of a very large stack, and the rest follow it.
            listed = int((file.imagej_metadata or {}).get("images", 0))
            self._unlisted = self.count == 1 and listed > 1 and first.is_contiguous
            self.count = listed if self._unlisted else self.count
            # Pillow brings the decoders, such as LZW, that tifffile would need a large library for.
            self._by_pillow = first.compression not in (1, 8, 32946) or first.predictor == 3
            self._by_pillow |= first.photometric == 3
        if self.count > MAX_FRAMES:
            raise InputError(f"{path}: over the limit of {MAX_FRAMES:,} frames. Split it.")

    def planes(self) -> Iterator[Plane]:
        """[row, column], or [row, column, colour]."""
        import tifffile
        from PIL import Image

        with decoding(self._path), tifffile.TiffFile(self._path) as file:
            if self._by_pillow:
                with Image.open(self._path) as image:
                    for number in range(self.count):
                        image.seek(number)
                        check_pixels(self._path, image.size[::-1], self._limit)
                        yield np.asarray(image.convert("RGB") if image.mode == "P" else image)
                return
            first = file.pages.first
            for number in range(self.count):
                if self._unlisted:
                    kind = np.dtype(first.dtype).newbyteorder(file.byteorder)
                    file.filehandle.seek(first.dataoffsets[0] + number * first.nbytes)
                    yield file.filehandle.read_array(kind, first.size).reshape(first.shape)
                    continue
                page = file.pages[number]
                if page.shape != first.shape:
                    raise InputError(
                        f"{self._path}: page {number + 1} differs in size from page 1."
                    )
                plane = page.asarray()
                if plane.ndim < 2 or plane.dtype.kind not in "fiub":
                    raise InputError(f"{self._path}: page {number + 1} is not an image.")
                yield np.moveaxis(plane, 0, -1) if first.axes.startswith("S") else plane
