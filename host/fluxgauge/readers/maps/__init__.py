"""The inputs of flux maps. Each reader imports its own libraries only when it is called."""

from .frames import Film, open_film
from .gauge_readings import read_gauges
from .images import Picture, read_burst, read_image
from .plant_files import list_images, read_goniometer, read_layout
from .sunlight import read_dni
from .target_file import read_target
from .temperatures import read_temperatures

__all__ = [
    "Film",
    "Picture",
    "list_images",
    "open_film",
    "read_burst",
    "read_dni",
    "read_gauges",
    "read_goniometer",
    "read_image",
    "read_layout",
    "read_target",
    "read_temperatures",
]
