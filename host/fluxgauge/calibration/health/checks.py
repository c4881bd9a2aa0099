"""What the host found wrong with a record: the bits of its `checks`.

A node's `flags` say what one record can show. These need the records around it, or the site's
history. `docs/results.md` says what each means for the flux.
"""

import functools
import operator
from collections.abc import Collection

GAUGE_STUCK = 1 << 0
GAUGE_DEAD = 1 << 1
GAUGE_CLIPPED = 1 << 2
LOW_FLOW = 1 << 3
WATER_IN_STUCK = 1 << 4
WATER_OUT_STUCK = 1 << 5
AIR_STUCK = 1 << 6
WIND_STUCK = 1 << 7
SKY_STUCK = 1 << 8
REFERENCE_STUCK = 1 << 9
GAUGE_SWAPPED = 1 << 10
REVISION_MISSING = 1 << 11

# In the order of the bits: each name, and what it tells a user about the gauge.
MEANINGS = {
    "gauge_stuck": "its signal repeats one value",
    "gauge_dead": "it gives no signal",
    "gauge_clipped": "its signal is at the top of the logger's range",
    "low_flow": "its cooling water hardly flows",
    "water_in_stuck": "its inlet temperature repeats one value",
    "water_out_stuck": "its outlet temperature repeats one value",
    "air_stuck": "its air temperature repeats one value",
    "wind_stuck": "its wind speed repeats one value",
    "sky_stuck": "its sky temperature repeats one value",
    "reference_stuck": "the reference irradiance repeats one value",
    "gauge_swapped": "its records bear the serial number of a gauge that was not fitted then",
    "revision_missing": "the file of its calibration is missing, so its flux is as recorded",
}

# The checks after which an input counts as missing.
SPOILS = {
    "gauge_flux": GAUGE_STUCK | GAUGE_DEAD | GAUGE_CLIPPED,
    "t_water_in": WATER_IN_STUCK,
    "t_water_out": WATER_OUT_STUCK,
    "t_air": AIR_STUCK,
    "wind": WIND_STUCK,
    "t_sky": SKY_STUCK,
    "reference": REFERENCE_STUCK,
}
# These leave a gauge out of a map. The others only widen its uncertainty.
OF_THE_GAUGE = SPOILS["gauge_flux"] | LOW_FLOW
_MOST_FAULTY = 0.02  # the share of its rows that may fail one, before a gauge is left out


def names(checks: int) -> list[str]:
    """Returns the names of the bits that are set."""
    return [name for bit, name in enumerate(MEANINGS) if checks >> bit & 1]


def explained(checks: int) -> str:
    """Returns a clause such as "it gives no signal (gauge_dead)"."""
    return ", and ".join(f"{MEANINGS[name]} ({name})" for name in names(checks))


def named(given: Collection[str]) -> int:
    """Returns the bits that have these names. A name that is not known has none."""
    return sum(1 << bit for bit, name in enumerate(MEANINGS) if name in given)


def against_the_gauge(rows: Collection[int]) -> int:
    """Returns the checks for which a gauge with these rows is left out of a map, or zero."""
    faults = [bits & OF_THE_GAUGE for bits in rows if bits & OF_THE_GAUGE]
    return functools.reduce(operator.or_, faults) if len(faults) > _MOST_FAULTY * len(rows) else 0


def left_out(gauge: str, checks: int) -> str:
    """Returns the warning for a gauge that is left out of a map."""
    return f"{gauge} is left out of the map: {explained(checks)}."
