"""Flux from an infrared film of a thin screen (Pozzobon and Salvador)."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ...errors import InputError
from ..base import beam, ledger
from ..base.evidence import Course, Evidence
from ..base.grid import Array
from ..base.lens import uncorrected
from ..base.result import THERMAL_SCALES, FluxMap, MapResult
from ..base.sunlight import Known
from ..base.target import Target, TargetError
from . import camera_faults, film
from .course import Totals
from .film import FEWEST_FRAMES, Frames
from .heating import Heating
from .paper import pixel_by_pixel
from .screen_balance import Screen
from .source import Source, limited

THIN_BIOT = 0.1

_NUMERICS = 2e-4  # of the power, from the trapezoid rule and the cells' size
_MOMENT = 0.06  # of the fitted time, on each side of a chosen moment


@dataclass(frozen=True, eq=False, repr=False)
class Infrared(MapResult):
    """The result of `map_infrared`."""

    map: FluxMap
    shutter_s: float  # when it opened; NaN if the film starts with it open
    fitted_s: tuple[float, float]
    frames_fitted: int
    convection_w_m2_k: float  # for each face
    convection_u_w_m2_k: float
    biot: float  # Eq. 5
    ambient_k: float
    hottest_k: float
    noise_k: float
    reflected_k: float  # the step in apparent temperature at the peak, which was taken out
    dead_pixels: int
    saturated_pixels: int
    warnings: tuple[str, ...]
    courses: tuple[Course, ...] = ()  # the power
    evidence: Evidence = field(default_factory=Evidence)


def _doubts(found: Infrared, screen: Screen, cold: bool) -> list[str]:
    texts = []
    if found.biot > THIN_BIOT:
        texts.append(
            f"The Biot number is {found.biot:.2g}, and the method needs under {THIN_BIOT}: the "
            "screen is not thin for so small a rise, so do not rely on this map. Film for longer, "
            "or use a thinner screen."
        )
    if not cold and screen.target.ambient_c is None:
        texts.append(
            "The screen is not at rest when the film starts, so the surroundings are taken from "
            "its coolest part. Give ambient_c under [target]."
        )
    given = screen.target.ambient_c
    if given is not None and abs(given + ZERO_CELSIUS - screen.ambient) > 3:
        texts.append(
            f"The screen rests at {screen.ambient - ZERO_CELSIUS:.1f} °C, which is used in place "
            f"of ambient_c = {given:g}. Check --unit and the camera's emissivity setting."
        )
    if found.dead_pixels:
        texts.append(f"{found.dead_pixels} dead pixels are filled from their neighbours.")
    if found.map.beam.fwhm_m[0] < 4 * np.diff(found.map.x_m[:2])[0]:
        texts.append("The spot is under four pixels wide, so its peak is not resolved.")
    return texts + screen.metal.range_warnings(found.hottest_k)


def _over_time(heating: Heating, totals: Totals) -> tuple[Array, float, float, dict[str, float]]:
    """The mean absorbed flux, the convection, its uncertainty, and the power's by cause."""
    fit, found = heating.fit, totals.found
    spell = found.spells[0]
    # The spot's own pixels show the convection of a still and steady beam better than the total.
    apart = abs(fit.convection - found.convection) / math.hypot(found.convection_u, 0.1)
    if found.basis == "steady" and fit.is_steady and apart < 3:
        absorbed, convection, convection_u = heating.absorbed(), fit.convection, fit.convection_u
        scatter = {"noise": fit.mean_u, "flux or convection": spell.hidden_u}
    else:
        convection, convection_u = found.convection, found.convection_u
        absorbed = heating.absorbed(convection)
        absorbed *= spell.mean / absorbed.mean()
        scatter = {"flux or convection": math.hypot(spell.mean_u, spell.hidden_u)}
    shares = {cause: float(u / abs(absorbed.mean())) for cause, u in scatter.items()}
    return absorbed, convection, convection_u, shares


def _then(heating: Heating, course: Course, convection: float, time: float) -> tuple[Array, float]:
    """The flux around a moment, and its uncertainty as a share."""
    times, fitted = heating.source.times, heating.exposure.fitted
    if not times[fitted[0]] <= time <= times[fitted[-1]]:
        raise InputError(
            f"--at must lie in the heating that was fitted, {times[fitted[0]]:g} to "
            f"{times[fitted[-1]]:g} s."
        )
    count = max(FEWEST_FRAMES + 1, round(2 * _MOMENT * len(fitted)))
    absorbed = heating.during(
        np.sort(fitted[np.argsort(np.abs(times[fitted] - time))[:count]]), convection
    )
    power, u = (np.interp(time, course.times_s, v) for v in (course.values, course.values_u))
    width, height = heating.screen.target.size
    return absorbed * power / (absorbed.mean() * width * height), float(u / abs(power))


def map_infrared(
    frames: Frames,
    times_s: ArrayLike,
    target: Target,
    *,
    method: Literal["integral", "paper"] = "integral",
    window_s: float | None = None,
    saturation_k: float | None = None,
    at_s: float | None = None,
    convection_w_m2_k: float | None = None,
    dni: tuple[ArrayLike, ArrayLike] | None = None,
    flat: Array | None = None,
) -> Infrared:
    """Maps the incident flux from an infrared film of a thin screen that heats.

    Args:
        frames: Temperatures [K], with row 0 at the top. They are read a few times over, and never
            held together.
        times_s: The time of each frame.
        target: The target, from `read_target`.
        method: "integral" integrates the heat balance, and "paper" fits each pixel's differences.
        window_s: For how long after the shutter opens to fit.
        saturation_k: The camera's upper limit. The fit ends when a pixel reaches it, or when the
            shutter closes.
        at_s: The moment to map, in place of the mean while the beam is on and has settled.
        convection_w_m2_k: The heat transfer coefficient of each face, if it is known.
        dni: Times [s] on the frames' clock, and the direct normal irradiance at each.
        flat: Each pixel's response to the same rise in temperature, in any unit.

    Returns:
        The map [W/m²], the power against time, what was fitted, and `warnings`.

    Raises:
        InputError: No heating is found, or the target lacks a property of the screen.
    """
    if method not in ("integral", "paper"):
        raise InputError('The method must be "integral" or "paper".')
    if target.backing:
        raise TargetError("A filmed screen must be free on both faces. Leave out [backing].")
    if method == "paper" and at_s is not None:
        raise InputError("The published method knows only a steady flux. Leave out --at.")
    metal, absorptivity = target.metal(), target.needed("absorptivity")
    crossing = (
        target.needed("thickness_m") ** 2 * metal.capacity_at(300) / metal.conductivity_at(300)
    )
    source = Source(frames, times_s, target, flat)
    seen = film.survey(source, len(source.times), source.view.inside)
    exposure = film.find_exposure(seen, source.times, 0.4 * crossing)
    faults = camera_faults.find(seen, source.times, exposure)
    if faults.notes:
        seen, source.offsets, source.times = faults.seen, faults.offsets, faults.times
        exposure = film.find_exposure(seen, source.times, 0.4 * crossing)
    known = Known.of(convection_w_m2_k, dni, source.times[exposure.fitted])
    exposure, clipped, warnings = limited(source, seen, exposure, window_s, saturation_k)
    warnings += faults.notes
    heating = Heating(source, seen, exposure, target)
    totals = Totals(heating, known)
    if settled := totals.settles(beam.describe(np.abs(heating.absorbed()), target.size)):
        later = exposure.fitted[source.times[exposure.fitted] >= settled]
        heating = Heating(source, seen, replace(exposure, fitted=later), target, arrived=False)
        totals = Totals(heating, known)
        warnings.append(f"The spot arrives until {settled:.3g} s. The result is from then on.")
    screen, weights = heating.screen, heating.weights
    absorbed, convection, convection_u, scatter = _over_time(heating, totals)
    if not absorbed.sum() > 0:
        raise InputError(
            "No flux explains this film. The method needs a thin screen, with a Biot number under "
            f"{THIN_BIOT}, and heat takes {crossing:.3g} s to cross this one. Check its properties."
        )
    rise, peak = heating.hottest_rise, float(beam.denoised(absorbed).max())
    biot = (
        peak * screen.thickness / (metal.conductivity_at(screen.ambient + rise) * max(rise, 1e-9))
    )
    warnings += ledger.doubts(totals.found, scatter["flux or convection"])
    course, drift = (
        totals.course(float(absorbed.mean())),
        totals.drift(beam.describe(absorbed, target.size)),
    )
    warnings += drift
    if totals.found.basis == "steady" and not (drift or heating.fit.is_steady):
        scatter["misfit"] = heating.fit.unsteady
        warnings.append(
            "The spot does not heat as this screen should. Check the properties and the frame "
            "rate, or give a shorter --window."
        )
    others = {"numerics": _NUMERICS}
    if faults.rate_u:
        others["camera"] = screen.capacity * faults.rate_u / abs(absorbed.mean())
    if heating.reflection_u:
        others["reflection"] = heating.reflection_u
    if at_s is not None:
        absorbed, share = _then(heating, course, convection, at_s)
        scatter = {"flux or convection": share}
    optics = uncorrected(target, flat is not None)
    flux_map = FluxMap(
        "infrared",
        target,
        absorbed / absorptivity,
        scatter | others,
        THERMAL_SCALES,
        uncorrected=optics,
    )
    if method == "paper":
        published, h = pixel_by_pixel(heating.rises(), weights.times, screen)
        # The published fit errs by its bias, which its own residuals do not show.
        flux_map = replace(
            flux_map,
            method="infrared, as published",
            flux=published / absorptivity,
            scatter={**flux_map.scatter, "method": abs(1 - absorbed.sum() / published.sum())},
        )
        convection, convection_u = float(np.nanmedian(h[absorbed > absorbed.max() / 2])), math.nan
    found = Infrared(
        map=flux_map,
        shutter_s=float(source.times[exposure.around_opening[1]])
        if exposure.shutter_seen
        else math.nan,
        fitted_s=(float(weights.times[0]), float(weights.times[-1])),
        frames_fitted=len(weights.times),
        convection_w_m2_k=convection,
        convection_u_w_m2_k=convection_u,
        biot=biot,
        ambient_k=screen.ambient,
        hottest_k=screen.ambient + rise,
        noise_k=seen.noise,
        reflected_k=float(np.abs(heating.reflected).max()),
        dead_pixels=int(heating.dead.sum()),
        saturated_pixels=int(clipped.sum()),
        warnings=(),
        courses=(course.scaled(1 / absorptivity),),
        evidence=Evidence((totals.curve(),), heating.pictures(clipped)),
    )
    warnings += source.view.warnings + _doubts(found, screen, heating.cold) + flux_map.warnings()
    return replace(found, warnings=tuple(warnings))
