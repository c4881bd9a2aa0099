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
    test: float  # on alternate days, each half predicted from the other
    forward: float | None = None  # on the last third of the days, predicted from those before
    plain: float | None = None  # `test` for Eq. 9 alone, where there is an extended model


class Level(Frozen):
    """Held-out errors of the ten-minute means in one band of flux [W/m²]."""

    low: float
    high: float
    means: int
    bias: float
    rmse: float
    percent: float | None  # of the band's mean flux; None in the dark


class Extended(Frozen):
    """Eq. 9 fitted together with the added terms: c4 + c5·wind + c6·water_rate."""

    coefficients: tuple[float, float, float, float, float, float, float]
    covariance: tuple[tuple[float, ...], ...]  # its lower triangle
    u_fixed: float
    u_relative: float
    transient_rate: float
    u_transient: float
    intervals: tuple[Pair, ...]
    extends: Four  # the plain coefficients of the same fit


class Change(Frozen):
    """Something that changed during the campaign.

    `size` is a fraction of the gain for a step, the same for each day for a trend, W/m² for an
    offset, and seconds for a clock. A step or a trend is that of the gauge against the reference,
    unless `instrument` is the reference: then it is the reference's own.
    """

    kind: Literal["step", "trend", "offset", "clock"]
    date: str  # of the first day that shows it
    time: str
    size: float
    instrument: Literal["gauge", "reference"] | None = None  # that changed, if the user said which

    @property
    def is_of_the_gauge(self) -> bool:
        """Whether the calibration holds only from this change on."""
        return self.kind != "clock" and self.instrument != "reference"


class Geometry(Frozen):
    """What the sun's direction showed. An effect that was not found is zero."""

    latitude: float
    longitude: float
    tilt_east: float  # degrees by which the gauge leans that way, against the reference
    tilt_north: float
    grazing_loss: float  # b0 of the ASHRAE incidence angle modifier


class Mounting(Frozen):
    """The plane of a gauge that is not level, in degrees as in pvlib."""

    tilt: Annotated[float, Field(ge=0, le=180)]
    azimuth: float | None = None
    sky_view: float  # the share of its view that is sky
    ground_w_m2: float = 0.0  # what the warm ground adds to its flux at a clear noon


class ScreeningChoices(Frozen):
    """Where the user chose other than the defaults."""

    limits: dict[str, float] = {}
    skipped: tuple[str, ...] = ()


class WaterRise(Frozen):
    """Outlet less inlet, as the campaign had it while the water flowed."""

    dark_k: float  # with no flux, which is the thermocouples' error
    k_m2_w: float  # for each W/m²
    tolerance_k: Annotated[float, Field(gt=0)]


class BudgetLines(Frozen):
    """Relative standard uncertainties of the flux by cause, which add in quadrature."""

    relative: dict[str, float]  # they make `u_relative` of the model that is applied
    extrapolated: dict[str, float]  # they make `u_extrapolated`


class Calibration(Frozen):
    """What a calibration file holds. `docs/formats.md` describes each field."""

    format: Literal["fluxgauge-calibration"] = "fluxgauge-calibration"
    version: Literal[1, 2, 3] = 3
    name: str | None = None
    serial: Serial | None = None
    sensitivity: Sensitivity | None = None

    equation: Literal["eq9"] = "eq9"
    coefficients: Four
    covariance: tuple[Four, Four, Four, Four]
    u_fixed: float
    u_relative: float
    u_extrapolated: float | None = None
    u_one_water: float | None = None
    transient_rate: float | None = None
    u_transient: float | None = None
    extended: Extended | None = None
    sky_estimated: bool = False
    typical: dict[str, Pair] = {}
    ranges: dict[str, Pair] = {}
    water_rise: WaterRise | None = None
    budget: BudgetLines | None = None

    intervals: tuple[Pair, Pair, Pair, Pair]
    rmse: Rmse
    verdict: Literal["good", "caution", "unfit"]
    method: str
    period: tuple[str, str]
    days: int
    rows: int
    reference_uncertainty: float
    clock_offset_s: float = 0.0
    changes: tuple[Change, ...] = ()
    geometry: Geometry | None = None  # None if it was not checked
    mounting: Mounting | None = None  # None if it is level
    screening: ScreeningChoices | None = None
    levels: tuple[Level, ...] = ()
    alternatives: dict[str, float] = {}
    excluded: dict[str, int] = {}
    sources: tuple[Source, ...] = ()
    findings: tuple[str, ...] = ()  # the codes of the warnings and the notes
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # these do not affect the verdict

    def __repr__(self) -> str:
        whose = "".join(f" {text!r}" for text in (self.name, self.serial) if text)
        coefficients = ", ".join(f"{value:.4g}" for value in self.running.coefficients)
        return (
            f"<Calibration{whose}: {self.verdict}, {len(self.warnings)} warnings, held-out RMSE "
            f"{self.rmse.test:.1f} W/m², coefficients {coefficients}>"
        )

    __str__ = __repr__

    @property
    def running(self) -> "Extended | Calibration":
        """The fit that is applied. Whoever changes `coefficients` gets Eq. 9 with those."""
        extended = self.extended
        return extended if extended and extended.extends == tuple(self.coefficients) else self

    def plain(self) -> Self:
        """As a node runs it that knows Eq. 9 alone."""
        error = self.rmse.model_copy(update={"test": self.rmse.plain or self.rmse.test})
        return self.model_copy(update={"extended": None, "rmse": error})

    def model_message(self) -> dict[str, Any]:
        """The part that is sent to a node."""
        shared = {"coefficients", "covariance", "u_fixed", "u_relative"}
        shared |= {"transient_rate", "u_transient"}
        own = {"equation", "u_extrapolated", "u_one_water", "sky_estimated", "typical", "ranges"}
        message = self.model_dump(mode="json", include=shared | own, exclude_none=True)
        if self.running is not self:
            message["extended"] = self.running.model_dump(mode="json", include=shared)
        return message

    @model_validator(mode="after")
    def _runs_on_a_node(self) -> Self:
        try:
            correction.Model(self.model_message())
        except fields.MessageError as error:
            raise ValueError(error.detail) from None
        return self
