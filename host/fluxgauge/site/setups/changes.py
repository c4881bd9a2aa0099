"""The history's files: one for each change, numbered and never altered."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ... import instants
from ...files import explain, write_text
from ...readers.calibration_file import read_json
from ..site_file import Site

Place = tuple[float, float]  # metres right of and above the target's lower left corner


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Instrument(_Frozen):
    serial: str
    sensitivity: float  # W/m² per mV


class RevisionName(_Frozen):
    node: str  # the gauge's id when the statement was made
    rev: int


class Statement(_Frozen):
    """Says that one item had one value, for the records with start < t <= end [Unix ms].

    Only the field that `item` names is set. A place or a target of None says that there was none.
    """

    gauge: str | None = None  # None for the target
    item: Literal[
        "instrument", "place", "sees_reference", "listed", "new_id", "calibration", "target"
    ]
    start: int | None = None
    end: int | None = None

    instrument: Instrument | None = None
    place: Place | None = None
    sees_reference: bool | None = None
    listed: bool | None = None
    new_id: str | None = None
    calibration: RevisionName | None = None
    target: dict[str, Any] | None = None  # the target file's keys, less the gauges' points

    @property
    def value(self) -> Any:
        return getattr(self, self.item)

    def holds_at(self, time: float) -> bool:
        return (self.start is None or self.start < time) and (self.end is None or time <= self.end)

    def what(self) -> str:
        """Returns a clause such as "g1 is at (0.5, 1) m"."""
        return _CLAUSES[self.item](self.gauge, self.value)

    def when(self) -> str:
        """Returns a phrase such as "from 2026-06-01T12:00:00+00:00"."""
        ends = [
            f"{word} {instants.iso(time)}"
            for word, time in (("from", self.start), ("until", self.end))
            if time is not None
        ]
        return " ".join(ends) or "from the beginning"

    @model_validator(mode="after")
    def _has_its_value(self) -> Self:
        if self.value is None and self.item not in ("place", "target"):
            raise ValueError(f"the key {self.item} is missing")
        if self.gauge is None and self.item != "target":
            raise ValueError("the key gauge is missing")
        return self


_CLAUSES: dict[str, Callable[[str | None, Any], str]] = {
    "instrument": lambda gauge, it: (
        f"{gauge} is serial number {it.serial}, with {it.sensitivity:g} W/m² per mV"
    ),
    "place": lambda gauge, at: (
        f"{gauge} is at ({at[0]:g}, {at[1]:g}) m" if at else f"{gauge} has no place"
    ),
    "sees_reference": lambda gauge, sees: (
        f"{gauge} {'sees' if sees else 'does not see'} the reference"
    ),
    "listed": lambda gauge, listed: f"{gauge} is {'in' if listed else 'out of'} service",
    "new_id": lambda gauge, new: f"{gauge} is called {new}",
    "calibration": lambda gauge, name: f"{gauge} is corrected with revision {name.rev}",
    "target": lambda _, keys: (
        f"the target is {keys['width_m']:g} by {keys['height_m']:g} m, as its file then said"
        if keys
        else "there is no target"
    ),
}


class SeenGauge(_Frozen):
    """A gauge as the site file and the target file gave it."""

    instrument: Instrument
    place: Place | None = None
    sees_reference: bool = True
    formerly: tuple[str, ...] = ()
    earlier: tuple[tuple[Instrument, int], ...] = ()  # each with the time until which it was on
    retired: int | None = None


class Seen(_Frozen):
    """What the files said. The next edit is found by comparing them with this."""

    gauges: dict[str, SeenGauge] = {}
    target: dict[str, Any] | None = None


class Change(_Frozen):
    format: Literal["fluxgauge-setup"] = "fluxgauge-setup"
    version: Literal[1] = 1
    number: int
    made: int  # Unix ms
    origin: Literal["site file", "setup", "recompute"]
    statements: tuple[Statement, ...] = ()
    amends: int | None = None  # the change whose statements of the same items these replace
    undoes: int | None = None
    seen: Seen | None = None  # with an edit of the site file


def folder_of(site: Site) -> Path:
    return site.data_folder / "setups"


def paths(site: Site) -> list[Path]:
    """Returns the history's files, the oldest first."""
    found = folder_of(site).glob("*.json")
    return sorted(path for path in found if re.fullmatch(r"[0-9]{6}", path.stem))


def read_change(path: Path) -> Change:
    try:
        return Change.model_validate(read_json(path, "setup") | {"number": int(path.stem)})
    except ValidationError as error:
        raise explain(path, error) from None


def write_change(site: Site, change: Change) -> None:
    """Raises FileExistsError if another process has taken its number."""
    text = change.model_dump_json(indent=1, exclude_none=True) + "\n"
    write_text(folder_of(site) / f"{change.number:06d}.json", text, overwrite=False, own=True)
