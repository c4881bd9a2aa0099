"""Takes a series of image files through the day's correction, one at a time."""

from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from ...mapping import Camera, DayFit, DaySeries
from ...mapping.gauges.readings import History
from .common import about
from .images import read_image


class ImageSeries:
    def __init__(
        self,
        correction: DaySeries,
        images: list[tuple[int, Path]],
        history: History,
        gamma: str | None,
    ) -> None:
        if not history.timed:
            raise InputError(f"{history.source}: a series of images needs readings with times.")
        self._correction, self._history, self._gamma = correction, history, gamma
        self._images = [(time, file) for time, file in images if history.at(time)]
        self.notes: list[str] = []
        if not self._images:
            history.chosen(images[0][0])  # says which times the readings cover
        if unread := len(images) - len(self._images):
            self.notes.append(f"{unread} images are left out: no gauge was read within a minute.")

    def fit(self) -> DayFit:
        for number, (time, file) in enumerate(self._images):
            picture = read_image(file, self._gamma)
            self.notes += () if number else picture.notes
            with about(file):
                self._correction.add(
                    time, picture.values, self._history.at(time), picture.saturated
                )
        return self._correction.fit()

    def _map(self, time: int, file: Path) -> Camera:
        picture = read_image(file, self._gamma)
        with about(file):
            return self._correction.map(
                time, picture.values, self._history.at(time), picture.saturated
            )

    def shown(self, near: int | None) -> tuple[int, Camera]:
        """The image nearest to a time, or else the one in which the gauges read most."""

        def rank(image: tuple[int, Path]) -> float:
            if near is not None:
                return abs(image[0] - near)
            return -sum(reading.flux for reading in self._history.at(image[0]).values())

        time, file = min(self._images, key=rank)
        return time, self._map(time, file)

    def powers(self) -> Iterator[tuple[int, tuple[float, ...] | None]]:
        """Power, its uncertainty and the centroid; None for an image that gives no sound map."""
        for time, file in self._images:
            try:
                result = self._map(time, file)
            except InputError:
                yield time, None
                continue
            found = result.map.power_w, result.map.power_u_w, *result.map.beam.centroid_m
            yield time, None if result.saturated_pixels else found
