"""Flux maps of a target, by four methods. Pure functions on arrays, in SI units and kelvin.

`fluxgauge.readers.maps` reads their inputs from files, and `docs/maps.md` is the manual.
"""

from .base.beam import Beam
from .base.evidence import Course
from .base.result import FluxMap
from .base.target import Aperture, Backing, Lens, Target
from .calorimetry.conduction import PlateHistory, simulate_plate
from .calorimetry.method import Calorimetry, map_calorimetry
from .camera.backscatter import THESIS_TILES, Backscatter, fit_backscatter
from .camera.beam_down import Heliostat
from .camera.corners import find_corners
from .camera.day import DayFit, DaySeries
from .camera.method import Camera, map_camera
from .gauges.method import BeamEstimate, Gauges, Reading, estimate_beam, map_gauges
from .infrared.method import Infrared, map_infrared

__all__ = [
    "THESIS_TILES",
    "Aperture",
    "Backing",
    "Backscatter",
    "Beam",
    "BeamEstimate",
    "Calorimetry",
    "Camera",
    "Course",
    "DayFit",
    "DaySeries",
    "FluxMap",
    "Gauges",
    "Heliostat",
    "Infrared",
    "Lens",
    "PlateHistory",
    "Reading",
    "Target",
    "estimate_beam",
    "find_corners",
    "fit_backscatter",
    "map_calorimetry",
    "map_camera",
    "map_gauges",
    "map_infrared",
    "simulate_plate",
]
