"""A gauge's stored records as a series, joined with the site's stored weather."""

import hashlib

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction, flags

from .. import instants
from ..calibration.alignment import align, milliseconds
from ..calibration.result import Calibration, Source
from ..calibration.series import Series
from ..errors import InputError
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store

_MARGIN_MS = 3_600_000  # the longest period that a record can have


class StoredWeather:
    """The weather of every source in the store. The site's own node counts first."""

    def __init__(self, site: Site, store: Store) -> None:
        self._store = store
        own = site.weather.id if site.weather else None
        self._sources = sorted(store.latest(schema.WEATHER), key=lambda node: node != own)

    def at(self, index: pd.DatetimeIndex) -> pd.DataFrame:
        """Reference, wind, t_sky and sky_estimated over the periods that end at these times."""
        names = ("reference", "wind", "t_sky", "sky_estimated")
        found = pd.DataFrame(np.nan, index, names)
        times = milliseconds(index)
        for node in self._sources if len(index) else ():
            span = int(times.min()) - _MARGIN_MS, int(times.max()) + _MARGIN_MS
            rows = self._store.read(schema.WEATHER, {"node": node}, *span)
            rows = rows[rows["flags"] & flags.CLOCK_UNSET == 0]
            estimated = (rows["flags"] & flags.SKY_ESTIMATED > 0).astype(float)
            rows = rows.assign(sky_estimated=estimated.where(rows["t_sky"].notna()))
            for name in names:
                found[name] = np.where(found[name].isna(), align(rows[name], index), found[name])
        return found


def inputs(records: pd.DataFrame, weather: StoredWeather, sensitivity: float) -> pd.DataFrame:
    """A `Series` table for these records. Weather that never reached the node is filled in."""
    stored = weather.at(pd.DatetimeIndex(records.index))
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


def stored_series(
    site: Site, store: Store, gauge: Gauge, start: int | None, end: int | None
) -> Series | None:
    """None if the span holds no record from this gauge with a sure time."""
    weather, digest = StoredWeather(site, store), hashlib.sha256()
    tables, dropped = [], {"from another serial number": 0, "clock not set": 0}
    for records in store.frames(schema.GAUGE, {"node": gauge.id}, start, end):
        own = records["serial"] == gauge.serial
        timed = records["flags"] & flags.CLOCK_UNSET == 0
        dropped["from another serial number"] += int((~own).sum())
        dropped["clock not set"] += int((own & ~timed).sum())
        if (own & timed).any():
            tables.append(inputs(records[own & timed], weather, gauge.sensitivity))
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
    said = store.latest(schema.STATUS).get(gauge.id)
    return (said["best_model"] or correction.PLAIN) if said and said["heard"] is not None else None


def as_run(calibration: Calibration, best: int | None) -> Calibration:
    """What a node makes of the calibration, if `best` is the fullest model that it knows."""
    return calibration.plain() if best == correction.PLAIN else calibration


def last_time(store: Store, gauge: Gauge) -> int | None:
    """The time of the gauge's newest record."""
    newest = store.latest(schema.GAUGE).get(gauge.id)
    return int(newest["t"]) if newest else None


def latest_series(site: Site, store: Store, gauge: Gauge, days: float) -> Series | None:
    """The last `days` that the store holds of the gauge."""
    last = last_time(store, gauge)
    if last is None:
        return None
    end = min(last, instants.now())  # one record from a wrong clock must not hide the rest
    start = end - round(days * instants.DAY_MS)
    return stored_series(site, store, gauge, start, last)


def nothing_stored(store: Store, gauge: Gauge) -> InputError:
    last = last_time(store, gauge)
    remedy = f"Its newest is from {instants.iso(last)}." if last else "Is the bridge running?"
    return InputError(
        f"The store holds no record from {gauge.id} (serial number {gauge.serial}) in that span. "
        + remedy
    )
