"""Judges a node against a shorted input and a stirred bath, and writes down what was found."""

import json
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from statistics import fmean
from typing import Any

from fluxgauge_protocol.equations import ZERO_CELSIUS

from .. import instants

THERMOCOUPLES = ("t_water_in", "t_water_out", "t_air")

# docs/hardware.md has the error budget that these follow from.
_MOST_MICROVOLTS, _MOST_NOISE_MICROVOLTS = 3.0, 1.0
_MOST_KELVIN_APART, _MOST_KELVIN_OFF, _MOST_NOISE_KELVIN = 0.2, 1.2, 0.1


@dataclass(frozen=True)
class Offset:
    sensor: str
    offset: float
    noise: float  # the standard deviation of one sample
    unit: str


def shorted(found: dict[str, Any]) -> tuple[list[Offset], list[str]]:
    if not (seen := found["averaged"].get("gauge_mv")):
        return [], ["gauge_mv: there is no reading of the shorted input."]
    offset, noise = (1000 * value for value in seen)
    flux, problems = offset * found["sensitivity"] / 1000, []
    if abs(offset) > _MOST_MICROVOLTS:
        problems.append(
            f"The shorted input reads {offset:+.1f} µV, or {flux:+.1f} W/m². Check the short, and "
            "keep draughts and warm parts away from the terminals."
        )
    if noise > _MOST_NOISE_MICROVOLTS:
        problems.append(f"The input's noise is {noise:.1f} µV. Check mains_hz and the shield.")
    in_flux = Offset("gauge_flux", flux, noise * found["sensitivity"] / 1000, "W/m²")
    return [Offset("gauge_mv", offset, noise, "µV"), in_flux], problems


def in_bath(found: dict[str, Any], celsius: float | None) -> tuple[list[Offset], list[str]]:
    """Against the bath's own temperature if that is known, and else against their mean."""
    seen = {name: pair for name in THERMOCOUPLES if (pair := found["averaged"].get(name))}
    if len(seen) < len(THERMOCOUPLES):
        return [], ["The bath needs a reading from all three thermocouples."]
    middle = fmean(mean for mean, _ in seen.values())
    true, problems = middle if celsius is None else celsius + ZERO_CELSIUS, []
    for name, (mean, noise) in seen.items():
        if abs(mean - true) > _MOST_KELVIN_OFF:
            problems.append(f"{name} is {mean - true:+.2f} K off. Check its type and its depth.")
        elif noise > _MOST_NOISE_KELVIN:
            problems.append(f"{name} wanders by {noise:.2f} K. Stir the bath, and let it settle.")
    apart = (seen["t_water_in"][0] + seen["t_water_out"][0]) / 2 - seen["t_air"][0]
    if abs(apart) > _MOST_KELVIN_APART and not problems:
        problems.append(
            f"Water less air reads {apart:+.2f} K. The extended model takes that out, but plain "
            "Eq. 9 does not."
        )
    return [Offset(name, mean - true, u, "K") for name, (mean, u) in seen.items()], problems


def report(checked: Any, found: dict[str, Any]) -> str:
    """As Markdown. The board's findings hold no secret, and no name of a network."""
    lines = [
        f"# Check of the node {checked.node}",
        f"Made by fluxgauge {version('fluxgauge')} on {platform.system()}, at "
        f"{instants.iso(instants.now())}.",
        "## Problems",
        "\n".join(f"- {problem}" for problem in checked.problems) or "None.",
    ]
    for heading, content in (("Result", asdict(checked)), ("What the board said", found)):
        lines += [f"## {heading}", f"```json\n{json.dumps(content, indent=1)}\n```"]
    return "\n\n".join(lines) + "\n"
