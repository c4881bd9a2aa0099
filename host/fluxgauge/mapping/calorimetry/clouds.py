"""Which of the bends in the record are a heliostat's, and which only a cloud's."""

import numpy as np

from ..base.grid import Array
from ..base.sunlight import Sunlight
from .stages import Solved
from .thermocouples import Channels, Onset

_LEAST_CHANGE = 0.02  # of the flux, for an onset that was found to count
_LEAST_AMID_RIPPLE = 0.15  # the same, beside a stage whose flux is not steady
_SAME_SPOT = 0.9  # the cosine between two patterns of flux
_SHARP = 0.4  # of a bend, that is no part of a curve
_LONGEST_ARRIVAL_S = 12
_DARK = 0.1  # of the flux
_READINGS = 8


def _changes(channels: Channels, onsets: list[Onset], widened: float = 1) -> Array:
    """[onset, channel]: by how much each one's rate of heating changes [K/s].

    At a sharp bend this stays the same if more readings are taken. In a curve it grows with them.
    """
    times = np.array([onset.time for onset in onsets])
    step = float(np.median(np.diff(channels.times)))
    found = []
    for at, onset in enumerate(onsets):
        room = np.abs(np.delete(times, at) - onset.time).min(initial=np.inf)
        reach = widened * max(min(onset.blur + _READINGS * step, room / 2), 2 * step)
        near = np.linspace(-reach, reach, 41)
        design = np.transpose([np.maximum(near, 0), near, near**0])
        found.append(np.linalg.lstsq(design, channels.bridged(onset.time + near))[0][0])
    return np.array(found)


def _cools_for_good(channels: Channels, onset: Onset) -> bool:
    rise = channels.bridged(np.array([channels.times[0], onset.time, channels.times[-1]])).sum(1)
    return bool(rise[2] - rise[0] < 0.6 * (rise[1] - rise[0]))


def without_clouds(channels: Channels, onsets: list[Onset], sun: Sunlight | None) -> list[Onset]:
    """A cloud comes gradually, or it dims the spot in the same shape and lets it come back.

    A measured sun settles it: a bend at which the sun changes the same way is no heliostat's.
    """
    if len(onsets) < 2:
        return onsets
    changes, wider = _changes(channels, onsets), _changes(channels, onsets, 2)
    kept, spot, level = [onsets[0]], changes[0], 1.0
    dip: list[Onset] = []
    returned = False
    for onset, change, wide in zip(onsets[1:], changes[1:], wider[1:], strict=True):
        share = float(change @ spot / (spot @ spot + 1e-30))
        alike = abs(share) * np.linalg.norm(spot) > _SAME_SPOT * np.linalg.norm(change)
        sharp = (2 * change - wide) @ wide > _SHARP * (wide @ wide)
        if _cools_for_good(channels, onset):
            pass
        elif not sharp or (alike and onset.blur > _LONGEST_ARRIVAL_S):
            continue
        elif sun and alike:
            reach = onset.blur + _READINGS * float(np.median(np.diff(channels.times)))
            around = sun.at(onset.time + np.linspace(-reach, reach, 9))
            if np.ptp(around) > 0.3 * abs(share) * around.max():
                continue
        elif alike and _DARK < level + share < 1.3 and (dip or share < 0):
            dip.append(onset)
            level, returned = level + share, returned or share > 0
            if returned and level > 0.9:
                dip, level = [onset], 1.0
            continue
        kept += [] if returned else dip
        kept.append(onset)
        spot, level, dip, returned = level * spot + change, 1.0, [], False
    return kept + ([] if returned else dip)


def real_onsets(onsets: list[Onset], solved: list[Solved]) -> list[Onset]:
    """Without those at which the fit finds that the flux hardly changed, as in a ripple."""
    flux = np.array([one.points for one in solved])
    changes = np.abs(np.diff(flux, axis=0, prepend=0)).sum(1) / np.abs(flux).sum(1).max()
    steady = np.array([one.steady for one in solved])
    least = np.where(steady & np.append(True, steady[:-1]), _LEAST_CHANGE, _LEAST_AMID_RIPPLE)
    least[0] = _LEAST_CHANGE
    idle = np.flatnonzero(changes < least)
    return [onset for at, onset in enumerate(onsets) if at not in idle]
