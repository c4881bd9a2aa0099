"""A gauge's stored records as a series, joined with the site's stored weather."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction, flags

from .. import instants
from ..calibration.alignment import align, milliseconds
from ..calibration.result import Calibration, Source
from ..calibration.series import Series
from ..errors import InputError
from ..measurement import gauge_records, marks
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store
from ..upkeep.site_status import last_status

INPUT_FIELDS = (
    "flags",
    "serial",
    "gauge_mv",
    "t_water_in",
    "t_water_out",
    "t_air",
    "wind",
    "t_sky",
    "water_rate",
)
_MARGIN_MS = 3_600_000  # the longest period that a record can have


class StoredWeather:
    """The weather of every source in the store. The site's own node counts first."""

    def __init__(self, site: Site, store: Store) -> None:
        self._store = store
        own = site.weather.id if site.weather else None
        self._sources = sorted(store.everyone(schema.WEATHER), key=lambda node: node != own)

    def at(
        self, index: pd.DatetimeIndex, wanted: Sequence[str] = ("reference", "wind", "t_sky")
    ) -> pd.DataFrame:
        """The weather over the periods that end at these times. With t_sky comes sky_estimated."""
        names = [*wanted, *["sky_estimated"] * ("t_sky" in wanted)]
        found = pd.DataFrame(np.nan, index, names)
        times = milliseconds(index)
        for node in self._sources:
            if not found.isna().any(axis=None):
                break
            span = int(times.min()) - _MARGIN_MS, int(times.max()) + _MARGIN_MS
            rows = self._store.read(schema.WEATHER, {"node": node}, *span, ["flags", *wanted])
            rows = rows[rows["flags"] & flags.CLOCK_UNSET == 0]
            if "t_sky" in wanted:
                estimated = (rows["flags"] & flags.SKY_ESTIMATED > 0).astype(float)
                rows = rows.assign(sky_estimated=estimated.where(rows["t_sky"].notna()))
            for name in (name for name in names if rows[name].notna().any()):
                found[name] = np.where(found[name].isna(), align(rows[name], index), found[name])
        return found


def inputs(
    records: pd.DataFrame, weather: StoredWeather, sensitivity: float, reference: bool = True
) -> pd.DataFrame:
    """A `Series` table for these records. Weather that never reached the node is filled in."""
    lacking = [name for name in ("wind", "t_sky") if records[name].isna().any()]
    stored = weather.at(pd.DatetimeIndex(records.index), ["reference"] * reference + lacking)
    stored = stored.reindex(columns=["reference", "wind", "t_sky", "sky_estimated"])
    stored[(records["flags"] & flags.CLOCK_UNSET > 0).to_numpy()] = np.nan
    table = records[["t_water_in", "t_water_out", "t_air", "water_rate"]].assign(
        gauge_flux=records["gauge_mv"] * sensitivity, reference=stored["reference"].to_numpy()
    )
    for name in ("wind", "t_sky"):
        table[name] = np.where(records[name].isna(), stored[name], records[name])
    table["sky_estimated"] = np.where(
        records["t_sky"].isna(),
        stored["sky_estimated"] > 1e-6,
        records["flags"] & flags.SKY_ESTIMATED > 0,
    )
    return table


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


def stored_series(
    site: Site, store: Store, gauge: Gauge, start: int | None, end: int | None
) -> Series | None:
    """None if the span holds no record from this gauge with a sure time.

    Runs and events are left out, and so is all before the span's last recoating.
    """
    marked = marks_of(store, gauge, start, end)
    recoated = max((run.last for run in marked if run.kind == marks.RECOATING), default=0)
    weather, digest = StoredWeather(site, store), hashlib.sha256()
    tables, dropped = [], {"from another serial number": 0, "clock not set": 0}
    for records in gauge_records.frames(site, store, gauge, start, end, INPUT_FIELDS):
        own = records["serial"] == gauge.serial
        timed = records["flags"] & flags.CLOCK_UNSET == 0
        dropped["from another serial number"] += int((~own).sum())
        dropped["clock not set"] += int((own & ~timed).sum())
        times, kept = milliseconds(records.index), (own & timed).to_numpy()
        for reason, out in (("before it was recoated", times <= recoated), *_inside(marked, times)):
            dropped[reason] = dropped.get(reason, 0) + int((kept & out).sum())
            kept = kept & ~out
        if kept.any():
            tables.append(inputs(records[kept], weather, gauge.sensitivity))
            rows = np.column_stack([milliseconds(tables[-1].index), tables[-1].to_numpy(float)])
            digest.update(np.nan_to_num(rows, nan=np.inf).astype("<f8").tobytes())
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
        name=f"store: {site.name}/{gauge.id}", sha256=digest.hexdigest(), rows=len(table)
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


def latest_series(site: Site, store: Store, gauge: Gauge, days: float) -> Series | None:
    """The last `days` that the store holds of the gauge."""
    if not (last := gauge_records.newest(site, store, gauge)):
        return None
    return stored_series(site, store, gauge, last["t"] - round(days * instants.DAY_MS), last["t"])


def nothing_stored(site: Site, store: Store, gauge: Gauge, *, marked: bool = False) -> InputError:
    """With `marked`, runs and events were left out."""
    remedy = "Is the bridge running?"
    if last := gauge_records.newest(site, store, gauge):
        if marked and (over := marks_of(store, gauge, last["t"], last["t"] + marks.SETTLING_MS)):
            return InputError(
                f"The records of {gauge.id} are left out, up to its newest, for the "
                f"{over[-1].kind} "
                f'"{over[-1].name}". See `fluxgauge run list`.'
            )
        other = f", and has serial number {last['serial']}" * (last["serial"] != gauge.serial)
        remedy = f"Its newest is from {instants.iso(last['t'])}{other}."
    elif gauge_records.ids(site, store, gauge):
        remedy = "Its records are all dated in the future. Check the clocks."
    return InputError(
        f"The store holds no record from {gauge.id} (serial number {gauge.serial}) in that span. "
        + remedy
    )
