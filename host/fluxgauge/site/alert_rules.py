"""The alerts. Grafana's rules are made from these, and the live page applies them itself."""

from dataclasses import dataclass
from typing import Literal

from fluxgauge_protocol import flags
from fluxgauge_protocol.equations import ZERO_CELSIUS

from ..store.schema import GAUGE, STATUS, SUMMARY, WEATHER, Table
from .site_file import Site

_STATUS_S = 300
_RECORD_S = 3900  # a little over the longest period that a record can have
_DRIFT_S = 48 * 3600
_FAULTS = flags.GAUGE_FAULT | flags.WATER_FAULT | flags.AIR_FAULT
_FAULTS |= (flags.OVER_RANGE << 1) - flags.THERMOCOUPLE_OPEN
_REFIT = "Clean the gauge, run `fluxgauge drift`, and refit if it says so."


@dataclass(frozen=True)
class Rule:
    """Judges each node by the last value of `field`, or by its median, in the last `seconds`."""

    name: str
    title: str
    advice: str
    tables: tuple[Table, ...]
    field: str
    seconds: int
    test: Literal["gt", "lt", "outside_range"]  # a range lies `limit` either side of zero
    limit: float
    key: str = ""  # under [alerts] in the site file, for another limit
    median: bool = False  # of calibrated rows, so that dew or a shadow decides nothing
    mask: int = 0  # only these bits count
    less: float | str = 0  # a constant or another field, which is taken from the value
    scale: int = 1
    hold: str = "2m"  # for which Grafana lets it last before it notifies
    on_no_data: bool = False  # it fires for the site if no node has a value

    def limit_at(self, site: Site) -> float:
        return getattr(site.alerts, self.key, None) or self.limit


RULES = (
    Rule(
        "silent",
        "Silent node",
        "The node is offline or, if none is named, no bridge is. Run `fluxgauge doctor`.",
        *((STATUS,), "online", _STATUS_S, "lt", 1),
        on_no_data=True,
    ),
    Rule(
        "safe-mode",
        "Node in safe mode",
        "The node is online and does not measure. Run `fluxgauge node check`.",
        *((STATUS,), "safe_mode", _STATUS_S, "gt", 0),
    ),
    Rule(
        "sensor",
        "Sensor fault",
        "A sensor or its chip gives no valid reading. `fluxgauge status` names the flags.",
        *((GAUGE, WEATHER), "flags", _RECORD_S, "gt", 0),
        mask=_FAULTS,
    ),
    Rule(
        "weather",
        "Stale weather",
        "The gauge has no fresh wind or sky temperature. Check the weather node or feed.",
        *((GAUGE,), "flags", _RECORD_S, "gt", 0),
        mask=flags.NO_WIND | flags.NO_SKY,
        hold="5m",
    ),
    Rule(
        "water-hot",
        "Cooling water too hot",
        "The outlet is over its limit. Take the beam off the gauge and check the cooler.",
        *((GAUGE,), "t_water_out", _RECORD_S, "gt", 50, "water_max_c"),
        less=ZERO_CELSIUS,
        hold="0s",
    ),
    Rule(
        "water-flow",
        "Cooling water not flowing",
        "Outlet and inlet differ too much. Take the beam off the gauge and check the pump.",
        *((GAUGE,), "t_water_out", _RECORD_S, "outside_range", 3, "water_rise_k"),
        less="t_water_in",
        hold="1m",
    ),
    Rule(
        "offset",
        "Drift of the night-time offset",
        _REFIT,
        *((SUMMARY,), "night_offset", _DRIFT_S, "outside_range", 10, "night_offset_w_m2"),
        median=True,
        hold="1h",
    ),
    Rule(
        "gain",
        "Drift of the gain",
        _REFIT,
        *((SUMMARY,), "gain_error", _DRIFT_S, "outside_range", 2, "gain_percent"),
        median=True,
        scale=100,
        hold="1h",
    ),
    Rule(
        "journal",
        "Journal nearly full",
        "The node gets no receipts, and will soon lose records. Run `fluxgauge doctor`.",
        *((STATUS,), "journal_percent", _STATUS_S, "gt", 80, "journal_percent"),
    ),
)
