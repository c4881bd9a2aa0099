"""A calibration as one page that prints as a certificate."""

import numpy as np
import pandas as pd

from ..calibration.alignment import milliseconds
from ..calibration.apply import correct
from ..files import PathLike
from ..fitting.fit import Fit
from ..fitting.plots import draw_fluxes
from ..plotting import AFTER, BEFORE, TRUTH, figure
from .pages import embedded, write_page

_VERDICTS = {"good": "Fit for use", "caution": "Use with caution", "unfit": "Not fit for use"}
_TERMS = (
    ("Gain on the factory flux", "–"),
    ("Natural convection", "W/m²/K"),
    ("Forced convection", "W·s/m³/K"),
    ("Radiation to the sky", "W/m²/K⁴"),
    ("Offset", "W/m²"),
    ("Offset that grows with the wind", "W·s/m³"),
    ("Heat stored as the water warms", "J/m²/K"),
)
_METHODS = {
    "screened": "Screened ten-minute means and least squares on all days. Each half of the days, "
    "taken alternately, was predicted from the other. Intervals are from leaving out whole days.",
    "paper": "Ten-minute means, unscreened. Least squares on alternate days, tested on the others. "
    "Intervals are from leaving out whole days.",
}
_ALTERNATIVES = {
    "factory": "Factory constant",
    "linear": "Straight line in the signal",
    "cubic": "Cubic polynomial in the signal",
    "eq9_without_wind": "Eq. 9 with no anemometer",
    "eq9": "Eq. 9 alone",
    "eq9_with_water_rate": "Eq. 9 with the water's rate of change",
    "eq9_with_offsets": "Eq. 9 with the offsets of its inputs",
    "eq9_with_both": "Eq. 9 with both",
}
_RANGES = {
    "gauge_flux": "Flux by the factory constant, W/m²",
    "water_above_air": "Water above air, K",
    "wind": "Wind, m/s",
    "sky_below_water": "Sky below water, K",
}
_BUDGET_LINES = {
    "scatter": "Scatter that grows with the flux",
    "reference": "The reference's own constant",
    "geometry": "Tilt and angle of incidence",
    "hour_of_day": "A gain that follows the hour",
    "rejected_gain": "The gain of rows that were left out",
    "trend": "The trend, through 30 days of use",
    "unconfirmed_step": "A step that one day alone shows",
    "two_gains": "The choice between two gains",
    "forecast": "The error of predicting later days",
    "nonlinearity": "The thermopile's nonlinearity",
    "grazing_loss": "A loss at grazing incidence that was not checked",
    "unused_offsets": "Temperature offsets that are not corrected",
    "warm_ground": "Heat from the ground",
    "one_water_sensor": "Water that warms past the one thermometer",
}
_DAYS_SHOWN = 16
_FLUXES = np.array([100, 500, 1000, 50_000])  # W/m², at which the uncertainty is stated


def _before_after(means: pd.DataFrame) -> str:
    first = means[means.index <= means.index[0] + pd.Timedelta(days=_DAYS_SHOWN)]
    with figure(8.4, 4.2) as drawn:
        axes = drawn.subplot_mosaic("tt;ba")
        draw_fluxes(axes["t"], first)
        for key, column, colour, title in (
            ("b", "gauge_flux", BEFORE, "Factory constant"),
            ("a", "held_out", AFTER, "Corrected, held out"),
        ):
            errors = means[column] - means["reference"]
            axes[key].plot(means["reference"], errors, ".", c=colour, ms=2, alpha=0.5)
            axes[key].axhline(0, c=TRUTH, lw=0.6)
            axes[key].set(title=title, xlabel="Reference, W/m²", ylabel="Error, W/m²")
        drawn.legend(loc="outside upper right", ncols=3)
        return embedded(drawn)


def _residuals(means: pd.DataFrame) -> str:
    means = means[means["held_out"].notna()]
    index, errors = pd.DatetimeIndex(means.index), means["held_out"] - means["reference"]
    variables = {
        "Reference, W/m²": means["reference"],
        "Water above air, K": means["t_water"] - means["t_air"],
        "Wind, m/s": means["wind"],
        "Sky below water, K": means["t_water"] - means["t_sky"],
        "Hour of the day" + (", UTC" if index.tz else ""): index.hour + index.minute / 60,
        "Days from the start": (index - index[0]) / pd.Timedelta(days=1),
    }
    with figure(8.4, 4.0) as drawn:
        grid = drawn.subplots(2, 3, sharey=True)
        for axes, (label, values) in zip(grid.flat, variables.items(), strict=True):
            points = pd.DataFrame({"x": np.asarray(values), "y": errors.to_numpy()})
            axes.plot(points["x"], points["y"], ".", c=AFTER, ms=2, alpha=0.35)
            bins = points.groupby(pd.cut(points["x"], 10), observed=True)
            medians = bins.median()[bins.size() >= 5]
            axes.plot(medians["x"], medians["y"], c=TRUTH, lw=1.2)
            axes.set_xlabel(label)
        drawn.supylabel("Corrected − reference, W/m²", fontsize=9)
        return embedded(drawn)


def _daily_gain(fitted: Fit) -> str:
    days = 100 * (fitted.daily_gain[["gain", "fitted"]] - 1)
    with figure(8.4, 2.4) as drawn:
        axes = drawn.subplots()
        bars = 200 * fitted.daily_gain["u"]
        axes.errorbar(
            days.index, days["gain"], bars, fmt="o", c=AFTER, ms=3, lw=0.7, label="each day, ±2u"
        )
        steps = [change for change in fitted.calibration.changes if change.kind == "step"]
        era = pd.DatetimeIndex([step.time for step in steps], tz=pd.DatetimeIndex(days.index).tz)
        for number, part in days.groupby(
            np.searchsorted(milliseconds(era), milliseconds(days.index))
        ):
            axes.plot(part["fitted"], c=TRUTH, lw=1.2, label=None if number else "fitted")
        if len(era):
            axes.vlines(era, *axes.get_ylim(), BEFORE, ":", label="step")
        axes.set_ylabel("Gain against today's, %")
        drawn.legend(loc="outside upper right", ncols=3)
        return embedded(drawn)


def _uncertainties(fitted: Fit) -> list[tuple[int, float]]:
    """At a few fluxes, in the campaign's median weather."""
    calibration, usual = fitted.calibration, fitted.means.median()
    weather = {name: usual[name] for name in ("t_air", "wind", "t_sky")}
    rows = pd.DataFrame(
        weather | dict.fromkeys(("t_water_in", "t_water_out"), usual["t_water"]),
        pd.to_datetime(np.arange(len(_FLUXES))),
    ).assign(gauge_flux=0.0, water_rate=0.0, sky_estimated=calibration.sky_estimated)
    losses = correct(rows, calibration)["flux"]
    rows["gauge_flux"] = (_FLUXES - losses) / calibration.running.coefficients[0]
    return list(zip(_FLUXES.tolist(), correct(rows, calibration)["flux_u"], strict=True))


def write_certificate(path: PathLike, fitted: Fit) -> None:
    """Writes a calibration certificate: one HTML page that needs no other file, and prints.

    Args:
        path: The file to write.
        fitted: From `fit`.

    Raises:
        InputError: The file cannot be written.
    """
    calibration = fitted.calibration
    write_page(
        path,
        "certificate.html",
        c=calibration,
        verdict=_VERDICTS[calibration.verdict],
        method=_METHODS[calibration.method],
        terms=_TERMS,
        alternatives=_ALTERNATIVES,
        ranges=_RANGES,
        budget_lines=_BUDGET_LINES,
        uncertainties=_uncertainties(fitted),
        before_after=_before_after(fitted.means),
        daily_gain=_daily_gain(fitted) if len(fitted.daily_gain) else None,
        residuals=_residuals(fitted.means),
    )
