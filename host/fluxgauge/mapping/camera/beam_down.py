"""From which directions light reaches a beam-down target, and how its tiles then look."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..base.grid import Array, Mask
from ..base.target import Plant, Target, TargetError
from .backscatter import Backscatter


@dataclass(frozen=True)
class Heliostat:
    """Metres east, north and up from the target's centre."""

    x: float
    y: float
    ring: int  # of the secondary mirror, from 1 for the innermost
    z: float = 0.0
    reflectivity: float = 1.0
    area: float = 8.5


@dataclass(frozen=True, eq=False)
class Sun:
    directions: Array  # [time, east north up]
    air_mass: Array  # NaN at night
    morning: Mask


def sun_at(times_ms: Array, plant: Plant) -> Sun:
    """The apparent sun at these Unix milliseconds."""
    import pandas as pd
    import pvlib

    times = pd.to_datetime(np.asarray(times_ms, "int64"), unit="ms", utc=True)
    position = pvlib.solarposition.get_solarposition(times, plant.latitude_deg, plant.longitude_deg)
    zenith, azimuth = np.radians(position[["apparent_zenith", "azimuth"]].to_numpy().T)
    east = np.sin(zenith) * np.sin(azimuth)
    directions = np.transpose([east, np.sin(zenith) * np.cos(azimuth), np.cos(zenith)])
    air_mass = pvlib.atmosphere.get_relative_airmass(np.degrees(zenith))
    return Sun(directions, np.asarray(air_mass), east > 0)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


class BeamDown:
    """The thesis's optical model. Each heliostat lights the whole spot from one point.

    That point is its facet of the secondary mirror. It lies on the heliostat's side of the tower,
    at the radius and height that give the ring's angle of incidence and that angle's slope.
    """

    def __init__(self, target: Target, heliostats: Sequence[Heliostat]) -> None:
        if target.plant is None:
            raise TargetError("This needs the plant's place and heights. Add a [plant] table.")
        self.plant, self._centre = target.plant, np.array(target.size) / 2
        rings = len(self.plant.rings)
        if not heliostats or not all(1 <= h.ring <= rings and (h.x or h.y) for h in heliostats):
            raise InputError(f"Each heliostat needs a ring from 1 to {rings}, away from the tower.")
        places = np.array([(h.x, h.y, h.z) for h in heliostats], float)
        self._aims = _unit(np.array([0, 0, self.plant.focus_height_m]) - places)
        self._mirrors = np.array([h.reflectivity * h.area for h in heliostats])
        angle, slope = np.radians([self.plant.rings[h.ring - 1] for h in heliostats]).T
        height = np.cos(angle) ** 2 / slope
        self._facets = np.c_[_unit(places[:, :2]) * (height * np.tan(angle))[:, None], height]

    def weights(self, sun: Array) -> Array:
        """[time, heliostat]: the m² of direct sunlight that each sends to the target."""
        cosine = np.sqrt(np.maximum(1 + sun @ self._aims.T, 0) / 2)
        return np.asarray(cosine * self._mirrors * self.plant.secondary_reflectivity)

    def _on_target(self, places: Array) -> Array:
        return np.column_stack([places - self._centre, np.zeros(len(places))])

    def rays(self, places: Array) -> Array:
        """[place, heliostat, east north up]: unit vectors from the target towards the light."""
        return _unit(self._facets - self._on_target(places)[:, None])

    def excess(self, sun: Array, places: Array, tiles: Backscatter) -> Array:
        """[time, place]: how much brighter than a Lambertian surface the camera sees the tiles."""
        rays = self.rays(places)
        camera = np.array([*self.plant.camera_offset_m, self.plant.camera_height_m])
        views = _unit(camera - self._on_target(places))[:, None]
        sideways = np.maximum(np.linalg.norm(rays[..., :2], axis=-1), 1e-9)
        # The goniometer stays in the plane of incidence, so the view is projected onto it.
        along = (views[..., :2] * rays[..., :2]).sum(-1) / sideways
        view = np.degrees(np.arctan2(along, views[..., 2]))
        errors = tiles.error(np.degrees(np.arctan2(sideways, rays[..., 2])), view)
        weights = self.weights(sun)
        return np.asarray(-(weights @ (rays[..., 2] * errors).T) / (weights @ rays[..., 2].T))
