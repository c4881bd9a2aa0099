"""From a gauge's inputs to flux, uncertainty and flags, fallbacks included.

The node calls this with floats and the host with arrays, so the two cannot drift apart. For that
reason nothing here branches on a measured value.
"""

from . import fields, flags
from .equations import added_regressors, incident_flux, regressors
from .quantities import NAN, missing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from .equations import Values
    from .fields import Message

    Where = Callable[[Values, Values, Values], Values]

# Without a calibration: the paper's uncorrected RMSE [W/m²], and its gauge maker's tolerance.
FACTORY_U_FIXED = 115.0
FACTORY_U_RELATIVE = 0.03
# The least that one water thermocouple is from the mean of two [K], as with the paper's pair.
U_ONE_WATER_SENSOR = 0.3
# RMS error of the longwave [W/m²] that `clear_sky_temperature` implies, cloudy days included.
U_ESTIMATED_LONGWAVE = 35.0

# What made a flux: the factory constant, Eq. 9, or Eq. 9 with the added terms.
FACTORY, PLAIN, EXTENDED = range(3)

RANGE_NAMES = ("gauge_flux", "water_above_air", "wind", "sky_below_water")
_LARGEST = 1e9  # keeps every product within single precision


class Model:
    """The part of a calibration that is needed to apply it. Keys are as in the specification.

    Where the message has an extended model, that is the one which is kept.
    """

    def __init__(self, message: "Message") -> None:
        if message.get("equation") != "eq9":
            raise fields.MessageError(fields.UNSUPPORTED, 'equation must be "eq9"')
        self.kind = PLAIN
        self._read_fit(message, [4] * 4)
        if message.get("extended") is not None:
            self.kind = EXTENDED
            self._read_fit(fields.section(message, "extended"), range(1, 8))
        self.u_extrapolated = _optional(message, "u_extrapolated", 1)
        self.sky_estimated = message.get("sky_estimated") is True
        typical = fields.section(message, "typical")
        self.typical_wind = _pair(typical, "wind", 200)
        self.typical_sky_below_air = _pair(typical, "sky_below_air", 200)
        self.u_one_water = max(U_ONE_WATER_SENSOR, _optional(message, "u_one_water", 200))
        ranges = fields.section(message, "ranges")
        self.ranges = [_pair(ranges, name, _LARGEST) for name in RANGE_NAMES]

    def _read_fit(self, fit: "Message", lengths: "Sequence[int]") -> None:
        """`lengths` are those of the covariance's rows: it is square, or its lower triangle."""
        count = len(lengths)
        self.coefficients = fields.numbers(fit.get("coefficients"), "coefficients", count, _LARGEST)
        if not self.coefficients[0] > 0 or abs(self.coefficients[3]) > 1e-4:
            raise fields.invalid("coefficients", "a positive c0, and a c3 within 1e-4 of zero")
        rows = fit.get("covariance")
        if not isinstance(rows, (list, tuple)) or len(rows) != count:
            raise fields.invalid("covariance", "%d rows of numbers" % count)
        self.covariance = [
            fields.numbers(row, "covariance", length, _LARGEST)[: at + 1]
            for at, (row, length) in enumerate(zip(rows, lengths))
        ]
        self.u_fixed = fields.number(fit, "u_fixed", 0, _LARGEST)
        self.u_relative = fields.number(fit, "u_relative", 0, 1)
        self.transient_rate = _optional(fit, "transient_rate", _LARGEST) or NAN
        self.u_transient = _optional(fit, "u_transient", _LARGEST)


def _optional(section: "Message", key: str, high: float) -> float:
    return 0.0 if section.get(key) is None else fields.number(section, key, 0, high)


def _pair(section: "Message", key: str, limit: float) -> list[float]:
    return [NAN, NAN] if section.get(key) is None else fields.numbers(section[key], key, 2, limit)


def _pick(condition: bool, when_true: float, when_false: float) -> float:
    return when_true if condition else when_false


def mean_water(t_in: "Values", t_out: "Values", where: "Where" = _pick) -> "Values":
    """The mean of inlet and outlet [K], or the one that has a value."""
    return where(missing(t_in), t_out, where(missing(t_out), t_in, (t_in + t_out) / 2))


def followed_rate(rate: "Values", limit: float, where: "Where" = _pick) -> "Values":
    """The water's rate as the extended model takes it [K/s].

    A gauge's body does not follow a sudden change. So past the `limit` of what the fit saw, the
    rate fades, and is zero from twice that on.
    """
    faded = where(abs(rate) < 2 * limit, where(rate > 0, 2 * limit, -2 * limit) - rate, 0.0)
    return where(abs(rate) > limit, faded, rate)


def conditions(
    gauge_flux: "Values", t_water: "Values", t_air: "Values", wind: "Values", t_sky: "Values"
) -> "Sequence[Values]":
    """The quantities whose ranges a calibration records, in the order of `RANGE_NAMES`."""
    return gauge_flux, t_water - t_air, wind, t_water - t_sky


def correct(
    model: Model | None,
    inputs: "dict[str, Values]",
    sky_estimated: "Values" = False,
    where: "Where" = _pick,
) -> "tuple[Values, Values, Values]":
    """Incident flux [W/m²], its standard uncertainty [W/m²] and flags.

    `inputs` holds gauge_flux [W/m²], t_water_in, t_water_out, t_air, t_sky [K], wind [m/s] and,
    if it is known, water_rate [K/s], with NaN for no value. For arrays, pass `numpy.where`.
    """
    gauge_flux, t_air = inputs["gauge_flux"], inputs["t_air"]
    wind, t_sky = inputs["wind"], inputs["t_sky"]
    one_water = missing(inputs["t_water_in"]) | missing(inputs["t_water_out"])
    no_wind, no_sky = missing(wind), missing(t_sky)
    needs_wind = model is None or model.coefficients[2] != 0
    raised = (
        flags.GAUGE_FAULT * missing(gauge_flux)
        + flags.WATER_FAULT * one_water
        + flags.AIR_FAULT * missing(t_air)
        + flags.NO_WIND * needs_wind * no_wind
        + flags.NO_SKY * no_sky
        + flags.SKY_ESTIMATED * sky_estimated
    )
    if model is None:
        variance = FACTORY_U_FIXED**2 + (FACTORY_U_RELATIVE * gauge_flux) ** 2
        return gauge_flux, variance**0.5, raised + flags.UNCALIBRATED

    t_water = mean_water(inputs["t_water_in"], inputs["t_water_out"], where)
    raised += _range_flags(model, conditions(gauge_flux, t_water, t_air, wind, t_sky))
    typical_wind, wind_spread = model.typical_wind if needs_wind else (0.0, 0.0)
    typical_below_air, sky_spread = model.typical_sky_below_air
    wind = where(no_wind, typical_wind, wind)
    t_sky = where(no_sky, t_air - typical_below_air, t_sky)
    rate = NAN if inputs.get("water_rate") is None else inputs["water_rate"]
    no_rate, transient = missing(rate), abs(rate) > model.transient_rate
    terms = regressors(gauge_flux, t_water, t_air, wind, t_sky) + added_regressors(
        wind, where(no_rate, 0.0, followed_rate(rate, model.transient_rate, where))
    )
    flux = incident_flux(model.coefficients, terms)

    c0, c1, c2, c3, _, c5, c6 = (model.coefficients + [0.0] * 3)[:7]
    raised += flags.TRANSIENT * transient + flags.NO_WATER_RATE * (c6 != 0) * no_rate
    per_water_kelvin = c1 + c2 * wind + 4 * c3 * t_water**3
    above_range = gauge_flux - model.ranges[0][1]
    variance = (
        abs(_from_fit(model.covariance, terms))  # rounding can leave it just below zero
        + model.u_fixed**2
        + (model.u_relative * flux) ** 2
        + where(above_range > 0, model.u_extrapolated * c0 * above_range, 0.0) ** 2
        + where(transient, model.u_transient * rate, 0.0) ** 2
        + where(no_rate & (model.transient_rate > 0), c6 * model.transient_rate, 0.0) ** 2
        + where(one_water, per_water_kelvin * model.u_one_water, 0.0) ** 2
        + where(no_wind, (c2 * terms[1] + c5) * wind_spread, 0.0) ** 2
        + where(no_sky, 4 * c3 * t_sky**3 * sky_spread, 0.0) ** 2
        + where(sky_estimated != model.sky_estimated, U_ESTIMATED_LONGWAVE, 0.0) ** 2
    )
    return flux, variance**0.5, raised


def _from_fit(triangle: "Sequence[Sequence[float]]", terms: "Sequence[Values]") -> "Values":
    """The variance that the coefficients give, from the lower triangle of their covariance."""
    return sum(
        term * (2 * sum(c * other for c, other in zip(row[:-1], terms)) + row[-1] * term)
        for term, row in zip(terms, triangle)
    )


def _range_flags(model: Model, values: "Sequence[Values]") -> "Values":
    beyond = [(value < low) | (value > high) for value, (low, high) in zip(values, model.ranges)]
    return flags.FLUX_EXTRAPOLATED * beyond[0] + flags.CONDITIONS_EXTRAPOLATED * (
        beyond[1] | beyond[2] | beyond[3]
    )
