"""The measured quantities, and the values that a working sensor can give. NaN means no value."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .equations import Values

NAN = float("nan")

# Wide on purpose. They catch a broken sensor, or Celsius sent as kelvin, and pass any weather.
LIMITS = {
    "gauge_mv": (-2500.0, 2500.0),
    "gauge_flux": (-1e5, 1e8),
    "t_water_in": (220.0, 450.0),
    "t_water_out": (220.0, 450.0),
    "t_air": (180.0, 450.0),
    "water_rate": (-50.0, 50.0),
    "wind": (0.0, 120.0),
    "t_sky": (130.0, 350.0),
    "reference": (-100.0, 1e8),
    "pir_net": (-500.0, 200.0),
    "pir_case": (180.0, 370.0),
    "pir_dome": (180.0, 370.0),
    "humidity": (0.0, 110.0),
}


def missing(value: "Values") -> "Values":
    return value != value


def possible(name: str, value: "Values") -> "Values":
    """Whether a working sensor could give this value of the quantity `name`. NaN is not."""
    low, high = LIMITS[name]
    return (value >= low) & (value <= high)
