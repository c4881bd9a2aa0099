"""Says in words what is doubtful about a fit, and what to change in the experiment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from fluxgauge_protocol.equations import SIGMA

from ..means import DAYLIGHT
from ..result import Calibration, Rmse
from ..screening import light, residuals
from ..screening import sensors as rules
from ..screening.preparation import OUTLIER, Prepared
from ..stats.solver import Floats
from .effects import Findings
from .regression import ODD_DAY
from .uncertainty import DAYS_OF_USE
from .validation import TARGET_RMSE, ages

# An interval wider than this says little about the coefficient: a third or more of its usual size.
_USEFUL_HALF_WIDTHS = (0.05, 4.0, 1.5, 0.3 * SIGMA)
_REMEDIES = (
    "Log more clear days, so that the flux spans 0 to 800 W/m² or more",
    "Run the cooling water several kelvin warmer or cooler on some days",
    "Log both calm and windy days, with the water several kelvin from the air",
    "Log both clear and overcast nights, and change the water's temperature between days",
)
_USUAL_C0 = (0.8, 1.25)
_HEAVY_SCREENING = 0.2  # a share of the daylight, or of all rows
_UNEXPLAINED = (residuals.DISAGREE, residuals.DEW, OUTLIER, ODD_DAY)
_HEAVY_UNEXPLAINED = 0.1
_CAUSES = {
    light.BEAM: "A mirror was aimed at the gauge. Log some sunny days with no beam",
    light.STRAY: "Something reflects light onto the gauge alone. Find it and screen it",
    light.GAUGE_SHADOW: "Something shades the gauge. Move it, or move the reference beside it",
    residuals.REFERENCE_SHADOW: "Something shades the reference, or lights the gauge alone",
    rules.LOW_FLOW: "Check the pump, and the water's thermocouples",
    rules.WATER_TRANSIENT: "The water's temperature moves too fast. Add a buffer tank",
    **dict.fromkeys(
        _UNEXPLAINED,
        "Likely causes are dew or rain on an instrument, stray light, a tilt, and a wrong clock",
    ),
}
_MOST_RISE = 0.6  # K from inlet to outlet in full sun; the paper's was 0.3
_MOST_PAIR_ERROR = 2.6  # K between two thermocouples that are within tolerance


def confounded(table: pd.DataFrame, names: list[str]) -> Iterator[str]:
    """What never varied enough to tell the coefficients apart."""
    if (spread := table["water_above_air"].std()) < 0.5:
        yield (
            f"The water stayed the same distance from the air (within {spread:.1f} K), so c1 "
            f"cannot be told from c3. {_REMEDIES[1]}."
        )
    if "wind_term" in names and (spread := table["wind"].std()) < 0.2:
        yield (
            f"The wind hardly changed (by {spread:.1f} m/s), so c2 cannot be told from c1. "
            f"{_REMEDIES[2]}."
        )


def _uncertain(half_widths: Sequence[float]) -> Iterator[str]:
    for at, (width, useful) in enumerate(zip(half_widths, _USEFUL_HALF_WIDTHS, strict=True)):
        if width > useful:
            yield (
                f"The data hardly tell c{at} apart from the other coefficients: its 95% interval "
                f"is ±{width:.2g}. {_REMEDIES[at]}."
            )


def _unphysical(coefficients: Sequence[float], has_wind: bool) -> Iterator[str]:
    c0, c1, c2, c3 = coefficients
    if not 0.8 <= c0 <= 1.25:
        yield (
            f"c0 is {c0:.3g}, which is unphysical: it should be near 1. Check the sensitivity, "
            "the units of gauge and reference, and the gauge's coating."
        )
    if not 0.6 <= c3 / SIGMA <= 1.4:
        yield (
            f"c3 is {c3 / SIGMA:.2f} times the Stefan-Boltzmann constant, which is unphysical: it "
            "should be near it. Check the sky temperature, and that the gauge sees the same sky."
        )
    if c1 < -1 or (has_wind and c2 < -0.5):
        yield (
            "A convection coefficient is negative, which is unphysical. Check that the water and "
            "air columns are not swapped."
        )


def _impossible(coefficients: Sequence[float], half_widths: Sequence[float]) -> str | None:
    """Why no gauge can have these coefficients, even at the kindest end of their intervals."""
    c0, c1, c2, c3 = coefficients[:4]
    low, high = ((c3 + side * half_widths[3]) / SIGMA for side in (-1, 1))
    # A wrong factory constant changes c0 alone. Light that only one instrument gets changes all.
    if not _USUAL_C0[0] <= c0 <= _USUAL_C0[1] and not (low < 1.4 and high > 0.7):
        cause = (
            "light that the reference did not get" if c0 < 1 else "less light than the reference"
        )
        return (
            f"No gauge has c0 = {c0:.3g} with c3 = {c3 / SIGMA:.2g} times the Stefan-Boltzmann "
            f"constant. It was probably under {cause}, or the reference's unit is wrong."
        )
    if c1 + half_widths[1] + 3 * (c2 + half_widths[2]) < -2:
        return (
            "By this fit, warmer water would gain heat from the air, which cannot be. Check that "
            "the water and air columns are not swapped."
        )
    return None


def impossible(calibration: Calibration) -> str | None:
    """Why no gauge can have this calibration, whatever verdict it was given. None if one can."""
    running = calibration.running
    return _impossible(running.coefficients, [(high - low) / 2 for low, high in running.intervals])


def wrong_position(position: tuple[float, float] | None, found: Findings) -> Iterator[str]:
    if position and not found.geometry:
        yield (
            f"The daylight does not fit the sun at {position[0]:g}° north, {position[1]:g}° east, "
            "so tilt and grazing loss were not checked. Check the position, in which south and "
            "west are negative, and the logger's clock and --utc-offset."
        )


def _duration(seconds: float) -> str:
    return f"{abs(seconds):g} s" if abs(seconds) < 120 else f"{abs(seconds) / 60:.4g} min"


@dataclass(frozen=True)
class Diagnosis:
    prepared: Prepared
    found: Findings
    coefficients: Floats  # of the model that will be applied
    half_widths: Floats
    rmse: Rmse

    def warnings(self) -> Iterator[str]:
        coefficients, half_widths = list(self.coefficients[:4]), list(self.half_widths[:4])
        names = self.prepared.names
        if cause := _impossible(coefficients, half_widths):
            yield cause  # all else that such a fit seems to show would mislead
            return
        yield from _unphysical(coefficients, "wind_term" in names)
        yield from list(confounded(self.prepared.means, names)) or _uncertain(half_widths)
        yield from self._changes()
        yield from self._geometry()
        yield from self._screening()
        yield from self._instruments()
        yield from self._validation()

    def verdict(self, warnings: Sequence[str]) -> str:
        poor = self.rmse.test > max(TARGET_RMSE, min(self.rmse.uncorrected / 2, 100))
        if poor or _impossible(list(self.coefficients), list(self.half_widths)):
            return "unfit"
        return "caution" if warnings else "good"

    def notes(self, checked: bool) -> Iterator[str]:
        """What is worth knowing, and casts no doubt. `checked`: was the sun's position given?"""
        if not checked:
            yield (
                "Tilt and loss at grazing incidence were not checked, and flux_u allows for that. "
            ) + (
                "To check them, give --latitude and --longitude, or put them in the site file."
                if self.prepared.whole_days
                else "Too little of the high sun is left to check them."
            )
        if self.rmse.plain is not None:
            c4, _, c6 = self.coefficients[4:]
            used = ["the offsets of its inputs"] * bool(c4) + ["the water's rate of change"] * bool(
                c6
            )
            yield (
                f"Eq. 9 is extended with {' and '.join(used)}. Alone, its held-out error is "
                f"{self.rmse.plain:.1f} W/m²."
            )

    def _changes(self) -> Iterator[str]:
        for step in self.found.of_kind("step"):
            yield (
                f"The gain stepped by {step.size:+.1%} on {step.date}, as after cleaning or "
                "recoating. The calibration is for the gauge as it is now, and not for earlier "
                "days."
            )
        if self.found.days_since_step < 2:
            yield "Only one day shows the last step, so flux_u is wide. Fit again in two days."
        for step in self.found.of_kind("offset"):
            yield (
                f"The offset stepped by {step.size:+.0f} W/m² on {step.date}. Check the wiring and "
                "the thermocouples. The calibration is for the gauge as it is now."
            )
        for trend in self.found.of_kind("trend"):
            yield (
                f"The gain has a trend of {trend.size:+.2%} a day since {trend.date}, as from dust "
                f"on {'the gauge' if trend.size < 0 else 'the reference'}. The calibration is for "
                "the last day. If the trend goes on, it will be "
                f"{abs(trend.size) * DAYS_OF_USE:.1%} off in a month, and flux_u allows for that. "
                "Clean both, and fit again."
            )

    def _geometry(self) -> Iterator[str]:
        if swing := self.found.hourly_swing:
            yield (
                f"The gain changes by {swing:.1%} with the hour of the day, as from a tilt, a loss "
                "at grazing incidence or a wrong clock. Give --latitude and --longitude to keep "
                "that out of the gain."
            )
        if not (found := self.found.geometry):
            return
        ways = ((found.tilt_north, "north", "south"), (found.tilt_east, "east", "west"))
        if tilts := [f"{abs(by):.1f}° {way if by > 0 else back}" for by, way, back in ways if by]:
            yield (
                f"The gauge is tilted {' and '.join(tilts)} against the reference. That is kept "
                "out of the gain, so the flux is that on the gauge's own plane. Level both."
            )
        if found.grazing_loss:
            yield (
                f"The coating loses light at grazing incidence (b0 = {found.grazing_loss:.3f}). "
                "The gain is for a beam that meets it head on. Under a low sun it reads low, and "
                "flux_u allows for that. A matt coat avoids it."
            )

    def _screening(self) -> Iterator[str]:
        prepared = self.prepared
        for reason in dict.fromkeys(prepared.overruled):
            yield (
                f'Most of the daylight shows "{reason}". Those rows were kept, since too little '
                "would be left without them."
            )
        if wet := prepared.wet_days >= min(2, len(prepared.days)):
            yield (
                f"Dew wetted the gauge on {prepared.wet_days} days. It reads high as the "
                "water forms and low as it dries, and flux_u allows for that. Keep the cooling "
                "water above the dew point."
            )
        second = prepared.second_gain
        if share := second.share if second else self.found.rival_gain:
            used = "lower" if second and second.lower_is_true else "more common"
            yield (
                f"The data hold two gains, {share:.0%} apart, and the fit used the {used} one. "
                "Probably stray light reaches the gauge alone for part of the time, or a thin "
                "shadow does. Remove the cause, and fit again."
            )
        if second or wet:
            return
        table = prepared.means
        for what, lost, kept in (
            (
                "daylight",
                prepared.daylight_lost,
                table["rows"][table["reference"] > DAYLIGHT].sum(),
            ),
            ("rows", prepared.excluded, table["rows"].sum()),
        ):
            counts = {r: rows for r, rows in lost.items() if r in _CAUSES or r.startswith("stuck")}
            total = kept + sum(counts.values())
            share = sum(counts.values()) / total
            unexplained = sum(counts.get(reason, 0) for reason in _UNEXPLAINED) / total
            if share > _HEAVY_SCREENING or unexplained > _HEAVY_UNEXPLAINED:
                among = counts if share > _HEAVY_SCREENING else _UNEXPLAINED
                reason = max(among, key=lambda reason: counts.get(reason, 0))
                yield (
                    f"Screening left out {share:.0%} of the {what}, "
                    f'{counts[reason] / total:.0%} for "{reason}". '
                    f"{_CAUSES.get(reason, 'Check that sensor and its logger')}."
                )
                return

    def _instruments(self) -> Iterator[str]:
        prepared = self.prepared
        for step in self.found.of_kind("clock"):
            yield (
                f"The reference's clock stepped {_duration(step.size)} "
                f"{'forward' if step.size > 0 else 'back'} against the gauge's on {step.date}, as "
                "at a change to or from summer time. The fit allowed for it. Keep loggers on UTC."
            )
        if (offset := prepared.clock.offsets[-1] / 1000) and prepared.clock.offsets[0]:
            yield (
                f"The reference's clock is {_duration(offset)} "
                f"{'ahead of' if offset > 0 else 'behind'} the gauge's. The fit allowed for it. "
                "Set the clocks."
            )
        if prepared.lag_ms:
            yield (
                f"The gauge follows the light with a thermal lag of about "
                f"{_duration(round(prepared.lag_ms / 30_000) * 30)}, so single rows are wrong "
                "under passing clouds. flux_u allows for that. Means over longer times are better."
            )
        rise = prepared.water_rise
        dark, slope = (rise.dark_k, rise.k_m2_w) if rise else (0.0, 0.0)
        if (heating := 1000 * slope / self.coefficients[0]) > _MOST_RISE:
            yield (
                f"In full sun the water warms by {heating:.1f} K from inlet to outlet, where 0.3 K "
                "is expected. Raise the water flow."
            )
        elif abs(dark) > _MOST_PAIR_ERROR:
            yield (
                f"Outlet and inlet differ by {abs(dark):.1f} K with no flux. Check the two "
                "thermocouples against each other."
            )
        if "wind_term" not in prepared.names:
            yield (
                "With no wind speed, c2 is zero and c1 holds for this period's usual wind. The "
                "held-out error includes that cost. Expect 10 to 40 W/m² in all."
            )
        if prepared.sky_estimated:
            yield (
                "With no pyrgeometer, the sky was estimated from air temperature and humidity, "
                "which cannot see clouds. The held-out error includes that cost. Expect 10 to "
                "30 W/m² in all."
            )

    def _validation(self) -> Iterator[str]:
        days, rmse = len(self.prepared.days), self.rmse
        if days < 2:
            yield (
                "There is only one day, so alternate two-hour blocks were held out instead of "
                "days. That flatters the test error and the intervals. Log at least four days."
            )
        elif days < 4:
            yield f"There are only {days} days, so the intervals are rough. Log at least four."
        if rmse.test > TARGET_RMSE:
            yield (
                f"The held-out error is {rmse.test:.1f} W/m². Under {TARGET_RMSE:g} is usual. "
                "Dew, rain and a wind that differs from the mast's are common causes."
            )
        if ages(rmse) and not self.found.of_kind("trend"):
            yield (
                f"The last days are predicted to only {rmse.forward:.1f} W/m² from those before. "
                "The gauge or the weather is changing, and flux_u allows for that. Log more days."
            )
