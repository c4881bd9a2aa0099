"""A calibration: the model that a node runs, and the evidence for it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fluxgauge_protocol import correction, fields

Pair = tuple[float, float]
Four = tuple[float, float, float, float]
SERIAL_PATTERN = r"^[ -~]{1,64}$"
Serial = Annotated[str, Field(pattern=SERIAL_PATTERN)]
Sensitivity = Annotated[float, Field(ge=1e-3, le=1e7)]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Source(Frozen):
    """One input of a fit: a file, or a span of the store."""

    name: str
    sha256: str
    rows: int
    columns: dict[str, str] = {}  # role to NAME:UNIT


class Rmse(Frozen):
    """Errors of the daylight ten-minute means against the reference [W/m²]."""

    uncorrected: float
    train: float
    test: float


class Level(Frozen):
    """Held-out errors of the ten-minute means in one band of flux [W/m²]."""

    low: float
    high: float
    means: int
    bias: float
    rmse: float
    percent: float | None  # of the band's mean flux; None in the dark


class Calibration(Frozen):
    """What a calibration file holds. `docs/formats.md` describes each field."""

    format: Literal["fluxgauge-calibration"] = "fluxgauge-calibration"
    version: Literal[1] = 1
    name: str | None = None
    serial: Serial | None = None
    sensitivity: Sensitivity | None = None

    equation: Literal["eq9"] = "eq9"
    coefficients: Four
    covariance: tuple[Four, Four, Four, Four]
    u_fixed: float
    u_relative: float
    sky_estimated: bool = False
    typical: dict[str, Pair] = {}
    ranges: dict[str, Pair] = {}

    intervals: tuple[Pair, Pair, Pair, Pair]
    rmse: Rmse
    verdict: Literal["good", "caution", "unfit"]
    method: str
    period: tuple[str, str]
    days: int
    rows: int
    reference_uncertainty: float
    clock_offset_s: float = 0.0
    levels: tuple[Level, ...] = ()
    alternatives: dict[str, float] = {}
    excluded: dict[str, int] = {}
    sources: tuple[Source, ...] = ()
    warnings: tuple[str, ...] = ()

    def model_message(self) -> dict[str, Any]:
        """The part that is sent to a node."""
        names = "equation coefficients covariance u_fixed u_relative sky_estimated typical ranges"
        return self.model_dump(mode="json", include=set(names.split()))

    @model_validator(mode="after")
    def _runs_on_a_node(self) -> Self:
        try:
            correction.Model(self.model_message())
        except fields.MessageError as error:
            raise ValueError(error.detail) from None
        return self
