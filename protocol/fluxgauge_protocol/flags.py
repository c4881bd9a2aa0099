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
)


def names(flags: int) -> list[str]:
    """Names of the bits that are set. A bit from a later version is named by its number."""
    return [NAMES[b] if b < len(NAMES) else "bit_%d" % b for b in range(30) if flags >> b & 1]
