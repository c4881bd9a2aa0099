"""The surface that is mapped. `docs/map-reference.md` describes each key of its file."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from ...errors import InputError
from .grid import Array
from .materials import MATERIALS, Material, material_key, through

Length = Annotated[float, Field(ge=1e-4, le=1000)]
Share = Annotated[float, Field(ge=0, le=1)]
Percent = Annotated[float, Field(ge=0, le=100)]
SpecificHeat = Annotated[float, Field(ge=50, le=10_000)]
Celsius = Annotated[float, Field(ge=-200, le=2000)]
Point = tuple[float, float]

MAX_POINTS = 400

_PROTEAS = (
    "10,10 9,11 10,11 11,11 11,10 11,9 10,9 9,9 9,10 8,12 10,12 12,12 12,10 12,8 10,8 8,8 8,10 "
    "6,14 10,14 14,14 14,10 14,6 10,6 6,6 6,10 2,18 6,18 10,18 14,18 18,18 18,14 18,10 18,6 18,2 "
    "14,2 10,2 6,2 2,2 2,6 2,10 2,14"
)
PROTEAS_POINTS: dict[str, Point] = {
    f"TC{number}": (int(x) / 10, int(y) / 10)
    for number, (x, y) in enumerate((pair.split(",") for pair in _PROTEAS.split()), 1)
}
"""The 41 thermocouples of Table 2 of Stokos et al., on a plate 2 m square."""


class TargetError(InputError):
    """The target lacks something that the method needs."""


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Aperture(_Section):
    """A circle or a rectangle. Its centre is the target's unless one is given."""

    diameter_m: Length | None = None
    width_m: Length | None = None
    height_m: Length | None = None
    centre_m: Point | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = [size is not None for size in (self.diameter_m, self.width_m, self.height_m)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError("give diameter_m, or else width_m and height_m")
        return self


class Uncertainty(_Section):
    """Standard uncertainties that scale a whole map, and that no fit can find out."""

    absorptivity_percent: Percent | None = None
    heat_capacity_percent: Percent | None = None  # of density × specific heat × thickness
    temperature_percent: Percent | None = None  # of a rise in temperature
    gauges_percent: Percent | None = None  # what all gauges share, such as their reference

    def share_of(self, names: Iterable[str]) -> float:
        """Of those that are stated, taken together."""
        return math.hypot(*(getattr(self, f"{name}_percent") or 0 for name in names)) / 100


class Backing(_Section):
    """A slab of insulation that lies against the plate's back."""

    thickness_m: Annotated[float, Field(ge=1e-4, le=1)]
    conductivity_w_m_k: Annotated[float, Field(ge=0.005, le=5)]
    density_kg_m3: Annotated[float, Field(ge=1, le=5000)]
    specific_heat_j_kg_k: SpecificHeat


class Lens(_Section):
    """Distortion in Brown's model, with the names and signs that OpenCV's calibration gives."""

    focal_px: Annotated[float, Field(ge=10, le=1e6)]
    centre_px: Point | None = None  # column and row; the image's middle unless given
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    p1: float = 0.0
    p2: float = 0.0


class Plant(_Section):
    """A beam-down plant. The target lies flat under the tower, with x east and y north."""

    latitude_deg: Annotated[float, Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Field(ge=-180, le=180)]
    focus_height_m: Length  # of the point that the heliostats aim at, above the target
    camera_height_m: Length = 14.0
    camera_offset_m: Point = (0.0, 0.0)  # from the target's centre
    secondary_reflectivity: Annotated[float, Field(gt=0, le=1)] = 0.88
    # For each ring, the angle of incidence at the centre [deg] and its slope [deg/m].
    rings: tuple[
        tuple[Annotated[float, Field(ge=0, lt=80)], Annotated[float, Field(gt=0, le=60)]], ...
    ] = ((6.437, 4.75), (9.93, 4.562), (13.36, 4.236))


class Target(_Section):
    """x runs right and y up from the lower left corner, as the camera or the beam sees it."""

    width_m: Length
    height_m: Length
    thickness_m: Annotated[float, Field(ge=1e-6, le=0.5)] | None = None
    material: Annotated[str, AfterValidator(material_key)] | None = None
    density_kg_m3: Annotated[float, Field(ge=30, le=25_000)] | None = None
    specific_heat_j_kg_k: SpecificHeat | None = None
    specific_heat_by_c: Annotated[
        tuple[tuple[Celsius, SpecificHeat], ...], Field(max_length=200)
    ] = ()
    conductivity_w_m_k: Annotated[float, Field(ge=0.01, le=3000)] | None = None
    absorptivity: Annotated[float, Field(ge=0.001, le=1)] | None = None
    emissivity_front: Share = 0.0
    emissivity_back: Share = 0.0
    ambient_c: Annotated[float, Field(ge=-90, le=200)] | None = None
    gauge_diameter_m: Annotated[float, Field(ge=0, le=1)] = 0.0254
    layout: Literal["proteas"] | None = None
    corners_px: tuple[Point, Point, Point, Point] | None = None
    points: Annotated[dict[str, Point], Field(max_length=MAX_POINTS)] = {}
    reflectivity: dict[str, Annotated[float, Field(gt=0, le=200)]] = {}
    aperture: Aperture | None = None
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    plant: Plant | None = None
    backing: Backing | None = None
    lens: Lens | None = None

    @model_validator(mode="after")
    def _points_on_target(self) -> Self:
        for name, (x, y) in self.places.items():
            if not (0 <= x <= self.width_m and 0 <= y <= self.height_m):
                raise ValueError(
                    f"the point {name} is off the target. Give it in metres from the lower left "
                    "corner"
                )
        if stray := [name for name in self.reflectivity if name not in self.places]:
            raise ValueError(f"[reflectivity] names {stray[0]}, which is not under [points]")
        if len({celsius for celsius, _ in self.specific_heat_by_c}) == 1:
            raise ValueError("specific_heat_by_c needs two temperatures, each as [°C, J/kg/K]")
        return self

    @property
    def places(self) -> dict[str, Point]:
        """The layout's points and the target's own."""
        return (PROTEAS_POINTS if self.layout else {}) | self.points

    @property
    def size(self) -> Point:
        return self.width_m, self.height_m

    def positions(self, names: list[str]) -> Array:
        """A row of x and y for each name."""
        places = self.places
        if unknown := [name for name in names if name not in places]:
            raise TargetError(f"{unknown[0]} has no position. Add it under [points].")
        return np.array([places[name] for name in names], float).reshape(-1, 2)

    def needed(self, key: str) -> float:
        """A value that the method at hand cannot do without."""
        value: float | None = getattr(self, key)
        if value is None:
            raise TargetError(f"This method needs the target's {key}. Add it under [target].")
        return value

    def metal(self, *, conducting: bool = True) -> Material:
        """The named material, with each property that is given as a number in its place."""
        named = MATERIALS[self.material] if self.material else None

        def constant(key: str, built_in: tuple[float, ...] | None) -> tuple[float, ...]:
            return built_in if built_in and getattr(self, key) is None else (self.needed(key),)

        fallback = named.conductivity if named else None if conducting else (1000.0,)
        if self.specific_heat_by_c:
            specific_heat, valid_to = through(self.specific_heat_by_c)
        else:
            specific_heat = constant("specific_heat_j_kg_k", named.specific_heat if named else None)
            valid_to = named.valid_to if named and self.specific_heat_j_kg_k is None else math.inf
        return Material(
            constant("density_kg_m3", (named.density,) if named else None)[0],
            specific_heat,
            constant("conductivity_w_m_k", fallback),
            valid_to,
        )
