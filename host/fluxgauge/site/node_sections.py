"""The parts of a site file that describe its nodes."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from .section import Host, Id, Section

BoardName = Literal["esp32", "pico_w", "pico2_w"]
Thermocouple = Literal["T", "K"]
Seconds = Annotated[float, Field(ge=0.1, le=3600)]
Tilt = Annotated[float, Field(ge=0, le=180)]  # degrees, as in pvlib: 90 is upright
Azimuth = Annotated[float, Field(ge=0, le=360)]  # 180 faces south
Microvolts = Annotated[float, Field(ge=0.5, le=500)]  # per W/m²


def _valid_serial(serial: str) -> str:
    if not (0 < len(serial) <= 64 and serial.isascii() and serial.isprintable()):
        raise ValueError("use 1 to 64 printable ASCII characters")
    return serial


class Sampling(Section):
    sample_seconds: Seconds = 1.0
    record_seconds: Seconds = 10.0
    weather_max_age_seconds: Annotated[float, Field(ge=0.1, le=86400)] = 120.0

    def milliseconds(self) -> dict[str, int]:
        """Under the names that a node knows them by."""
        return {name.replace("seconds", "ms"): round(value * 1000) for name, value in self}

    @model_validator(mode="after")
    def _whole_samples(self) -> Self:
        given = self.milliseconds()
        if given["record_ms"] % given["sample_ms"]:
            raise ValueError("record_seconds must be a multiple of sample_seconds")
        return self


class Hardware(Section):
    """What all nodes share. A node's own section may give another board or thermocouple."""

    board: BoardName = "esp32"
    thermocouple: Thermocouple = "T"
    mains_hz: Literal[50, 60] = 50
    wifi_ssid: Annotated[str, Field(min_length=1, max_length=32)] | None = None
    wifi_country: Annotated[str, Field(pattern="^[A-Z]{2}$")] | None = None
    ntp_host: Host | None = None


class Node(Section):
    id: Id
    board: BoardName | None = None
    thermocouple: Thermocouple | None = None


Serial = Annotated[str, AfterValidator(_valid_serial)]
Sensitivity = Annotated[float, Field(ge=1e-3, le=1e7)]  # W/m² per mV


class EarlierGauge(Section):
    """One that was on the node until it was swapped."""

    serial: Serial
    sensitivity: Sensitivity
    until: AwareDatetime


class Gauge(Node):
    """A gauge and its node, as under `[[gauges]]` in the site file."""

    serial: Serial
    sensitivity: Sensitivity
    x: float | None = None  # metres right of the target's lower left corner
    y: float | None = None
    name: Annotated[str, Field(max_length=200)] | None = None
    tilt: Tilt | None = None  # by default the site's
    azimuth: Azimuth | None = None
    sees_reference: bool = True  # false if the reference is in another plane or in other light
    logger: Id | None = None  # that it is wired to, if it has no node
    columns: dict[str, str] = Field(default_factory=dict)  # its own in that logger's files
    formerly: tuple[Id, ...] = ()  # its ids before it was renamed, the oldest first
    earlier: tuple[EarlierGauge, ...] = ()
    retired: AwareDatetime | None = None

    def __hash__(self) -> int:
        return hash((self.id, self.serial))

    def taken_off(self) -> dict[str, int]:
        """When each earlier gauge's serial number ceased to be true, in Unix milliseconds."""
        ended = {old.serial: round(old.until.timestamp() * 1000) for old in self.earlier}
        return {serial: time for serial, time in ended.items() if serial != self.serial}


class Anemometer(Section):
    """Wind [m/s] is slope × (hertz or volts) + offset."""

    signal: Literal["pulse", "voltage"]
    slope: Annotated[float, Field(gt=0, le=1000)]
    offset: Annotated[float, Field(ge=-100, le=100)] = 0.0


class WeatherNode(Node):
    """An instrument whose constant is not given is not fitted."""

    id: Id = "weather"
    dome_factor: Annotated[float, Field(ge=0, le=10)] = 4.0
    pyranometer_uv: Microvolts | None = None
    pyrgeometer_uv: Microvolts | None = None
    dome_thermistor: bool = True
    anemometer: Anemometer | None = None
    humidity_per_volt: Annotated[float, Field(gt=0, le=1000)] | None = None
