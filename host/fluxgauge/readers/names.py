"""What a column's name suggests that it holds."""

import re
import unicodedata

from . import units

_STATISTICS = {"avg", "average", "mean", "smp", "wvc", "wvt", "inst"}
_NOT_THE_VALUE = re.compile(
    r"\b(max\w*|min|minimum|std\w*|sd|dev|tot|total|qc|flag|tmx|tmn|gust|\w*dir|direction|u|unc\w*)\b"
)
_UNIT_ENDINGS = {"ms": "m/s", "tc": "degC", "tf": "degF", "tk": "K", "kw": "kW/m2", "w": "W/m2"}

_T = r"(t|tc|temp|temperature)"
_GAUGE = r"(hfs|hf|hfg|gauge|gage|thermopile|heatflux(sensor|gauge)?|fluxgauge|sb|gardon)"
_WATER = rf"(tw|{_T}(cooling)?water|(cooling)?water{_T}?|coolant{_T}?|{_T}coolant)"
_PIR = r"(pir|pyrgeometer|pyrg|cgr\d?)"
_LONGWAVE = r"(lw|longwave|ir|infrared)(radiation|irradiance)?"
_DOWN = r"(d|down|downwelling|downward|dw|in|incoming)"

# Matched against the name's words joined together, without statistics and units.
_SURE = {
    "gauge_mv": rf"{_GAUGE}\d*(signal|output|raw|voltage)?\d*",
    "gauge_flux": rf"(g|raw)?{_GAUGE}\d*(raw)?(flux)?(raw)?\d*|rawflux",
    "reference": (
        r"g?(psp|ghi|cmp\d+|pyranometer|pyrano?|slr|dwsolar|dwpsp|swin|swd)\d?|"
        r"ref(erence)?(flux|irradiance|psp|ghi|pyranometer)?|global(horizontal)?(irradiance)?"
    ),
    "t_water": rf"(mean)?{_WATER}",
    "t_water_in": rf"{_WATER}(in|inlet){_T}?|{_T}?(inlet){_WATER}?{_T}?|tin",
    "t_water_out": rf"{_WATER}(out|outlet){_T}?|{_T}?(outlet){_WATER}?{_T}?|tout",
    "t_air": rf"ta|{_T}(air|amb|ambient)|(air|amb|ambient|ambientair|drybulb){_T}?",
    "wind": r"ws|wspd|wind(speed|spd|sp|velocity)?",
    "t_sky": rf"{_T}sky|sky{_T}",
    "longwave": rf"longwave|{_LONGWAVE}{_DOWN}|{_DOWN}{_LONGWAVE}|dwpir",
    "pir_net": rf"{_PIR}(net|netir|thermopile)|net{_PIR}|gir",
    "pir_case": rf"{_PIR}{_T}?(case|body){_T}?|{_T}case|case{_T}",
    "pir_dome": rf"{_PIR}{_T}?dome{_T}?|{_T}dome|dome{_T}",
    "humidity": r"rh|(rel|relative)?humidity|relhum",
}
# Worth a question, but never taken unasked.
_POSSIBLE = {
    "gauge_mv": rf".*({_GAUGE}|signal|flux).*|",
    "gauge_flux": r".*(flux|hfs|gauge).*",
    "reference": r".*(solar|irrad|shortwave|pyran|psp|ghi|ref).*",
    "t_water": r".*water.*",
    "t_air": rf"{_T}\d?|.*(air|amb).*",
    "wind": r"v|ws.*|.*(wind|speed).*",
    "t_sky": r".*sky.*",
    "longwave": rf"{_LONGWAVE}|{_PIR}|.*longwave.*",
    "pir_net": rf"{_PIR}|net{_LONGWAVE}",
    "pir_case": r".*case.*",
    "pir_dome": r".*dome.*",
}


def _words(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<![a-z])([mu]V|kW|deg[CFK])", lambda unit: f" {unit[0].lower()}", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return [word for word in re.findall(r"[^\W_]+", name.lower()) if word not in _STATISTICS]


def _without_unit(name: str) -> tuple[list[str], units.Unit | None]:
    words = _words(name)
    for length in (3, 2, 1):
        ending = "".join(words[-length:])
        if len(words) > length or (len(words) == length and ending == "mv"):
            unit = units.parse(_UNIT_ENDINGS.get(ending, ending))
            if unit:
                return words[:-length], unit
    return words, None


def unit_in(name: str) -> units.Unit | None:
    """The unit that ends a name such as "WS_ms_Avg" or "AirTC"."""
    return _without_unit(name)[1]


def _matches(patterns: dict[str, str], name: str) -> list[str]:
    if _NOT_THE_VALUE.search(" ".join(_words(name))):
        return []
    stems = {"".join(_without_unit(name)[0]), "".join(_words(name))}
    return [r for r, pattern in patterns.items() if any(re.fullmatch(pattern, s) for s in stems)]


def sure_roles(name: str) -> list[str]:
    """The roles that the name clearly means. Its unit decides between them."""
    return _matches(_SURE, name)


def possible_roles(name: str) -> list[str]:
    return _matches(_POSSIBLE, name)
