"""Stored records as tables, for files and scripts."""

from collections.abc import Iterable, Iterator

import pandas as pd

from ..calibration.alignment import milliseconds
from ..errors import InputError
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Store
from .gauge_series import StoredWeather, nothing_stored

_RECOMPUTED = ("flux", "flux_u", "flags")


def _with_recomputed(store: Store, gauge: Gauge, rev: int, frame: pd.DataFrame) -> pd.DataFrame:
    times = milliseconds(frame.index)
    tags = {"node": gauge.id, "rev": str(rev)}
    found = store.read(schema.RECOMPUTED, tags, int(times[0]) - 1, int(times[-1]))
    identity = ["boot", "seq"]
    found = found.set_index(identity, append=True).reindex(
        frame.set_index(identity, append=True).index
    )
    return frame.assign(
        **{f"recomputed_{name}": found[name].to_numpy(float) for name in _RECOMPUTED}
    )


def gauge_tables(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: int | None = None,
    end: int | None = None,
    recomputed: int | None = None,
) -> Iterator[pd.DataFrame]:
    """Reads stored records, gauge after gauge and a bounded number at a time.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.
        start: Only records after this time count, in Unix milliseconds.
        end: Only records up to this time count.
        recomputed: A revision whose results from `recompute` are to stand beside the node's own.

    Returns:
        Tables indexed by UTC time, with the fields of `docs/store.md` and the `reference` [W/m²].

    Raises:
        InputError: The span holds no records.
        StoreError: The store cannot be used.
    """
    gauges, found, has_recomputed = site.chosen(gauge_ids), False, False
    with open_store(site) as store:
        weather = StoredWeather(site, store)
        for gauge in gauges:
            for frame in store.frames(schema.GAUGE, {"node": gauge.id}, start, end):
                frame.insert(1, "name", gauge.name or gauge.id)
                frame["reference"] = weather.at(pd.DatetimeIndex(frame.index))[
                    "reference"
                ].to_numpy()
                if recomputed is not None:
                    frame = _with_recomputed(store, gauge, recomputed, frame)
                    has_recomputed |= bool(frame["recomputed_flags"].notna().any())
                found = True
                # Columns that a later version added go last, so that the others keep their places.
                yield frame.assign(**{name: frame.pop(name) for name in ("water_rate", "model")})
        if not found:
            raise nothing_stored(store, gauges[0])
    if recomputed is not None and not has_recomputed:
        raise InputError(
            f"Nothing in that span was recomputed with revision {recomputed}. "
            "Run `fluxgauge recompute` first."
        )


def weather_tables(
    site: Site, start: int | None = None, end: int | None = None
) -> Iterator[pd.DataFrame]:
    """Reads the stored weather, source after source and a bounded number of rows at a time.

    Args:
        site: The site, from `load_site`.
        start: Only records after this time count, in Unix milliseconds.
        end: Only records up to this time count.

    Returns:
        Tables indexed by UTC time, with the fields of `docs/store.md`.

    Raises:
        InputError: The span holds no weather.
        StoreError: The store cannot be used.
    """
    found = False
    with open_store(site) as store:
        for node in store.latest(schema.WEATHER):
            for frame in store.frames(schema.WEATHER, {"node": node}, start, end):
                found = True
                yield frame
    if not found:
        raise InputError("The store holds no weather in that span.")
