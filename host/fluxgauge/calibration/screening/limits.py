"""The limits of the screening rules that a user can change. `docs/science.md` lists them."""

from dataclasses import asdict, dataclass, fields


@dataclass(frozen=True)
class ScreeningLimits:
    """Each name begins with its rule, and ends with its unit."""

    beam_w_m2: float = 1600.0  # sunlight reaches about this at the edge of a cloud

    # The gauge has stray light above ratio · reference + margin, and is shaded below
    # ratio · reference − margin, if that lasts. Both lie far outside an uncorrected gauge's error.
    stray_light_ratio: float = 1.5
    stray_light_margin_w_m2: float = 100.0
    stray_light_minutes: float = 60.0
    gauge_shadow_ratio: float = 0.6
    gauge_shadow_margin_w_m2: float = 60.0
    gauge_shadow_minutes: float = 60.0
    # A short shadow takes at least this share of the light under a clear sky.
    gauge_shadow_depth: float = 0.3
    reference_shadow_depth: float = 0.3

    # Outlet less inlet may be this far from what is usual at that flux: the larger of the two.
    low_flow_k: float = 0.5
    low_flow_sigmas: float = 6.0
    # Slower water moves a reading by under 20 W/m². A chiller that is often faster raises it.
    water_transient_k_per_minute: float = 0.1
    water_transient_settling_minutes: float = 10.0
    cloud_edge_w_m2_per_minute: float = 100.0

    # Dew adds the larger of these two, in dim light, while the face may be cooler than the air.
    dew_w_m2: float = 12.0
    dew_sigmas: float = 3.0
    dew_light_w_m2: float = 200.0
    dew_water_above_air_k: float = 1.5  # two thermocouples can be this far apart
    dew_forming_minutes: float = 45.0
    dew_drying_minutes: float = 480.0

    # A minute disagrees, and a ten-minute mean is an outlier, beyond the larger of each pair.
    disagreement_w_m2: float = 25.0
    disagreement_sigmas: float = 5.0
    outlier_w_m2: float = 10.0
    outlier_sigmas: float = 5.0

    sparse_share: float = 0.5  # of its rows, which a ten-minute mean must keep
    odd_day_share: float = 0.25  # if more of the days are odd, all are kept

    def changed(self) -> dict[str, float]:
        """Returns the limits that differ from their defaults."""
        defaults = asdict(ScreeningLimits())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}


LIMIT_NAMES = tuple(limit.name for limit in fields(ScreeningLimits))
