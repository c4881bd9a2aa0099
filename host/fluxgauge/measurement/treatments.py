"""Which gauge, constant and calibration count for each record."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fluxgauge_protocol import commands, correction

from ..calibration.health import checks
from ..calibration.result import Calibration
from ..errors import InputError
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.setups.changes import Instrument
from ..site.setups.timeline import Setups
from ..store import schema
from ..store.base import Columns, Row

_DECIDING = ("serial", "sensitivity", "rev", "model", "source")

Replaced = Literal["misprint", "swapped"]


@dataclass(frozen=True)
class Treatment:
    """How some records are to be corrected."""

    serial: str
    sensitivity: float  # W/m² per mV. A calibration keeps the one that it was fitted with.
    rev: int
    model: int  # as in `correction`
    sees_reference: bool
    checks: int  # what the history itself found
    as_recorded: bool  # whether this is just what the records name
    calibration: Calibration | None = field(compare=False)  # None if rev is 0, or has no file


class Treatments:
    def __init__(self, setups: Setups) -> None:
        self._setups, self._registry = setups, Registry(setups.site)
        self._calibrations: dict[tuple[str, int], Calibration | None] = {}

    def _calibration(self, ids: tuple[str, ...], rev: int, serial: str) -> Calibration | None:
        """From the first of these ids that has that revision for that serial number."""
        for node in ids if rev else ():
            if (node, rev) not in self._calibrations:
                self._calibrations[node, rev] = None
                with suppress(InputError):  # this computer lacks the file
                    self._calibrations[node, rev] = self._registry.revision(node, rev).calibration
            if (found := self._calibrations[node, rev]) and found.serial == serial:
                return found
        return None

    def _replaced(self, gauge: Gauge, fitted: Instrument, row: Row) -> Replaced | None:
        """Why the history's instrument counts in place of the row's own, if it does."""
        first_on = self._setups.serials(gauge.id)
        if fitted.serial == row["serial"] or row["serial"] not in first_on:
            return None
        if (since := first_on[row["serial"]]) is None:
            return "misprint"
        # A node bears the old serial number until it is installed again. One that bears a later
        # number was installed for it, and knows better than the history. A logger never does.
        node_knows_better = since >= row["t"] and not row["source"]
        return None if node_knows_better else "swapped"

    def _of_row(self, gauge: Gauge, node: str, row: Row) -> Treatment:
        """Starts from what the row names, and applies what the history says of its time."""
        setup, serial, rev = self._setups.of(gauge.id, row["t"]), row["serial"], int(row["rev"])
        sensitivity, model, found = float(row["sensitivity"]), int(row["model"]), 0
        ids = (node, gauge.id, *gauge.formerly)
        calibration = self._calibration(ids, rev, serial)

        if fitted := setup.instrument:
            replaced = self._replaced(gauge, fitted, row)
            if replaced or (fitted.serial == serial and setup.edited):
                serial, sensitivity = fitted.serial, fitted.sensitivity
            if replaced == "swapped":  # so the row's calibration is another gauge's
                rev, model, calibration = 0, correction.FACTORY, None
                found = checks.GAUGE_SWAPPED if row["boot"] else 0

        if (name := setup.calibration) and (
            stated := self._calibration((name.node, *ids), name.rev, serial)
        ):
            rev, calibration = name.rev, stated
            model = correction.PLAIN if stated.running is stated else correction.EXTENDED
        if calibration:
            sensitivity = calibration.sensitivity or sensitivity
            calibration = calibration.plain() if model == correction.PLAIN else calibration
        same_constant = commands.same_sensitivity(sensitivity, row["sensitivity"])
        same = same_constant and (rev, model) == (row["rev"], row["model"])
        if row["source"] & schema.FLUX_GIVEN:
            sensitivity = float(row["sensitivity"])
        return Treatment(
            serial, sensitivity, rev, model, setup.sees_reference, found, same, calibration
        )

    def of(self, gauge: Gauge, node: str, rows: Columns) -> Iterator[tuple[Treatment, np.ndarray]]:
        """Yields each treatment, with a mask of its rows. Those are in order, and are `node`'s."""
        times = rows["t"]
        begins = np.zeros(len(times) + 1, bool)
        begins[np.searchsorted(times, self._setups.cuts([gauge.id]), "right")] = True
        begins[[0, -1]] = True
        for values in (*(rows[name] for name in _DECIDING), rows["boot"] > 0):
            begins[1:-1] |= values[1:] != values[:-1]
        found: dict[Treatment, np.ndarray] = {}
        for first, beyond in itertools.pairwise(np.flatnonzero(begins)):
            row = {name: rows[name][first] for name in ("t", "boot", *_DECIDING)}
            treatment = self._of_row(gauge, node, row)
            if treatment not in found:
                found[treatment] = np.zeros(len(times), bool)
            found[treatment][first:beyond] = True
        yield from found.items()
