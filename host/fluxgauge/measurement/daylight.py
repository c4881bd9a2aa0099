"""The daylight on each gauge while a beam is on, from its own readings in the pauses around it.

A pyranometer sees another patch of sky than a gauge, at another angle, and may be out of the
tower's shadow. So it gives only the change since the pause, and only if the gauge agreed with it
then. The uncertainties here are empirical. `docs/results.md` describes the methods.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..instants import MINUTE_MS
from ..store.base import Columns
from .columns import distances, middles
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

_BRIGHTEST_W_M2 = 1100.0  # of daylight that lasts
_DIM_W_M2 = 100.0
_SUNLIT_W_M2 = 300.0  # less is shade or overcast, which changes more slowly
_SUN_MOVES_W_M2_MIN = 2.0  # on average, in sunshine
_LEAST_NOISE_W_M2 = 2.0
_MAD_TO_SIGMA = 1.48

_AGREEMENT = 0.15  # of the reference: more than tilt and grazing loss, and less than a shadow
_MOST_SLACK_W_M2 = 150.0  # that a gauge's own uncertainty may add to that
_GAIN_RANGE = (0.8, 1.2)  # of a gauge's daylight over the reference, where the two agree

# Standard uncertainties, as shares of the daylight.
_U_FOLLOWED = 0.01  # where it follows the reference
_U_UNSEEN_CLOUD = 0.05  # with no reference, between two pauses. Beside only one it is twice that.
_U_UNCHECKED_REFERENCE = 0.1
_U_OTHER_GAUGES = 0.3
# Standard uncertainties, as shares of a change in the daylight.
_U_AGREED_IN_DIM_LIGHT = 0.5  # in which any gauge agrees, also one that the sun will not reach
_U_SHOWN_BY_GAUGES = 0.2


@dataclass(frozen=True)
class Pause:
    """One gauge while the beam was off. Fluxes are medians in W/m², and `reference` may be NaN."""

    time: float
    flux: float
    flux_u: float
    reference: float
    noise: float  # the standard deviation of one record
    unsteadiness: float  # half the range of its flux, beyond the noise

    @classmethod
    def of(cls, rows: Columns, numbers: np.ndarray) -> "Pause | None":
        """Returns the pause in these of the rows, or None if none of them has a flux."""
        numbers = numbers[~np.isnan(rows["flux"][numbers])]
        if not len(numbers):
            return None
        if (beside_reference := ~np.isnan(rows["own_reference"][numbers])).mean() > 0.5:
            numbers = numbers[beside_reference]
        flux, reference = rows["flux"][numbers], rows["own_reference"][numbers]
        # A cloud in the pause is no noise, if the reference saw it too.
        noise = max(float(np.fmin(_spread(flux), _spread(flux - reference))), _LEAST_NOISE_W_M2)
        from_step_to_step = _spread(np.diff(flux, prepend=flux[0]))
        return cls(
            time=float(np.median(middles(rows)[numbers])),
            flux=float(np.median(flux)),
            flux_u=float(np.median(np.nan_to_num(rows["flux_u"][numbers]))),
            reference=float(np.median(reference)),
            noise=noise,
            unsteadiness=max(float(np.ptp(flux)) / 2 - 2 * from_step_to_step, 0),
        )

    @property
    def disagrees(self) -> bool:
        """Whether the gauge is known not to read what the pyranometer does."""
        slack = min(3 * self.flux_u, _MOST_SLACK_W_M2)
        return abs(self.flux - self.reference) > _AGREEMENT * self.reference + slack


@dataclass(frozen=True, eq=False)
class Daylight:
    """On one gauge, with a value for each of its rows under a beam. NaN where it is not known."""

    flux: np.ndarray  # W/m², as are the next three
    shared_u: np.ndarray  # the standard uncertainty that it has in common with other gauges
    own_u: np.ndarray
    pause_u: np.ndarray  # the gauge's `flux_u` in the pauses that it came from
    method: np.ndarray
    follows_reference: bool = False

    def filled(self, rows: np.ndarray, method: int, **values: np.ndarray | float) -> "Daylight":
        """Returns it with these values in these rows, which did not come from a pause."""
        given = values | {"method": method, "pause_u": np.nan}
        merged = {name: np.where(rows, new, getattr(self, name)) for name, new in given.items()}
        return Daylight(**merged, follows_reference=self.follows_reference or method == REFERENCE)


@dataclass(frozen=True, eq=False)
class _Extrapolation:
    """What one pause says of the daylight at other times [W/m²]."""

    flux: np.ndarray
    u: np.ndarray
    drift_u: np.ndarray  # a further uncertainty, which a pause on the other side mostly cancels


def _spread(values: np.ndarray) -> float:
    return _MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def _reference_at(times: np.ndarray, rows: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Returns the reference, carried across its gaps, and the minutes to its nearest true value."""
    known = ~np.isnan(rows["own_reference"])
    if not known.any():
        return np.full(len(times), np.nan), np.zeros(len(times))
    at = middles(rows)[known]
    return np.interp(times, at, rows["own_reference"][known]), distances(times, at) / MINUTE_MS


def _sun_moved(level: float, minutes: np.ndarray) -> np.ndarray:
    """Returns how far the sun's own motion may have changed the daylight [W/m²]."""
    return np.asarray(_SUN_MOVES_W_M2_MIN * min(max(level, _DIM_W_M2) / _SUNLIT_W_M2, 1) * minutes)


def _extrapolated(pause: Pause, times: np.ndarray, rows: Columns, agrees: bool) -> _Extrapolation:
    level, steady = abs(pause.flux), np.full(len(times), pause.flux)
    drift_u = _sun_moved(level, np.abs(times - pause.time) / MINUTE_MS)
    reference, blind_minutes = _reference_at(times, rows)
    if np.isnan(change := reference - pause.reference).any():
        cloud_u = np.full(len(times), _U_UNSEEN_CLOUD * level)
        return _Extrapolation(
            steady, np.hypot(cloud_u, pause.unsteadiness), np.hypot(drift_u, np.sqrt(3) * cloud_u)
        )

    # While the reference has a gap, a cloud may pass unseen.
    gap_u = np.hypot(
        _sun_moved(level, blind_minutes), _U_UNSEEN_CLOUD * level * blind_minutes.clip(max=2)
    )
    then = max(pause.reference, _DIM_W_M2)
    if not agrees:  # its light may have changed by the same share as the reference, or not at all
        return _Extrapolation(
            steady, np.hypot(level * np.abs(change / then).clip(max=1), gap_u), drift_u
        )
    gain = np.clip(pause.flux / then, *_GAIN_RANGE) if then > _DIM_W_M2 else 1.0
    mismatch = max(_AGREEMENT, abs(pause.flux - pause.reference) / then)
    change_u = change * np.where(reference > 2 * then, _U_AGREED_IN_DIM_LIGHT, mismatch)
    u = np.sqrt((_U_FOLLOWED * level) ** 2 + change_u**2 + gap_u**2)
    return _Extrapolation(pause.flux + gain * change, u, np.zeros(len(times)))


def from_pauses(
    rows: Columns, during: slice, before: Pause | None, after: Pause | None
) -> Daylight:
    """Returns the daylight in the rows `during`, or NaN where no pause is within reach.

    Each pause counts by its nearness in time, which makes a straight line between the two.
    """
    times = middles(rows)[during]
    if not (pauses := [pause for pause in (before, after) if pause]):
        unknown = np.full(len(times), np.nan)
        return Daylight(unknown, unknown, unknown, unknown, np.full(len(times), INCLUDED))
    agrees = not any(pause.disagrees for pause in pauses)
    each = [_extrapolated(pause, times, rows, agrees) for pause in pauses]
    away_ms = np.array([np.abs(times - pause.time).clip(1) for pause in pauses])  # [pause, row]
    nearness = (away_ms <= REACH_MS) / away_ms
    weights = nearness / np.where(nearness.any(axis=0), nearness.sum(axis=0), np.nan)

    def blended(values: list[np.ndarray] | list[float]) -> np.ndarray:
        return np.asarray(
            sum(weight * value for weight, value in zip(weights, values, strict=True))
        )

    two_sided, drift_u = (
        np.count_nonzero(nearness, axis=0) == 2,
        blended([one.drift_u for one in each]),
    )
    if two_sided.any():
        # The line takes out a steady drift. Its bend is left, and so is a step at an unknown time.
        bend_u = drift_u * np.minimum(away_ms.sum(axis=0) / REACH_MS, 1)
        step_u = np.abs(each[0].flux - each[1].flux) * np.sqrt(weights.prod(axis=0) / 3)
        drift_u = np.where(two_sided, np.hypot(bend_u, step_u), drift_u)
    one_sided = np.where(nearness[-1] > 0, AFTER, BEFORE) if after else BEFORE
    return Daylight(
        flux=blended([one.flux for one in each]),
        shared_u=np.hypot(blended([one.u for one in each]), drift_u).clip(max=_BRIGHTEST_W_M2 / 2),
        own_u=blended([pause.noise for pause in pauses]),
        pause_u=blended([pause.flux_u for pause in pauses]),
        method=np.where(two_sided, BOTH, one_sided),
        follows_reference=agrees and not any(np.isnan(pause.reference) for pause in pauses),
    )


def _could_be_under_the_reference(rows: Columns) -> bool:
    both = ~np.isnan(rows["own_reference"] + rows["flux"])
    if both.mean() < 0.5:
        return False
    flux, reference = rows["flux"][both].mean(), rows["own_reference"][both].mean()
    flux_u = np.nan_to_num(rows["flux_u"][both]).mean()
    return bool(flux > (1 - _U_UNCHECKED_REFERENCE) * reference - 3 * flux_u)


def with_fallbacks(
    lit: Mapping[str, Columns], found: Mapping[str, Daylight]
) -> dict[str, Daylight]:
    """Returns each gauge's daylight, filled in where no pause of its own reaches.

    What other gauges found comes first. Then comes the reference, if no gauge reads clearly less
    than it, though nothing shows that they agree. Failing both, the daylight is not taken off.

    Args:
        lit: Each gauge's rows under the beam.
        found: From `from_pauses`, for the same rows.
    """
    known = [
        (lit[name]["t"][has], one.flux[has])
        for name, one in found.items()
        if (has := ~np.isnan(one.flux)).any()
    ]
    working = [rows for rows in lit.values() if not np.isnan(rows["flux"]).all()]
    use_reference = all(map(_could_be_under_the_reference, working))
    dimmest = min((float(np.nanmean(rows["flux"])) for rows in working), default=0)

    def completed(rows: Columns, own: Daylight) -> Daylight:
        if not (gap := np.isnan(own.flux)).any():
            return own
        if known and gap.all():
            others = np.array([np.interp(rows["t"], *one) for one in known])
            flux = np.median(others, axis=0)
            own_u = np.hypot(_U_OTHER_GAUGES * flux, np.ptp(others, axis=0) / 2)
            return own.filled(gap, OTHER_GAUGES, flux=flux, own_u=own_u, shared_u=np.nan)
        if use_reference:
            flux = _reference_at(middles(rows), rows)[0]
            shared_u = _U_UNCHECKED_REFERENCE * np.abs(flux)
            return own.filled(
                gap, REFERENCE, flux=flux, own_u=_U_FOLLOWED * flux, shared_u=shared_u
            )
        # The daylight is anything from none to all that the dimmest gauge reads.
        most = min(max(dimmest, 0), _BRIGHTEST_W_M2)
        return own.filled(gap, INCLUDED, flux=0.0, own_u=0.0, shared_u=most / 2)

    return {name: completed(lit[name], own) for name, own in found.items()}


def under_clouds(lit: Mapping[str, Columns], found: Mapping[str, Daylight]) -> dict[str, Daylight]:
    """Returns the daylight, lowered where the gauges show a cloud that no reference does.

    A beam is never negative. So where most gauges read less than their daylight, that has fallen.
    """
    shares = [
        (rows["t"][known], (rows["flux"] / np.maximum(found[name].flux, _DIM_W_M2))[known])
        for name, rows in lit.items()
        if (known := (found[name].flux > _DIM_W_M2) & ~np.isnan(rows["flux"])).any()
    ]
    lowered = dict(found)
    for name, own in found.items():
        if len(shares) > len(lit) / 2 and not own.follows_reference:
            share = np.median([np.interp(lit[name]["t"], *one) for one in shares], axis=0)
            fall = np.where(share < 1 - _U_UNSEEN_CLOUD, (1 - share.clip(0)) * own.flux, 0)
            shared_u = np.where(fall > 0, _U_SHOWN_BY_GAUGES * fall, own.shared_u)
            lowered[name] = replace(own, flux=own.flux - fall, shared_u=shared_u)
    return lowered
