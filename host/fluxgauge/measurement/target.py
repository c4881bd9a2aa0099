"""The target as it was at a time, with the gauges where they then were."""

from collections.abc import Collection

from ..errors import InputError
from ..mapping.base.target import Target
from ..site.setups.edits import without_gauges
from ..site.setups.timeline import Setups

_FROM_OPTIONS = ("aperture", "corners_px")  # a command's options can change these


def _options_if_the_sites_own(setups: Setups, given: Target) -> dict[str, object] | None:
    """None if `given` is not what the site's target file holds now."""
    if not (present := setups.target(float("inf"))):
        return None
    places = setups.places(float("inf"))
    keys = [
        {n: v for n, v in without_gauges(target, setups.site).items() if n not in _FROM_OPTIONS}
        for target in (present, given)
    ]
    if keys[0] != keys[1] or any(places.get(name, at) != at for name, at in given.places.items()):
        return None
    return {n: getattr(given, n) for n in _FROM_OPTIONS if getattr(given, n) != getattr(present, n)}


def target_at(setups: Setups, time: float, given: Target | None = None) -> Target | None:
    """Returns the target, with a point for each gauge that had a place and was not retired.

    Args:
        setups: The site's history.
        time: In Unix milliseconds.
        given: Another target, whose own points come first. If it is the site's own, the history
            counts all the same.

    Raises:
        InputError: A gauge lies off the target.
    """
    options = {} if given is None else _options_if_the_sites_own(setups, given)
    target = given if options is None else setups.target(time) or given
    if target is None:
        return None
    own = target.places if target is given else {}
    gone = {name for name in setups.gauge_ids if setups.value(name, "listed", time) is False}
    places = {name: at for name, at in setups.places(time).items() if name not in gone}
    for name, (x, y) in places.items():
        if name not in own and not (0 <= x <= target.width_m and 0 <= y <= target.height_m):
            if setups.value(name, "listed", time):
                raise InputError(f"The site file puts {name} off the target, at ({x:g}, {y:g}) m.")
            gone.add(name)  # it came later, perhaps with a larger target
    points = {n: at for n, at in (target.points | places | own).items() if n not in gone}
    return target.model_copy(update=(options or {}) | {"points": points})


def without_points(target: Target, names: Collection[str]) -> Target:
    """Returns the target without these gauges."""
    points = {name: place for name, place in target.points.items() if name not in names}
    return target.model_copy(update={"points": points})
