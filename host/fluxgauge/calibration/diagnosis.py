"""Says in words what is doubtful about a fit, and what to change in the experiment."""

from collections.abc import Iterator, Sequence

import pandas as pd

from fluxgauge_protocol.equations import SIGMA

from .preparation import Prepared
from .result import Rmse

TARGET_RMSE = 10.0  # W/m², as in the paper
# An interval wider than this says little about the coefficient: a third or more of its usual size.
_USEFUL_HALF_WIDTHS = (0.05, 4.0, 1.5, 0.3 * SIGMA)
_REMEDIES = (
    "Log more clear days, so that the flux spans 0 to 800 W/m² or more",
    "Run the cooling water several kelvin warmer or cooler on some days",
    "Log both calm and windy days, with the water several kelvin from the air",
    "Log both clear and overcast nights, and change the water's temperature between days",
)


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


def _circumstances(prepared: Prepared, days: int, rmse: Rmse) -> Iterator[str]:
    if days < 2:
        yield (
            "There is only one day, so alternate two-hour blocks were held out instead of days. "
            "That flatters the test error and the intervals. Log at least four days."
        )
    elif days < 4:
        yield f"There are only {days} days, so the intervals are rough. Log at least four."
    if rmse.test > TARGET_RMSE:
        yield f"The held-out error is {rmse.test:.1f} W/m². Under {TARGET_RMSE:g} is usual."
    if offset := prepared.clock_offset_ms / 1000:
        amount = f"{abs(offset):g} s" if abs(offset) < 120 else f"{abs(offset) / 60:.4g} min"
        yield (
            f"The reference's clock is {amount} {'ahead of' if offset > 0 else 'behind'} the "
            "gauge's. The fit allowed for it. Set the clocks, and check that both are level."
        )
    if "wind_term" not in prepared.names:
        yield (
            "With no wind speed, c2 is zero and c1 holds for this period's usual wind. The "
            "held-out error includes that cost. Expect 10 to 40 W/m² in all."
        )
    if prepared.sky_estimated:
        yield (
            "With no pyrgeometer, the sky was estimated from air temperature and humidity, which "
            "cannot see clouds. The held-out error includes that cost. Expect 10 to 30 W/m² "
            "in all."
        )


def warnings(
    prepared: Prepared,
    coefficients: Sequence[float],
    half_widths: Sequence[float],
    days: int,
    rmse: Rmse,
) -> list[str]:
    return [
        *_unphysical(coefficients, "wind_term" in prepared.names),
        *(list(confounded(prepared.means, prepared.names)) or _uncertain(half_widths)),
        *_circumstances(prepared, days, rmse),
        *prepared.warnings,
    ]


def verdict(rmse: Rmse, warned: list[str]) -> str:
    if rmse.test > max(TARGET_RMSE, min(rmse.uncorrected / 2, 100)):
        return "unfit"
    return "caution" if warned else "good"
