"""How far a fit can be trusted: errors on days that it has not seen, and its covariance."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .means import DAYLIGHT
from .result import Level
from .solver import Floats, SingularError, least_squares

Groups = NDArray[np.int64]

_BANDS = (0.0, DAYLIGHT, 200.0, 400.0, 600.0, 800.0, 1000.0)
_NOTHING_LEFT = 1e-12  # of what the data say of a coefficient, once a group is left out


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def held_out(design: Floats, observed: Floats, groups: Groups, both_ways: bool) -> Floats:
    """Predictions for the odd groups from a fit to the even ones, and then the reverse or NaN."""
    predicted = np.full(len(observed), np.nan)
    for parity in (1, 0) if both_ways else (1,):
        test = groups % 2 == parity
        predicted[test] = design[test] @ least_squares(design[~test], observed[~test])
    return predicted


def daylight_rmse(predicted: Floats, observed: Floats) -> float:
    errors = (predicted - observed)[observed > DAYLIGHT]
    return rms(errors[~np.isnan(errors)])


def coverage_factor(freedom: int) -> float:
    """Student's t for 95%. Importing scipy's would add a tenth to the time of a year's fit."""
    # With t = √freedom · tan(angle), the density is a power of the angle's cosine.
    angles = np.linspace(0, np.pi / 2, 20_001)
    shares = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return float(np.sqrt(freedom) * np.tan(np.interp(0.95 * shares[-1], shares, angles[1:])))


def jackknife(design: Floats, observed: Floats, groups: Groups) -> tuple[Floats, Floats]:
    """The coefficients' covariance, and the half-widths of their 95% intervals.

    Residuals stay alike for hours, so the textbook formula is several times too confident. Whole
    days are left out in turn instead, and the spread of the refits is taken.
    """
    residuals = observed - design @ least_squares(design, observed)
    basis, triangle = np.linalg.qr(design)
    order = np.argsort(groups, kind="stable")
    starts = np.unique(groups[order], return_index=True)[1]
    # On an orthonormal basis, each refit follows from its own group's sums alone.
    own = np.add.reduceat((basis[:, :, None] * basis[:, None, :])[order], starts)
    pulls = np.add.reduceat((basis * residuals[:, None])[order], starts)
    others = np.eye(design.shape[1]) - own
    if np.linalg.eigvalsh(others).min() < _NOTHING_LEFT:
        raise SingularError
    changes = np.linalg.solve(triangle, np.linalg.solve(others, pulls[..., None])[..., 0].T)
    covariance = changes @ changes.T * (len(starts) - 1) / len(starts)
    return covariance, coverage_factor(len(starts) - 1) * np.sqrt(np.diag(covariance))


def levels(predicted: Floats, observed: Floats) -> tuple[Level, ...]:
    found = []
    top = max(np.ceil(observed.max() / 100) * 100, _BANDS[-1] + 100)
    for low, high in itertools.pairwise((*_BANDS, top)):
        inside = (observed.clip(min=0) >= low) & (observed < high) & ~np.isnan(predicted)
        if inside.any():
            errors = (predicted - observed)[inside]
            percent = 100 * rms(errors) / observed[inside].mean() if low else None
            found.append(
                Level(
                    low=low,
                    high=high,
                    means=len(errors),
                    bias=errors.mean(),
                    rmse=rms(errors),
                    percent=percent,
                )
            )
    return tuple(found)


def alternatives(
    table: pd.DataFrame, names: list[str], groups: Groups, both_ways: bool
) -> dict[str, float]:
    """The held-out RMSE of other corrections, on the same means."""
    signal, observed = table["gauge_flux"].to_numpy(), table["reference"].to_numpy()
    designs = {
        "linear": np.vander(signal, 2),
        "cubic": np.vander(signal, 4),
        "eq9_without_wind": table[[name for name in names if name != "wind_term"]].to_numpy(),
        "eq9": table[names].to_numpy(),
        "eq9_with_water_rate": table[[*names, "water_rate"]].to_numpy(),
    }
    if "wind_term" not in names:
        del designs["eq9_without_wind"]
    tested = both_ways | (groups % 2 == 1)
    scores = {"factory": daylight_rmse(signal[tested], observed[tested])}
    for name, design in designs.items():
        try:
            scores[name] = daylight_rmse(held_out(design, observed, groups, both_ways), observed)
        except SingularError:
            continue  # as when the water's temperature never changed
    return scores


def scatter_model(residuals: Floats, flux: Floats) -> tuple[float, float]:
    """The fixed part [W/m²] and the relative part of the residuals' standard deviation."""
    order = np.argsort(flux)
    dim, bright = order[: len(order) // 2], order[-len(order) // 4 :]
    rise = np.mean(flux[bright] ** 2) - np.mean(flux[dim] ** 2)
    growth = rms(residuals[bright]) ** 2 - rms(residuals[dim]) ** 2
    if growth <= 0 or rise <= 0:
        return rms(residuals), 0.0
    fixed = max(rms(residuals[dim]) ** 2 - growth / rise * np.mean(flux[dim] ** 2), 0.25)
    return float(np.sqrt(fixed)), float(min(np.sqrt(growth / rise), 0.5))
