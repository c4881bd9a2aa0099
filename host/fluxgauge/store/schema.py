"""The tables of a store. Every kind of store has the same ones."""

from collections.abc import Mapping
from dataclasses import dataclass

from fluxgauge_protocol import records

VERSION = 3

# Stand in the weather table's node column. No node can have these ids.
EXTERNAL = "_external"
IMPORTED = "_imported"
SUN = "_sun"  # broadcasts of the direct normal irradiance alone
DNI_LIMITS = (-100.0, 1500.0)  # W/m². No node handles it, so the protocol's code does not.

# The bits of a gauge record's `source`, which say how a logger's row came to be. A node's is zero.
FROM_IMPORT = 1 << 0
FROM_FOLLOWER = 1 << 1
FLUX_GIVEN = 1 << 2  # the file held W/m², so no other constant may rescale `gauge_mv`
RATE_GIVEN = 1 << 3  # the file held `water_rate`
SITE_WIND = 1 << 4  # these two were taken from the site's weather
SITE_SKY = 1 << 5


@dataclass(frozen=True, eq=False)
class Table:
    """A row is known by its tags, its time `t` and its `identity` fields, and is stored once."""

    name: str
    tags: tuple[str, ...]
    fields: Mapping[str, type]
    identity: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.tags, "t", *self.fields)


def _typed(kind: type, names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), kind)


_COUNTERS = _typed(int, "boot seq period_ms n flags")

GAUGE = Table(
    records.GAUGE,
    ("node",),
    _COUNTERS
    | {"rev": int, "serial": str, "sensitivity": float}
    | dict.fromkeys(records.VALUES[records.GAUGE], float)
    | {"model": int, "source": int},
    ("boot", "seq"),
)
WEATHER = Table(
    records.WEATHER,
    ("node",),
    _COUNTERS | dict.fromkeys(records.VALUES[records.WEATHER], float) | {"dni": float},
    ("boot", "seq"),
)
RECOMPUTED = Table(
    "recomputed",
    ("node", "rev"),
    _typed(int, "boot seq flags")
    | _typed(float, "wind t_sky flux flux_u water_rate")
    | {"model": int},
    ("boot", "seq"),
)
STATUS = Table(
    "status",
    ("node",),
    _typed(int, "online heard boot link rev made backlog lost ignored")
    | _typed(int, "rssi heap journal_percent safe_mode settings_rev")
    | _typed(str, "role serial firmware reset refused")
    | {"best_model": int},
)
BRIDGE = Table(
    "bridge",
    ("bridge",),
    _typed(int, "running connected waiting received stored set_aside not_stored missing")
    | {"rival": str},
)
PROBE = Table("probe", ("host",), {"nonce": int})
RUN = Table(
    "run",
    ("run",),
    _typed(int, "began ended removed")
    | _typed(str, "name kind note gauges")
    | {"mirror_m2": float},
)

# These follow from the records. InfluxQL joins nothing, so a dashboard cannot work them out.
SUMMARY = Table(
    "summary",
    ("node",),
    _typed(int, "n rev flags")
    | {"runs": str}
    | _typed(float, "flux natural forced radiation reference residual night_offset gain_error")
    | _typed(float, "flux_u flux_min flux_max")
    | {"checks": int},
)
POSITION = Table("position", ("node",), _typed(float, "x y flux"))
BEAM = Table(
    "beam",
    ("site",),
    _typed(int, "gauges settled") | _typed(float, "power power_u x y") | {"daylight": str},
)

TABLES = (GAUGE, WEATHER, RECOMPUTED, STATUS, BRIDGE, PROBE, SUMMARY, POSITION, BEAM, RUN)
# InfluxDB's stand-in for SQLite's user_version.
FORMAT = Table("format", ("name",), {"version": int})
# The fields that each version added. They come last, since InfluxDB's rows number their fields.
ADDED = {
    2: {
        GAUGE: ("water_rate", "model"),
        WEATHER: ("dni",),
        RECOMPUTED: ("water_rate", "model"),
        STATUS: ("best_model",),
        BRIDGE: ("rival",),
    },
    3: {
        GAUGE: ("source",),
        SUMMARY: ("flux_u", "flux_min", "flux_max", "checks"),
        BEAM: ("daylight",),
    },
}
NEW_TABLES = {2: (RUN,)}
# In InfluxDB alone: a row an hour for each gauge, which keeps a silent one in Grafana's lists.
LISTED = Table("listed", ("node",), {"listed": int})
RECORDS = {table.name: table for table in (GAUGE, WEATHER)}
