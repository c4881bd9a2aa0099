"""Units as loggers and people spell them, and their conversion to the units used inside."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fluxgauge_protocol.equations import ZERO_CELSIUS

if TYPE_CHECKING:
    from fluxgauge_protocol.equations import Values

_BTU_PER_FT2 = 1055.05585262 / 0.3048**2  # J/m², with the International Table Btu


@dataclass(frozen=True)
class Unit:
    name: str
    dimension: str
    scale: float = 1.0
    offset: float = 0.0

    def to_si(self, values: "Values") -> "Values":
        """In kelvin, W/m², m/s, K/s, mV or per cent."""
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset


KELVIN = Unit("K", "temperature")
CELSIUS = Unit("degC", "temperature", 1, ZERO_CELSIUS)
FAHRENHEIT = Unit("degF", "temperature", 5 / 9, ZERO_CELSIUS - 32 * 5 / 9)
W_PER_M2 = Unit("W/m2", "flux")
M_PER_S = Unit("m/s", "speed")
MILLIVOLT = Unit("mV", "voltage")
PERCENT = Unit("%", "fraction")

_SPELLINGS = {
    KELVIN: "k degk kelvin kelvins",
    CELSIUS: "c degc celsius degcelsius centigrade degcentigrade oc cdeg degcels cels cel",
    FAHRENHEIT: "f degf fahrenheit degfahrenheit degfahr",
    W_PER_M2: "w/m2 wm-2 wm2 w/sqm w/m/m wperm2",
    Unit("kW/m2", "flux", 1e3): "kw/m2 kwm-2 kwm2",
    Unit("MW/m2", "flux", 1e6): "megaw/m2 megawm-2",
    Unit("mW/cm2", "flux", 10): "mw/cm2 mwcm-2",
    Unit("W/cm2", "flux", 1e4): "w/cm2 wcm-2 wcm2",
    Unit(
        "BTU/ft2/s", "flux", _BTU_PER_FT2
    ): "btu/ft2/s btu/ft2s btu/s/ft2 btu/sft2 btuft-2s-1 btuft2s",
    Unit("BTU/ft2/h", "flux", _BTU_PER_FT2 / 3600): "btu/ft2/h btu/ft2h btu/h/ft2 btu/hft2",
    M_PER_S: "m/s ms-1 mps",
    Unit("km/h", "speed", 1 / 3.6): "km/h kmh kph kmh-1 kmph",
    Unit("mph", "speed", 0.44704): "mph mi/h",
    Unit("knot", "speed", 1852 / 3600): "knot knots kn kt kts",
    Unit("ft/s", "speed", 0.3048): "ft/s fps",
    MILLIVOLT: "mv mvolts mvolt millivolt millivolts",
    Unit("V", "voltage", 1e3): "v volt volts vdc",
    Unit("uV", "voltage", 1e-3): "uv microvolt microvolts",
    Unit("K/s", "warming"): "k/s degc/s c/s",
    Unit("K/min", "warming", 1 / 60): "k/min degc/min c/min",
    PERCENT: "% %rh rh% %h percent pct",
    Unit("fraction", "fraction", 100): "fraction",
}
_UNITS = {spelling: unit for unit, all_of in _SPELLINGS.items() for spelling in all_of.split()}

# What becomes of °, ² and µ in a file that was saved in another code page, or converted twice.
_GARBLED = [
    (r"Â|Ã‚", ""),
    (r"[º˚]|(¡ã|¡Æ|[ø¡\ufffd?]+|ï¿½)(?= ?[CF]\b)", "°"),
    (r"¡æ|¡É|\ufffdŽ|â„ƒ", "°C"),
    (r"(?<=[mt])(ý|©÷|[\ufffd?]+|ï¿½)", "2"),
    (r"\bMW(?= ?/? ?m)", "megaw"),  # only its case tells it from a milliwatt
]
_WORDS = [
    (r"°|deg(ree|r)?s?|\bgrad\b", "deg"),
    (r"μ", "u"),
    (r"\u0441", "c"),  # the Cyrillic letter that looks like it
    (r"(?<![a-z])per(?![a-z])", "/"),
    (r"kilo(?=met|watt)", "k"),
    (r"met(er|re)s?", "m"),
    (r"(?:square|sq\.?) ?(m|ft)|(m|ft) ?squared", r"\1\g<2>2"),
    (r"watts?", "w"),
    (r"sec(ond)?s?", "s"),
    (r"hours?|hr", "h"),
    (r"miles?", "mi"),
    (r"[\s^*·⋅._(){}\[\]-]+(?!\d)|[\s^*{]+", ""),
]
# Units that no role takes. They only help to tell a row of units from a row of names.
_OTHERS = re.compile(
    r"ts|rn|s|min|h|ms|deg|[hk]?pa|m?bar|[mck]?m|in(ch)?|[km]?[wj]|m?a|hz|k?g|l(/min)?|ohms?|ppm"
    r"|unitless|utc|units?|(y{2,4}\W?mm|dd\W?mm|mm\W?dd|hh:mm).*|"
)
_LONGEST = 40


@functools.lru_cache(maxsize=4096)
def _normal(text: str) -> str:
    for pattern, replacement in _GARBLED:
        text = re.sub(pattern, replacement, text)
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-")
    for pattern, replacement in _WORDS:
        text = re.sub(pattern, replacement, text)
    return text


def parse(text: str) -> Unit | None:
    return _UNITS.get(_normal(text)) if len(text) <= _LONGEST else None


def usual_spelling(text: str) -> str:
    return unit.name if (unit := parse(text)) else text


def is_blank(text: str) -> bool:
    """Whether a cell in the row of units says that there is none."""
    return text.strip().lower() in ("", "-", "--", "1", "unitless", "none", "n/a")


def looks_like_unit(text: str) -> bool:
    if len(text) > _LONGEST:
        return False
    bracketed = text[:1] in "[(" and text[-1:] in "])"
    normal = _normal(text)
    # "Date/Time" has a slash too.
    ratio = "/" in normal and not re.search(r"[a-z]{4}|\d\d", normal.replace("mol", ""))
    return bracketed or ratio or bool(parse(text) or _OTHERS.fullmatch(normal))


def of_dimension(dimension: str) -> list[Unit]:
    """The units of a dimension, the usual ones first."""
    return [unit for unit in _SPELLINGS if unit.dimension == dimension]
