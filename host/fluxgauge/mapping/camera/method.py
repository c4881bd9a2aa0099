"""Flux from a photograph of a diffuse target, scaled by the gauges in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ...errors import InputError
from ..base import beam, grid
from ..base.evidence import Evidence
from ..base.grid import Array, Mask
from ..base.lens import relative_response, uncorrected
from ..base.result import FluxMap, MapResult
from ..base.target import Target
from ..gauges.method import Reading
from . import daylight
from .photograph import Photograph, prepare, without_background

_TILES_U = 0.05  # the thesis's spread of reflectivity, for when one gauge shows no scatter
_LEAST_SCATTER = 3e-4
_SCATTERS = np.geomspace(_LEAST_SCATTER, 2, 90)
_BRIGHT_DAYLIGHT = 0.05  # of the peak. Below it, a beam's tail outweighs the daylight's unevenness.
_DIMMEST = 5  # times its own noise


class NoSpotError(InputError):
    pass


@dataclass(frozen=True)
class GaugeRatio:
    flux_w_m2: float
    luminance: float  # beside its head, over its tile's relative reflectivity
    ratio: float  # W/m² for each unit of the image: W/cd, if that is in cd/m²
    leave_one_out: float  # what the other gauges make of its flux, over its reading, less one
    left_out: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Camera(MapResult):
    """The result of `map_camera`."""

    map: FluxMap
    ratio: float  # NaN without gauges
    ratio_u: float
    gauges: dict[str, GaugeRatio]
    background: float  # the level that was estimated and taken out, in the image's unit
    saturated_pixels: int
    warnings: tuple[str, ...]
    evidence: Evidence = field(default_factory=Evidence)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A photograph of the beam alone."""

    photograph: Photograph
    removed: Array  # the background that was estimated
    level: float = 0.0  # its mean
    level_u: float = 0.0
    daylight_u: float = 0.0  # what an uneven background adds, as a share of the power
    flat_given: bool = False


@dataclass(frozen=True)
class _Scale:
    ratio: float
    share_u: float
    scatter: float  # of one gauge's ratio, beyond its noise
    cost: float  # −2 log likelihood


def luminances(photograph: Photograph, names: list[str]) -> tuple[Array, Array, dict[str, str]]:
    """The luminance beside each gauge, its noise, and why some have none that can be used."""
    target, values, faults = photograph.target, [], {}
    given = np.array(list(target.reflectivity.values()))
    # Tiles at 102 and 98, or at 0.84 and 0.80, are relative to their mean.
    unit = 100.0 if given.size and given.max() > 3 else 1.0
    unit = given.mean() if given.size > 1 and abs(given.mean() / unit - 1) > 0.05 else unit
    for name, (x, y) in zip(names, target.positions(names), strict=True):
        level, level_u = photograph.at_head(x, y)
        tile = target.reflectivity.get(name, unit) / unit
        values.append((level / tile, level_u / tile))
        if math.isnan(level):
            faults[name] = "it is too near the edge of the image"
        elif photograph.beside(photograph.saturated, x, y).any():
            faults[name] = "the image is saturated beside it"
        elif not level > _DIMMEST * photograph.noise / 6:
            faults[name] = "the image is too dark beside it"
    levels, levels_u = np.reshape(values, (-1, 2)).T
    return levels, levels_u, faults


def _mean(logs: Array, own: Array) -> _Scale:
    """The mean of the ratios, weighted by each one's own variance and a scatter that all share."""
    if len(logs) == 1:
        return _Scale(math.exp(logs[0]), math.sqrt(own[0] + _TILES_U**2), _TILES_U, 0)
    weights = 1 / (own + _SCATTERS[:, None] ** 2)
    means = weights @ logs / weights.sum(1)
    misfits = (weights * np.square(logs - means[:, None])).sum(1)
    costs = misfits - np.log(weights).sum(1) + np.log(weights.sum(1))
    at = int(np.argmax(np.append(misfits[:-1], 0) <= len(logs) - 1))  # Paule and Mandel's choice
    u = float(weights[at].sum() ** -0.5)
    return _Scale(math.exp(means[at]), u, float(_SCATTERS[at]), float(costs.min()))


class _Comparison:
    """The gauges against the image."""

    def __init__(self, photograph: Photograph, readings: Mapping[str, Reading]) -> None:
        self.names = list(readings)
        self.seen, noise, self.faults = luminances(photograph, self.names)
        self.flux = np.array([reading.flux for reading in readings.values()])
        flux_u = np.nan_to_num([reading.flux_u for reading in readings.values()])
        for name, flux, u in zip(self.names, self.flux, flux_u, strict=True):
            if not flux > 2 * u:
                self.faults.setdefault(name, "it has no reading above zero")
        with np.errstate(all="ignore"):
            self.logs = np.log(self.flux / self.seen)
            self.own = np.square(noise / self.seen) + np.square(flux_u / self.flux)

    @property
    def used(self) -> Mask:
        return np.array([name not in self.faults for name in self.names])

    def scale(self, used: Mask) -> _Scale:
        return _mean(self.logs[used], self.own[used])

    def _others(self, at: int) -> _Scale | None:
        used = self.used & (np.arange(len(self.names)) != at)
        return self.scale(used) if used.any() else None

    def drop_outliers(self) -> None:
        """A gauge is dropped only if it is far off, and most others agree."""
        for _ in range((int(self.used.sum()) - 2) // 2):
            logs = np.where(self.used, self.logs, np.nan)
            away = np.abs(logs - np.nanmedian(logs))
            usual = 1.4826 * np.nanmedian(away)
            excess = np.nan_to_num(away - np.maximum(0.15, 6 * np.sqrt(usual**2 + self.own)))
            if excess.max() <= 0:
                return
            self.faults[self.names[int(excess.argmax())]] = "its ratio is far from the others'"

    def ratios(self) -> dict[str, GaugeRatio]:
        found = {}
        for at, name in enumerate(self.names):
            ratio, others = math.exp(self.logs[at]), self._others(at)
            error = others.ratio / ratio - 1 if others and 0 < ratio < math.inf else math.nan
            flux, seen = float(self.flux[at]), float(self.seen[at])
            found[name] = GaugeRatio(flux, seen, ratio, error, self.faults.get(name))
        return found


def _mostly_lit(luminance: Array) -> bool:
    blocks = grid.block_means(luminance, 32)
    return bool((blocks > 0.1 * blocks.max()).mean() > 0.6)


def _settled(
    photograph: Photograph, readings: Mapping[str, Reading]
) -> tuple[Photograph, float, float]:
    """Less its estimated background, if that is plainly there. Gives the level and its doubt."""
    cleaned, found = without_background(photograph)
    level, level_u = found.plane[0], found.level_u
    plain = abs(level) > 3 * level_u and abs(level) > 1e-4 * float(photograph.luminance.max())
    if readings:
        # Gauges in bright and dim places agree only if the zero is right.
        kept, taken = (_Comparison(one, readings) for one in (photograph, cleaned))
        kept.drop_outliers()
        taken.drop_outliers()
        both = kept.used & taken.used
        if both.sum() > 2:
            lead = kept.scale(both).cost - taken.scale(both).cost
            if abs(lead) > 6:
                plain, level_u = lead > 0, level_u * (lead > 0)
            elif _mostly_lit(cleaned.luminance):
                plain, level_u = False, abs(level) / 2
        elif kept.used.sum() > 2 >= taken.used.sum():
            plain, level_u = False, 0.0
    if plain:
        return cleaned, level, level_u
    return photograph, 0.0, min(level_u, abs(level))


def scaled(cleaned: Cleaned, readings: Mapping[str, Reading]) -> Camera:
    photograph, background = cleaned.photograph, (cleaned.level, cleaned.level_u)
    target, warnings = photograph.target, list(photograph.warnings)
    shape = photograph.without_heads(photograph.luminance)
    mean = float(shape.mean(dtype=float))
    if not mean > 5 * photograph.noise / math.sqrt(shape.size) or not mean > 0:
        raise InputError("No spot was found: the image is no brighter than its background.")
    if clipped := int(photograph.saturated.sum()):
        warnings.append(
            f"The image is saturated in {clipped} pixels, so the peak and the power are too low. "
            "Shorten the exposure."
        )
    ratio, ratio_u, gauges = math.nan, math.nan, {}
    if not readings:
        peak = beam.describe(shape, target.size).peak
        flux_map = FluxMap("camera", target, shape / np.float32(peak), relative=True)
    else:
        compared = _Comparison(photograph, readings)
        compared.drop_outliers()
        used = compared.used
        warnings += [f"{name} is left out: {why}." for name, why in compared.faults.items()]
        if not used.any():
            raise InputError(f"No gauge can scale the image. {warnings[-1]}")
        scale, gauges = compared.scale(used), compared.ratios()
        ratio, ratio_u = scale.ratio, scale.ratio * scale.share_u
        # A wrong zero moves the gauges' luminances too, which undoes part of its harm.
        weights = 1 / (compared.own[used] + scale.scatter**2)
        harm = 1 / mean - np.average(1 / compared.seen[used], weights=weights)
        scatter = {"gauge ratios": scale.share_u, "background": float(abs(background[1] * harm))}
        scatter["background"] = math.hypot(scatter["background"], cleaned.daylight_u)
        if bent := _linearity(compared, shape, ratio):
            scatter["linearity"] = bent[1]
            warnings.append(
                f"The gauges' flux goes as the image to the power {bent[0]:.2f}, not 1, and the "
                "interval allows for that. Check --gamma and the background, or use raw images."
            )
        coverage = 1.96
        if used.sum() > 1:
            # Welch and Satterthwaite: only the ratios' share is estimated from few values.
            freedom = (used.sum() - 1) * (math.hypot(*scatter.values()) / scale.share_u) ** 4
            coverage = float(scipy.special.stdtrit(freedom, 0.975))
        flux_map = FluxMap(
            "camera", target, shape * np.float32(ratio), scatter, ("gauges",), coverage
        )
        warnings += _scale_doubts(scale, int(used.sum()))
    warnings += flux_map.warnings()
    if any(background) and _mostly_lit(shape):
        warnings.append(
            "The spot leaves little of the target dark, so its background is doubtful. "
            "Give an image without the beam with --background."
        )
    flux_map = replace(flux_map, uncorrected=uncorrected(target, cleaned.flat_given))
    pictures: dict[str, Array | Mask] = {}
    pictures |= {"Background that was taken out": cleaned.removed} if cleaned.removed.any() else {}
    pictures |= {"Saturated pixels": photograph.saturated} if clipped else {}
    figures = ratio, ratio_u, gauges, cleaned.level, clipped
    return Camera(flux_map, *figures, tuple(warnings), Evidence(pictures=pictures))


def _linearity(compared: _Comparison, shape: Array, ratio: float) -> tuple[float, float] | None:
    """If the ratios follow the brightness: the exponent, and the share of the power at stake."""
    seen, logs = np.log(compared.seen[compared.used]), compared.logs[compared.used]
    if len(seen) < 5 or np.ptp(seen) < 0.3:
        return None
    line = scipy.stats.linregress(seen, logs)
    if line.pvalue > 0.01 or abs(line.slope) < 0.03:
        return None
    blocks = np.maximum(grid.block_means(shape, 64), 1e-30).astype(float)
    other = np.exp(line.intercept) * (blocks ** max(1 + line.slope, 0.3)).sum()
    # The true curve need be no power law, and what it does to the ratios does not average out.
    share = math.hypot(math.log(other / (ratio * blocks.sum())), line.slope * seen.std())
    return float(1 + line.slope), share


def _without_daylight(
    photograph: Photograph, empty: Array | None, names: list[str]
) -> Cleaned | None:
    """Less an uneven background. None where a plane, or the empty image, does as well."""
    target = photograph.target
    image = photograph.luminance if empty is None else photograph.luminance + empty
    if daylight.shows_nothing(image, empty):
        raise NoSpotError("No spot was found: nothing stands out from the target's own unevenness.")
    places = [(x / target.width_m, y / target.height_m) for x, y in target.positions(names)]
    found = daylight.estimate(photograph.without_heads(image), empty, places)
    # A surface that is much of the background itself is more likely the tail of a wide beam.
    least = 1 if empty is None else 0.3
    if not found or not least * found.roughness < found.bend < 0.25 * float(found.field.mean()):
        return None
    rest = image - found.field
    if found.field.mean() < _BRIGHT_DAYLIGHT * grid.block_means(rest, 32).max():
        return None
    marker = rest < -(6 * photograph.noise + 0.25 * found.field)
    luminance = np.where(found.lit & ~marker, rest, np.float32(0))
    level = float(found.field.mean())
    return Cleaned(replace(photograph, luminance=luminance), found.field, level, 0, found.power_u)


def beam_alone(
    image: Array,
    target: Target,
    readings: Mapping[str, Reading],
    background: Array | float | None,
    even: Array | None = None,
    saturated: Mask | None = None,
    saturation: float | None = None,
) -> Cleaned:
    """`even` is divided out. The other arguments are those of `map_camera`."""
    dark = 0.0 if background is None else background
    photograph = prepare(
        image, target, dark=dark, flat=even, saturated=saturated, saturation=saturation
    )
    empty = None
    if background is not None and np.ndim(background):
        empty = prepare(np.asarray(background), target, flat=even).luminance
    estimated = background is None or empty is not None
    if estimated and (uneven := _without_daylight(photograph, empty, list(readings))):
        return uneven
    if background is not None:
        return Cleaned(photograph, np.zeros((1, 1)) if empty is None else empty)
    settled, level, level_u = _settled(photograph, readings)
    return Cleaned(settled, photograph.luminance - settled.luminance, level, level_u)


def _scale_doubts(scale: _Scale, count: int) -> list[str]:
    if count == 1:
        return ["One gauge alone scales the image. Its tile is taken to be typical within 5%."]
    if scale.scatter > 0.1:
        return [
            f"The gauges' ratios scatter by {scale.scatter:.0%}. Check their positions, the "
            "corners, the background, and that the image is linear (--gamma)."
        ]
    return []


def map_camera(
    image: Array,
    target: Target,
    readings: Mapping[str, Reading] | None = None,
    *,
    background: Array | float | None = None,
    reflectivity: Array | None = None,
    saturation: float | None = None,
    saturated: Mask | None = None,
    flat: Array | None = None,
) -> Camera:
    """Maps the incident flux from a photograph of a diffuse target.

    Args:
        image: Values that are linear in luminance, with row 0 at the top.
        target: The target, from `read_target`.
        readings: The gauges that give the scale. Without them, the map is relative to its peak.
        background: An image without the beam, or a level; estimated by default. An image is
            scaled to the part of the target that the beam does not reach.
        reflectivity: An image of the target under even light.
        saturation: The level from which a pixel is saturated. By default, a pile-up at the image's
            top value shows it.
        saturated: Marks pixels that are known to be saturated.
        flat: An image of an even source through the same lens, which shows its vignetting.

    Returns:
        The map [W/m²], the ratio of flux to luminance, and `warnings`.

    Raises:
        InputError: The images differ in size, or no gauge can give the scale.
    """
    if reflectivity is not None and target.reflectivity:
        raise InputError("Give the reflectivity as an image or under [reflectivity], not both.")
    if reflectivity is not None and flat is not None:
        raise InputError("An image of the target's reflectivity holds the flat field. Give one.")
    even = reflectivity if flat is None else relative_response(flat, np.shape(image))
    found = beam_alone(image, target, readings or {}, background, even, saturated, saturation)
    return scaled(replace(found, flat_given=even is not None), readings or {})
