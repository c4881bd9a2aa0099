"""What each import added and replaced, so that it can be undone."""

import json
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .. import instants
from ..calibration.alignment import milliseconds
from ..derived.rebuild import renew
from ..derived.summaries import STEP_MS
from ..errors import InputError
from ..files import replacing, write_text
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import Store
from ..store.schema import Table
from .logger_rows import WEATHER

# An export rounds its numbers, so a row that comes back from one is still the same row.
_ROUNDING = {"gauge_mv": 1e-9, "sensitivity": 1e-9, "water_rate": 1e-7}
_USUAL_ROUNDING = 1e-4
_KEY = ["t", "boot", "seq"]


def _folders(site: Site) -> list[Path]:
    return sorted((site.data_folder / "imports").glob("[0-9]" * 6))


def _keyed(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[_KEY].astype(np.int64))


def _held(store: Store, table: Table, node: str, times: "pd.Series[int]") -> pd.DataFrame:
    rows = store.read(table, {"node": node}, int(times.min()) - 1, int(times.max()))
    return rows.assign(t=milliseconds(rows.index)).reset_index(drop=True)


def _as_logged(rows: pd.DataFrame) -> pd.DataFrame:
    """Only what a logger's file gave. The rest follows from the set-up and the rows around."""
    source = rows["source"].to_numpy()
    return rows[["serial", "sensitivity", "gauge_mv", "t_water_in", "t_water_out", "t_air"]].assign(
        wind=rows["wind"].mask(source & schema.SITE_WIND > 0),
        t_sky=rows["t_sky"].mask(source & schema.SITE_SKY > 0),
        water_rate=rows["water_rate"].where(source & schema.RATE_GIVEN > 0),
    )


def _differ(table: Table, new: pd.DataFrame, old: pd.DataFrame) -> np.ndarray:
    differ = np.zeros(len(new), bool)
    for name, kind in ((name, kind) for name, kind in table.fields.items() if name in old):
        if kind is str:
            differ |= new[name].to_numpy(object) != old[name].to_numpy(object)
        elif name not in ("model", "source"):  # the exports of earlier releases lack these
            one = new[name].to_numpy(float) if name in new else np.nan
            within = _ROUNDING.get(name, _USUAL_ROUNDING)
            differ |= ~np.isclose(one, old[name].to_numpy(float), 0, within, equal_nan=True)
    return differ


def _merged_weather(new: pd.DataFrame, old: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, int]:
    """Several files may each give a part of the weather. `old` has NaN where nothing is stored.

    Returns the rows with what was there before, which stored ones they change, and how many of
    those only gain a value.
    """
    names = [name for name in WEATHER if name in new]
    # An estimate of the sky never takes the place of another gauge's value.
    keeps_sky = old["t_sky"].notna() & (
        new.get("t_sky", old["t_sky"] * np.nan).isna() | (new["flags"] > 0)
    )
    merged = new.assign(**{name: new.get(name, old[name]).fillna(old[name]) for name in WEATHER})
    for name in ("t_sky", "flags"):
        merged[name] = merged[name].mask(keeps_sky, old[name])
    same = np.isclose(merged[names], old[names], 0, _USUAL_ROUNDING, equal_nan=True)
    changed = old["t"].notna().to_numpy() & ~same.all(axis=1)
    only_gain = changed & (same | old[names].isna().to_numpy()).all(axis=1)
    return merged.astype({"flags": int}), changed, int(only_gain.sum())


class LoggedWriter:
    """Writes an import's rows. What a write will change is on disk before it is made."""

    def __init__(self, site: Site, store: Store, sources: list[str]) -> None:
        self._site, self._store, self._sources = site, store, sources
        self._folder: Path | None = None
        self._parts = 0
        self.replaced: Counter[str] = Counter()  # by node
        self.written: Counter[str] = Counter()

    def write(
        self, table: Table, node: str, rows: pd.DataFrame, *, from_logger: bool = False
    ) -> None:
        """`rows` are one node's, with a column `t`.

        With `from_logger`, a row is replaced only if the file gives other values than last time.
        """
        if rows.empty:
            return
        held = _held(self._store, table, node, rows["t"])
        added, old, added_to = rows, held, 0
        if len(held):
            at = _keyed(held).get_indexer(_keyed(rows))
            known = at >= 0
            changed = np.zeros(len(rows), bool)
            new, old = rows[known], held.iloc[at[known]]
            if from_logger and table is schema.GAUGE:
                changed[known] = _differ(table, _as_logged(new), _as_logged(old))
            elif from_logger:
                rows, changed, added_to = _merged_weather(
                    rows, held.reindex(at).set_axis(rows.index)
                )
            else:
                changed[known] = _differ(table, new, old)
            rows, added, old = rows[~known | changed], rows[~known], held.iloc[at[changed]]
        for kind, kept in (("added", added[_KEY]), ("replaced", old)):
            if len(kept):
                self._keep(f"{table.name}.{kind}", kept.assign(node=node))
        self._store.write_frame(table, rows.assign(node=node))
        self.written[node] += len(rows)
        self.replaced += Counter({node: len(old) - added_to})

    def _keep(self, name: str, rows: pd.DataFrame) -> None:
        if self._folder is None:
            last = max((int(folder.name) for folder in _folders(self._site)), default=0)
            self._folder = self._site.data_folder / "imports" / f"{last + 1:06d}"
            about = {
                "format": "fluxgauge-import",
                "version": 1,
                "time": instants.iso(instants.now()),
            }
            text = json.dumps(about | {"sources": self._sources}, indent=2) + "\n"
            try:
                write_text(self._folder / "import.json", text, overwrite=False, own=True)
            except FileExistsError:  # another import took the number
                self._folder = None
                return self._keep(name, rows)
        self._parts += 1
        with replacing(self._folder / f"{self._parts:06d}.{name}.parquet", own=True) as file:
            packed = dict.fromkeys(_KEY, "DELTA_BINARY_PACKED")
            rows.astype(dict.fromkeys(_KEY, np.int64)).to_parquet(
                file, index=False, use_dictionary=["node"], column_encoding=packed
            )
        return None


@dataclass(frozen=True)
class Undone:
    sources: list[str]
    time: str  # of the import
    removed: int  # rows that it had added, the weather's included
    restored: int  # rows that it had replaced


def _remove(store: Store, table: Table, node: str, added: pd.DataFrame) -> int:
    """Deletes each stretch of time that holds nothing but added rows."""
    held = _held(store, table, node, added["t"])
    ours = _keyed(held).isin(_keyed(added))
    ours &= ~held["t"].isin(held["t"][~ours]).to_numpy()
    edges = np.flatnonzero(np.diff(ours, prepend=False, append=False))
    for first, beyond in edges.reshape(-1, 2):
        store.delete(table, {"node": node}, int(held["t"][first]) - 1, int(held["t"][beyond - 1]))
    return int(ours.sum())


def undo_import(site: Site) -> Undone:
    """Takes back the last import that changed the store. Each call goes one import further back.

    Args:
        site: The site, from `load_site`.

    Returns:
        Which import it was, and how many rows were removed and restored.

    Raises:
        InputError: There is no import to take back.
        StoreError: The store cannot be used, or is InfluxDB 3, which deletes no rows.
    """
    from ..readers.calibration_file import read_json

    if not (folders := _folders(site)):
        raise InputError("There is no import to undo.")
    about, counts = read_json(folders[-1] / "import.json", "import"), Counter[str]()
    times: list[int] = []
    with open_store(site) as store:
        for part in sorted(folders[-1].glob("*.parquet"), reverse=True):
            _, name, kind, _ = part.name.split(".")
            rows = pd.read_parquet(part)
            if kind == "added":
                counts[kind] += _remove(store, schema.RECORDS[name], rows["node"][0], rows)
            else:
                store.write_frame(schema.RECORDS[name], rows)
                counts[kind] += len(rows)
            times += [int(rows["t"].min()) - 1, int(rows["t"].max())]
            for derived in (
                (schema.SUMMARY, schema.POSITION) if site.store.kind == "influxdb" else ()
            ):
                store.delete(derived, {"node": rows["node"][0]}, times[-2], times[-1] + STEP_MS)
        if times:
            renew(site, store, (), min(times), max(times) + STEP_MS)
    shutil.rmtree(folders[-1])
    return Undone(about["sources"], about["time"], counts["added"], counts["replaced"])
