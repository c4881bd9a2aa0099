"""What a column's name suggests that it holds."""

import re
import unicodedata

from . import units

_STATISTICS = {"avg", "ave", "average", "mean", "smp", "wvc", "wvt", "inst", "measured", "meas"}
# Where and how an instrument is mounted, as the MIDC's stations write it.
_STATISTICS |= {"vent", "ventilated", "cor", "deck", "tower", "platform", "tracker"}
_NOT_THE_VALUE = re.compile(
    r"\b(max\w*|min|minimum|std\w*|sd|dev|tot|total|qc|flags?|tmx|tmn|gust|\w*dir|direction|u"
    r"|unc|uncert\w*|err|error|sensitivity|set|setpoint|corrected|status|accumulated|peak|hi|low|era|pot)\b"
)
_UNIT_ENDINGS = {"ms": "m/s", "tc": "degC", "tf": "degF", "tk": "K", "kw": "kW/m2", "w": "W/m2"}
_UNIT_INSIDE = re.compile(r"(°|deg ?)[CFK](?![a-zA-Z])|(?<![a-zA-Z])([kM]?W/c?m\^?2|m/s|km/h|mph)")

_T = r"(t|tc|tmp|temp|temperatur[ea]?)"
_GAUGE = (
    r"(hfs|hf|hfg|hfm|hft|gauge|gage|thermopile|sb|sbg|gardon|schmidtboelter|medtherm|vatell"
    r"|(heat)?flux(sensor|gauge|gage|meter|transducer)|heatflux)"
)
_GAUGES = rf"(?:{_GAUGE}\d*)(?:{_GAUGE}\d*)?"
_WATER = rf"(tw|{_T}?cw{_T}?|{_T}?(cooling)?(water|h2o){_T}?|{_T}?cool(ant|ing)?{_T}?)"
_PIR = r"(pir|pyrgeometer|pyrgeo|pyrg|cgr\d?|ir20)"
_PYRANOMETER = r"(psp|ghi|[cs]mp\d+|cm\d\d|sr[123]0|pyranometer|pyrano?|slr|dwsolar|dwpsp|swin|swd)"
_IRRADIANCE = r"(rad|radiation|irr|irradiance|flux)"
_LONGWAVE = rf"(lw|longwave|ir|infrared){_IRRADIANCE}?"
_DOWN = r"(d|dn|down|downwelling|downward|dw|in|incoming|sky)"

# Matched against the name's words joined together, without statistics and units.
_SURE = {
    "gauge_mv": rf"(raw|v|e)?({_GAUGES}|flux)(signal|output|out|raw|voltage)?\d*",
    "gauge_flux": (
        rf"(g|q|raw|uncorrected)?{_GAUGES}(raw)?(flux|reading)?(raw)?\d*|"
        r"(raw|uncorrected)flux|flux(raw|uncorrected)"
    ),
    "reference": (
        rf"(g|global|ref|reference)?{_PYRANOMETER}{{1,2}}(ref|reference|{_IRRADIANCE})?\d?|"
        rf"[gq]?ref(erence)?{_IRRADIANCE}?|downshorthemisp|global(horiz|horizontal|solar)?{_IRRADIANCE}?|"
        r"solar(rad|radiation|irradiance)?|"
        rf"irradiance(ref)?|(sw|shortwave){_IRRADIANCE}?{_DOWN}|{_DOWN}(sw|shortwave){_IRRADIANCE}?"
    ),
    "t_water": rf"{_WATER}",
    "t_water_in": rf"{_WATER}(in|inlet|supply){_T}?|{_T}?inlet{_WATER}?{_T}?|{_T}in{_WATER}?",
    "t_water_out": rf"{_WATER}(out|outlet|return){_T}?|{_T}?outlet{_WATER}?{_T}?|{_T}out{_WATER}?",
    "water_rate": "waterrate",
    "t_air": rf"ta|{_T}(air|amb|ambient)|(air|amb|ambient|ambientair|drybulb|outsideair){_T}?",
    "wind": r"ws|wss|wspd|v?wind(speed|spd|sp|velocity|vel)?|anemometer",
    "t_sky": rf"(effective)?({_T}sky|sky{_T}?)",
    "longwave": (
        rf"lw|longwave{_IRRADIANCE}?|{_LONGWAVE}{_DOWN}|{_DOWN}{_LONGWAVE}{_PIR}?|downlonghemisp(shaded)?|dwpir|ldown|{_PIR}"
    ),
    "pir_net": rf"{_PIR}(net(ir|lw)?|thermopile)|(net)?{_PIR}|gir",
    "pir_case": rf"{_PIR}{_T}?(case|body){_T}?|{_T}{_PIR}?case{_PIR}?|case{_T}",
    "pir_dome": rf"{_PIR}{_T}?dome{_T}?|{_T}{_PIR}?dome{_PIR}?|dome{_T}",
    "humidity": r"(air)?(rh|(rel|relative)?hum(idity)?)(air)?",
}
# Worth a question, but never taken unasked.
_POSSIBLE = {
    "gauge_mv": rf".*({_GAUGE}|signal|flux|sensor).*|voltage|q\d*|mv",
    "gauge_flux": r".*(flux|hfs|gauge|gage).*|q\d*",
    "reference": (
        r".*(solar|irrad|shortwave|pyran|psp|ghi|global|cmp\d).*|"
        r"(ref|swin|rad).*|dni|poa|g"
    ),
    "t_water": r".*(water|cool).*",
    "t_water_in": r".*inlet.*|.*(water|cool).*in",
    "t_water_out": r".*outlet.*|.*(water|cool).*out",
    "t_air": rf"{_T}\d?|.*(air|amb|drybulb).*|ta[a-z\d]{1, 4}",
    "wind": r"v|ws.*|.*(wind|speed|anemo).*",
    "t_sky": r".*sky.*",
    "longwave": rf"{_LONGWAVE}|.*(longwave|downwelling|sky).*|lw(in|d).*",
    "pir_net": r"netir|irnet",
    "pir_case": r".*case.*",
    "pir_dome": r".*dome.*",
}
# Sure only in a table that holds the cooling water too, and so is the gauge's own.
_SURE_BESIDE_WATER = {"gauge_mv": r"(sensor|signal){1,2}|q", "gauge_flux": r"flux|q", "wind": "v"}


def _words(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<![a-z])([mu]V|kW|deg[CFK])", lambda unit: f" {unit[0].lower()}", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    name = re.sub(r"(?i)[ _@(]+(at )?\d[\d.]* ?(m|ft)(?![a-z0-9/])", " ", name)  # a sensor's height
    words = re.findall(r"[^\W_]+", name.lower())
    return [word for word in words if word not in _STATISTICS]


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
    """The unit in a name such as "WS_ms_Avg", "AirTC" or "Air °F roof"."""
    inside = _UNIT_INSIDE.search(unicodedata.normalize("NFKC", name))
    return (inside and units.parse(inside[0])) or _without_unit(name)[1]


def _matches(patterns: dict[str, str], name: str) -> list[str]:
    if _NOT_THE_VALUE.search(" ".join(_words(name))):
        return []
    stems = {"".join(_without_unit(name)[0]), "".join(_words(name))}
    return [r for r, pattern in patterns.items() if any(re.fullmatch(pattern, s) for s in stems)]


def sure_roles(name: str, beside_water: bool = False) -> list[str]:
    """The roles that the name clearly means. Its unit decides between them."""
    return _matches(_SURE, name) + (_matches(_SURE_BESIDE_WATER, name) if beside_water else [])


def possible_roles(name: str, unit: str) -> list[str]:
    # A speed is nearly always the wind's, in whatever language it is named.
    is_speed = (stated := units.parse(unit) or unit_in(name)) and stated.dimension == "speed"
    return _matches(_POSSIBLE | {"wind": ".*"} if is_speed else _POSSIBLE, name)
