"""Quality flags: the bits of a record's `flags`. `protocol/README.md` says what each means."""

UNCALIBRATED = 1 << 0
NO_WIND = 1 << 1
NO_SKY = 1 << 2
SKY_ESTIMATED = 1 << 3
GAUGE_FAULT = 1 << 4
WATER_FAULT = 1 << 5
AIR_FAULT = 1 << 6
SAMPLES_MISSING = 1 << 7
CLOCK_UNSET = 1 << 8
FLUX_EXTRAPOLATED = 1 << 9
CONDITIONS_EXTRAPOLATED = 1 << 10
NO_REFERENCE = 1 << 11
# These eight are the MAX31856's status register, in its order.
THERMOCOUPLE_OPEN = 1 << 12
THERMOCOUPLE_VOLTAGE = 1 << 13
THERMOCOUPLE_LOW = 1 << 14
THERMOCOUPLE_HIGH = 1 << 15
COLD_JUNCTION_LOW = 1 << 16
COLD_JUNCTION_HIGH = 1 << 17
THERMOCOUPLE_RANGE = 1 << 18
COLD_JUNCTION_RANGE = 1 << 19

CHIP_MISSING = 1 << 20
CHIP_RESET = 1 << 21
THERMOPILE_OPEN = 1 << 22
OVER_RANGE = 1 << 23

TRANSIENT = 1 << 24
NO_WATER_RATE = 1 << 25

# What only the node can know, and so what carries over when a record is corrected again.
FROM_HARDWARE = SAMPLES_MISSING | CLOCK_UNSET | ((OVER_RANGE << 1) - THERMOCOUPLE_OPEN)

NAMES = (
    "uncalibrated",
    "no_wind",
    "no_sky",
    "sky_estimated",
    "gauge_fault",
    "water_fault",
    "air_fault",
    "samples_missing",
    "clock_unset",
    "flux_extrapolated",
    "conditions_extrapolated",
    "no_reference",
    "thermocouple_open",
    "thermocouple_voltage",
    "thermocouple_low",
    "thermocouple_high",
    "cold_junction_low",
    "cold_junction_high",
    "thermocouple_range",
    "cold_junction_range",
    "chip_missing",
    "chip_reset",
    "thermopile_open",
    "over_range",
    "transient",
    "no_water_rate",
)


def names(flags: int) -> list[str]:
    """Names of the bits that are set. A bit from a later version is named by its number."""
    return [NAMES[b] if b < len(NAMES) else "bit_%d" % b for b in range(30) if flags >> b & 1]
