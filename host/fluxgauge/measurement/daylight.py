"""The daylight on one gauge while a beam is on, from its own readings in the pauses around it.

A pyranometer sees another patch of sky than a gauge, at another angle, and may be out of the
tower's shadow. So it gives only the change since the pause, and only if the gauge agreed with it
then. The uncertainties here are empirical, and `docs/results.md` has the trials.
"""

from dataclasses import dataclass

import numpy as np

from ..store.base import Columns
from .columns import distances
from .pauses import REACH_MS

# How the daylight was found, the best first: its name in JSON and in the store, and for people.
METHOD_TEXT = {
    "before and after the run": "each gauge's own, from before and after",
    "before the run": "each gauge's own, from before",
    "after the run": "each gauge's own, from afterwards",
    "other gauges": "for some gauges, that of the others",
    "reference": "the reference irradiance",
    "included": "not taken off",
}
METHODS = tuple(METHOD_TEXT)
BOTH, BEFORE, AFTER, OTHER_GAUGES, REFERENCE, INCLUDED = range(len(METHODS))

BRIGHTEST_W_M2 = 1100.0  # of daylight that lasts
_AGREEMENT = 0.15  # of the reference: more than tilt and grazing loss, and less than a shadow
_MOST_SLACK_W_M2 = 150.0  # that a gauge's uncertainty may add to that
_DIM_W_M2 = 100.0
_LEAST_NOISE_W_M2 = 2.0
_SUN_MOVES_W_M2_MIN = 2.0  # in sunshine, on average
_U_TRACKED = 0.01  # of the daylight
_U_UNSEEN_CLOUD = 0.05  # of the daylight, between two pauses with no reference. Twice with one.
_U_UNCHECKED_REFERENCE = 0.1
_U_OTHER_GAUGES = 0.3


@dataclass(frozen=True)
class Pause:
    """One gauge's medians while the beam was off [W/m²]. `reference` may be NaN."""

    time: float
    flux: float
    flux_u: float
    reference: float
    noise: float  # the standard deviation of one record

    @classmethod
    def of(cls, rows: Columns, numbers: np.ndarray) -> "Pause | None":
        numbers = numbers[~np.isnan(rows["flux"][numbers])]
        if not len(numbers):
            return None
        flux, reference = rows["flux"][numbers], rows["own_reference"][numbers]
        if (both := ~np.isnan(reference)).mean() > 0.5:
            numbers, flux, reference = numbers[both], flux[both], reference[both]
        # A cloud in the pause is no noise, if the reference saw it too.
        noise = float(np.fmin(_spread(flux), _spread(flux - reference)))
        middle = np.median(rows["t"][numbers] - rows["period_ms"][numbers] / 2)
        medians = np.median([flux, np.nan_to_num(rows["flux_u"][numbers]), reference], axis=1)
        return cls(float(middle), medians[0], medians[1], medians[2], max(noise, _LEAST_NOISE_W_M2))

    @property
    def disagrees(self) -> bool:
        """Whether the gauge is known not to read what the pyranometer does."""
        slack = min(3 * self.flux_u, _MOST_SLACK_W_M2)
        return abs(self.flux - self.reference) > _AGREEMENT * self.reference + slack


def _spread(values: np.ndarray) -> float:
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _bridged(times: np.ndarray, rows: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The reference, carried across its gaps, and the minutes to its nearest true value."""
    known = ~np.isnan(rows["own_reference"])
    if not known.any():
        return np.full(len(times), np.nan), np.zeros(len(times))
    at = rows["t"][known] - rows["period_ms"][known] / 2
    return np.interp(times, at, rows["own_reference"][known]), distances(times, at) / 60_000


def _drift(level: float, minutes: np.ndarray) -> np.ndarray:
    """How far the daylight may have moved unseen [W/m²]. In the shade it moves less."""
    return np.asarray(_SUN_MOVES_W_M2_MIN * np.clip(level / (3 * _DIM_W_M2), 1 / 3, 1) * minutes)


def _from_pause(
    pause: Pause, times: np.ndarray, reference: np.ndarray, blind_min: np.ndarray, follows: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The daylight by one pause; its uncertainty; and a drift, which a second pause cancels."""
    level, lit = abs(pause.flux), max(pause.reference, _DIM_W_M2)
    drift = _drift(level, np.abs(times - pause.time) / 60_000)
    change = reference - pause.reference
    if np.isnan(change).any():
        cloud = _U_UNSEEN_CLOUD * level
        return (
            np.full(len(times), pause.flux),
            np.full(len(times), cloud),
            np.hypot(drift, 1.7 * cloud),
        )
    unseen = np.hypot(_drift(level, blind_min), _U_UNSEEN_CLOUD * level * blind_min.clip(max=2))
    if not follows:
        return (
            np.full(len(times), pause.flux),
            np.hypot(level * np.abs(change / lit).clip(max=1), unseen),
            drift,
        )
    share = np.clip(pause.flux / pause.reference, 0.8, 1.2) if pause.reference > _DIM_W_M2 else 1.0
    # In dim light any gauge agrees, also one that the sun will not reach.
    doubt = np.where(
        reference > 2 * lit, 0.5, max(_AGREEMENT, abs(pause.flux - pause.reference) / lit)
    )
    u = np.hypot(np.hypot(_U_TRACKED * level, doubt * change), unseen)
    return pause.flux + share * change, u, np.zeros(len(times))


def from_pauses(rows: Columns, during: slice, before: Pause | None, after: Pause | None) -> Columns:
    """Returns the daylight in the rows `during`, or NaN where no pause is within reach.

    The columns are `daylight` and its standard uncertainty `daylight_u` [W/m²], the `method`, and
    the `pause_u` and `noise` of the readings that it came from.
    """
    times = rows["t"][during] - rows["period_ms"][during] / 2
    pauses = [pause for pause in (before, after) if pause]
    reference, blind_min = _bridged(times, rows)
    follows = not any(pause.disagrees for pause in pauses)
    # Each pause counts by its nearness, which makes a straight line between the two.
    away = np.array([np.abs(times - pause.time).clip(1) for pause in pauses]).reshape(
        -1, len(times)
    )
    weights = (away <= REACH_MS) / away
    count = np.count_nonzero(weights, axis=0)
    weights = weights / np.where(count, weights.sum(0), np.nan)
    each = np.array([_from_pause(one, times, reference, blind_min, follows) for one in pauses])
    each = each.reshape(-1, 3, len(times))
    daylight, u, drift = np.where(count, (each * weights[:, None]).sum(0), np.nan)
    if len(pauses) == 2:
        # The line takes out a steady drift. Its bend, and a step between the pauses, are left.
        bend = drift * np.minimum(away.sum(0) / REACH_MS, 1)
        step = np.abs(each[0, 0] - each[1, 0]) * np.sqrt(weights.prod(0) / 3)
        drift = np.where(count == 2, np.hypot(bend, step), drift)
    one_sided = BEFORE if not after else np.where(weights[-1] > 0, AFTER, BEFORE)
    return {
        "daylight": daylight,
        "daylight_u": np.hypot(u, drift).clip(max=BRIGHTEST_W_M2 / 2),
        "method": np.where(count == 2, BOTH, one_sided),
        "pause_u": np.array([pause.flux_u for pause in pauses]) @ weights,
        "noise": np.array([pause.noise for pause in pauses]) @ weights,
    }


def without_pause(gauges: dict[str, Columns]) -> None:
    """Fills in the daylight of the rows that no pause of their own reaches.

    Each gauge has its rows of one stretch, with the columns of `from_pauses`. What other gauges
    found comes first. Then comes the reference, if no gauge reads clearly less than it, though
    nothing shows that they agree. Failing both, the daylight stays in the beam's flux.
    """
    lacking = {name: np.isnan(rows["daylight"]) for name, rows in gauges.items()}
    known = [(rows["t"][~lacking[n]], rows["daylight"][~lacking[n]]) for n, rows in gauges.items()]
    known = [(times, daylight) for times, daylight in known if len(times)]
    lit = [rows for rows in gauges.values() if not np.isnan(rows["flux"]).all()]
    could_be_under_it = all(_could_be_under_the_reference(rows) for rows in lit)
    dimmest = min((float(np.nanmean(rows["flux"])) for rows in lit), default=0)
    for name, rows in gauges.items():
        if not (gap := lacking[name]).any():
            continue
        times = rows["t"][gap]
        if known and gap.all():
            others = np.array([np.interp(times, *one) for one in known])
            daylight, method = np.median(others, axis=0), OTHER_GAUGES
            u = np.hypot(_U_OTHER_GAUGES * daylight, np.ptp(others, axis=0) / 2)
        elif could_be_under_it:
            daylight, method = _bridged(times - rows["period_ms"][gap] / 2, rows)[0], REFERENCE
            u = _U_UNCHECKED_REFERENCE * np.abs(daylight)
        else:
            daylight, method = np.zeros(len(times)), INCLUDED
            u = np.full(len(times), np.clip(dimmest, 0, BRIGHTEST_W_M2) / 2)
        rows["daylight"][gap], rows["daylight_u"][gap], rows["method"][gap] = daylight, u, method
        rows["pause_u"][gap], rows["noise"][gap] = np.nan, _U_TRACKED * np.abs(daylight)
        if method == OTHER_GAUGES:  # this error is the gauge's own, and not one that all share
            rows["noise"][gap], rows["daylight_u"][gap] = u, np.nan


def _could_be_under_the_reference(rows: Columns) -> bool:
    both = ~np.isnan(rows["own_reference"] + rows["flux"])
    if both.mean() < 0.5:
        return False
    flux, flux_u, reference = (
        np.nan_to_num(rows[n][both]).mean() for n in ("flux", "flux_u", "own_reference")
    )
    return bool(flux > (1 - _U_UNCHECKED_REFERENCE) * reference - 3 * flux_u)
