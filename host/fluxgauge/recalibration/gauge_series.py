"""A gauge's stored inputs as a series to fit or to judge, without its runs and events."""

import hashlib
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction

from .. import instants
from ..calibration.result import Calibration, Source
from ..calibration.series import INPUTS, Series
from ..errors import InputError
from ..measurement import marks
from ..measurement.chain import Chain
from ..site.node_sections import Gauge
from ..store import schema
from ..store.base import Store, as_frame
from ..upkeep.site_status import last_status

_COLUMNS = ("t", *INPUTS, "water_rate", "reference", "sky_estimated")


def marks_of(store: Store, gauge: Gauge, start: int | None, end: int | None) -> list[marks.Run]:
    """The runs and events of a span that the user marked for this gauge, as far as the present."""
    return [
        run
        for run in marks.current(store)
        if run.kind != marks.PROPOSED
        and run.concerns((gauge.id, *gauge.formerly))
        and run.start < (instants.now() if end is None else end)
        and run.last + marks.SETTLING_MS > (start or 0)
    ]


def _inside(marked: list[marks.Run], times: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for run in marked:
        # The time of an event is seldom noted to the minute.
        start = run.start - marks.SETTLING_MS * (run.kind != marks.RUN)
        if start < times.max() and run.last + marks.SETTLING_MS >= times.min():
            reason = "in a test run" if run.kind == marks.RUN else "during an event"
            yield reason, (times > start) & (times <= run.last + marks.SETTLING_MS)


def stored_series(chain: Chain, gauge: Gauge, start: int | None, end: int | None) -> Series | None:
    """Returns None if the span holds no record from this gauge with a sure time.

    Runs and events are left out, and so is all before the span's last recoating.
    """
    marked = marks_of(chain.store, gauge, start, end)
    recoated = max((run.last for run in marked if run.kind == marks.RECOATING), default=0)
    tables, dropped, digest = [], Counter[str](), hashlib.sha256()
    for rows in chain.inputs(gauge, start, end, gauge.sensitivity):
        times, kept = rows["t"], np.ones(len(rows["t"]), bool)
        for reason, out in (
            ("from another serial number", rows["serial"] != gauge.serial),
            ("clock not set", ~rows["timed"]),
            ("before it was recoated", times <= recoated),
            *_inside(marked, times),
        ):
            dropped[reason] += int((kept & out).sum())
            kept &= ~out
        if kept.any():
            own = {name: rows[name][kept] for name in _COLUMNS}
            tables.append(as_frame(own))
            values = np.column_stack(list(own.values()))
            digest.update(np.nan_to_num(values, nan=np.inf).astype("<f8").tobytes())
    if not tables:
        return None
    table = pd.concat(tables)
    absent = {}
    if table["reference"].isna().all():
        del table["reference"]
        absent["reference"] = (
            f"The store holds no reference irradiance for {gauge.id}'s records. "
            "Check the weather node, or bring the pyranometer's files in with `fluxgauge import`."
        )
    source = Source(
        name=f"store: {chain.setups.site.name}/{gauge.id}",
        sha256=digest.hexdigest(),
        rows=len(table),
    )
    return Series(
        table=table,
        name=gauge.name or gauge.id,
        serial=gauge.serial,
        sensitivity=gauge.sensitivity,
        sources=(source,),
        dropped={reason: count for reason, count in dropped.items() if count},
        absent=absent,
    )


def best_model(store: Store, gauge: Gauge) -> int | None:
    """The fullest model that the gauge's node can run, or None if it has never been heard."""
    said = last_status(store.latest(schema.STATUS), gauge)
    return (said["best_model"] or correction.PLAIN) if said.get("heard") is not None else None


def as_run(calibration: Calibration, best: int | None) -> Calibration:
    """What a node makes of the calibration, if `best` is the fullest model that it knows."""
    return calibration.plain() if best == correction.PLAIN else calibration


def latest_series(chain: Chain, gauge: Gauge, days: float) -> Series | None:
    """The last `days` that the store holds of the gauge."""
    if not (last := chain.records.newest(gauge)):
        return None
    return stored_series(chain, gauge, last["t"] - round(days * instants.DAY_MS), last["t"])


def nothing_to_judge(chain: Chain, gauge: Gauge) -> InputError:
    """Returns the error for a span that has no records, or only those of runs and events."""
    last = chain.records.newest(gauge)
    if last and (over := marks_of(chain.store, gauge, last["t"], last["t"] + marks.SETTLING_MS)):
        return InputError(
            f"The records of {gauge.id} are left out, up to its newest, for the {over[-1].kind} "
            f'"{over[-1].name}". See `fluxgauge run list`.'
        )
    return chain.records.nothing_stored(gauge)
