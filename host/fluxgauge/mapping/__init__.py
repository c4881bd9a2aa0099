"""Flux maps of a target, by four methods. Pure functions on arrays, in SI units and kelvin.

`fluxgauge.readers.maps` reads their inputs from files, and `docs/maps.md` is the manual.
"""

from .backscatter import THESIS_TILES, Backscatter, fit_backscatter
from .beam import Beam
from .beam_down import Heliostat
from .calorimetry import Calorimetry, map_calorimetry
from .camera import Camera, map_camera
from .conduction import PlateHistory, simulate_plate
from .day import DayFit, DaySeries
from .gauges import BeamEstimate, Gauges, Reading, estimate_beam, map_gauges
from .infrared import Infrared, map_infrared
from .result import FluxMap
from .target import Aperture, Target

__all__ = [
    "THESIS_TILES",
    "Aperture",
    "Backscatter",
    "Beam",
    "BeamEstimate",
    "Calorimetry",
    "Camera",
    "DayFit",
    "DaySeries",
    "FluxMap",
    "Gauges",
    "Heliostat",
    "Infrared",
    "PlateHistory",
    "Reading",
    "Target",
    "estimate_beam",
    "fit_backscatter",
    "map_calorimetry",
    "map_camera",
    "map_gauges",
    "map_infrared",
    "simulate_plate",
]
