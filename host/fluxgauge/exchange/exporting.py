"""Stored records as tables, for files and scripts."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from .. import instants
from ..calibration.alignment import milliseconds
from ..errors import InputError
from ..instants import Time
from ..measurement import marks, results
from ..measurement.chain import Chain
from ..measurement.records import Records
from ..site.node_sections import Gauge
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Store, as_frame

_RECOMPUTED = ("flux", "flux_u", "flags")
_ADDED_LATER = ("water_rate", "model", "source")
_RESULTS = {f"result_{name}": name for name in ("flux", "flux_u", "flags")}
_RESULTS |= {"checks": "checks", "result_rev": "rev"}


def _with_recomputed(store: Store, gauge: Gauge, rev: int, frame: pd.DataFrame) -> pd.DataFrame:
    times = milliseconds(frame.index)
    span, identity = (int(times[0]) - 1, int(times[-1])), ["boot", "seq"]
    parts = [
        store.read(schema.RECOMPUTED, {"node": name, "rev": str(rev)}, *span)
        for name in (gauge.id, *gauge.formerly)
    ]
    found = pd.concat(parts).set_index(identity, append=True)
    found = found[~found.index.duplicated()].reindex(frame.set_index(identity, append=True).index)
    return frame.assign(
        **{f"recomputed_{name}": found[name].to_numpy(float) for name in _RECOMPUTED}
    )


def _chosen(site: Site, records: Records, gauge_ids: Iterable[str] | None) -> list[Gauge]:
    names = [gauge_ids] if isinstance(gauge_ids, str) else list(gauge_ids or ())
    if names:
        return [records.named(site, name) for name in dict.fromkeys(names)]
    in_service = open_setups(site).site.gauges
    return [*in_service, *records.out_of_service()] or site.chosen(None)


def extent(site: Site, gauge_ids: Sequence[str] | None, weather: bool) -> tuple[int, int]:
    """How many nodes an export will go through, and the time of the newest row."""
    with open_store(site) as store:
        records = Records(open_setups(site), store)
        rows = (store.everyone(schema.WEATHER) if weather else records.last_rows).values()
    count = len(rows) if weather or not gauge_ids else len(gauge_ids)
    return max(count, 1), max((row["t"] for row in rows), default=0)


def _span(
    site: Site, start: "Time | None", end: "Time | None", run: str | None
) -> tuple[int | None, int | None]:
    if run is None:
        return instants.between(start, end)
    if start is not None or end is not None:
        raise InputError("Give either a run, or a start and an end.")
    return marks.span_of(site, run)


def gauge_tables(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: "Time | None" = None,
    end: "Time | None" = None,
    recomputed: int | None = None,
    *,
    run: str | None = None,
) -> Iterator[pd.DataFrame]:
    """Reads stored records with their results, gauge after gauge and a bounded number at a time.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take. By default they are all, with retired ones and ids that the
            site file does not know.
        start: Only records after this time count: text, a Timestamp or Unix milliseconds.
        end: Only records up to this time count.
        recomputed: A revision whose results from `recompute` are to stand beside the node's own.
        run: The name of a marked run, in place of `start` and `end`.

    Returns:
        Tables indexed by UTC time, with the fields of `docs/store.md` as they were stored, and the
        `reference` [W/m²]. What reports use is in `result_flux`, `result_flux_u`, `result_flags`,
        `checks` and `result_rev`.

    Raises:
        InputError: The span holds no records.
        StoreError: The store cannot be used.
    """
    start, end = _span(site, start, end, run)
    found = has_recomputed = False
    with open_store(site) as store:
        chain = Chain(site, store)
        gauges = _chosen(site, chain.records, gauge_ids)
        for gauge in gauges:
            for rows in chain.results(gauge, start, end):
                names = {"node": gauge.id, "name": gauge.name or gauge.id}
                frame = as_frame(names | results.recorded(rows) | {"reference": rows["reference"]})
                if recomputed is not None:
                    frame = _with_recomputed(store, gauge, recomputed, frame)
                    has_recomputed |= bool(frame["recomputed_flags"].notna().any())
                found = True
                # Columns that a later version added go last, so that the others keep their places.
                last = {name: frame.pop(name) for name in _ADDED_LATER}
                yield frame.assign(**last, **{name: rows[own] for name, own in _RESULTS.items()})
        if not found:
            raise chain.records.nothing_stored(gauges[0])
    if recomputed is not None and not has_recomputed:
        raise InputError(
            f"Nothing in that span was recomputed with revision {recomputed}. "
            "Run `fluxgauge recompute` first."
        )


def weather_tables(
    site: Site, start: "Time | None" = None, end: "Time | None" = None, *, run: str | None = None
) -> Iterator[pd.DataFrame]:
    """Reads the stored weather, source after source and a bounded number of rows at a time.

    Args:
        site: The site, from `load_site`.
        start: Only records after this time count: text, a Timestamp or Unix milliseconds.
        end: Only records up to this time count.
        run: The name of a marked run, in place of `start` and `end`.

    Returns:
        Tables indexed by UTC time, with the fields of `docs/store.md`.

    Raises:
        InputError: The span holds no weather.
        StoreError: The store cannot be used.
    """
    start, end = _span(site, start, end, run)
    found = False
    with open_store(site) as store:
        for node in store.everyone(schema.WEATHER):
            for frame in store.frames(schema.WEATHER, {"node": node}, start, end):
                found = True
                yield frame
    if not found:
        raise InputError("The store holds no weather in that span.")
