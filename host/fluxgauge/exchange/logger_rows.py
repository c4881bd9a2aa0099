"""Turns a logger's rows into records, for `import` and for a followed logger alike."""

import numpy as np
import pandas as pd

from fluxgauge_protocol import commands, correction, flags

from ..calibration.alignment import LONGEST_PERIOD_MS, milliseconds, periods
from ..calibration.health.cooling import MEMORY_MS
from ..calibration.series import Series
from ..measurement.chain import Chain
from ..measurement.columns import in_order, joined, taken
from ..measurement.records import no_rows
from ..site.node_sections import Gauge
from ..site.revisions import Registry, Revision
from ..store import schema
from ..store.base import Columns

WEATHER = ("reference", "wind", "t_sky", "dni")
_MEASURED = ("t_water_in", "t_water_out", "t_air", "wind", "t_sky", "water_rate")

_ROWS_BEFORE = 3  # which tell the first row's period and the water's rate


def weather_of(
    series: Series, period_ms: np.ndarray, names: tuple[str, ...] = WEATHER
) -> pd.DataFrame:
    """Returns the rows that have any weather, as the store's table `weather` takes them."""
    rows = pd.DataFrame({name: series.values(name) for name in names})
    known = rows[list(WEATHER)].notna().any(axis=1)
    rows = rows.assign(boot=0, seq=0, n=1, period_ms=period_ms)
    estimated = flags.SKY_ESTIMATED * series.sky_estimated()
    return rows.assign(t=milliseconds(series.table.index), flags=estimated)[known]


def _revision_at(applied: list[tuple[int, Revision]], time: int) -> Revision | None:
    """The revision that ran at that time. The first also counts for all that is older."""
    if not applied:
        return None
    found = next((one for began, one in applied[::-1] if began < time), applied[0][1])
    running = applied[-1][1]
    return running if running.restores == found.rev else found  # the same, by its newer number


def _set_up(chain: Chain, gauge: Gauge, times: np.ndarray) -> Columns:
    """The serial number, the constant, the revision and its model for each time."""
    setups, gauge = chain.setups, chain.records.present(gauge)
    registry = Registry(setups.site)
    serials = setups.serials(gauge.id) or [gauge.serial]
    applied = {serial: registry.applied(gauge.id, serial) for serial in serials}
    cuts = {*setups.cuts([gauge.id]), *(began for ran in applied.values() for began, _ in ran)}
    firsts = np.unique([0, *np.searchsorted(times, sorted(cuts), "right")])
    firsts, spans = firsts[firsts < len(times)], []
    for time in times[firsts].tolist():
        fitted = setups.of(gauge.id, time).instrument or gauge
        revision, model = _revision_at(applied[fitted.serial], time), correction.FACTORY
        if revision:
            plain = revision.calibration.running is revision.calibration
            model = correction.PLAIN if plain else correction.EXTENDED
        spans.append((fitted.serial, fitted.sensitivity, revision.rev if revision else 0, model))
    kinds = {"serial": object, "sensitivity": float, "rev": int, "model": int}
    counts = np.diff(firsts, append=len(times))
    return {
        name: np.array(values, kind).repeat(counts)
        for (name, kind), values in zip(kinds.items(), zip(*spans, strict=True), strict=True)
    }


def _is_flux(series: Series) -> bool:
    """Whether the signal was given in W/m², and not in millivolts."""
    given = any("gauge_flux" in source.columns for source in series.sources)
    return given or series.sensitivity is None


def _rows_before(chain: Chain, gauge: Gauge, time: int) -> Columns:
    """The stored records that bear on the flux of a row at this time."""
    for reach in (MEMORY_MS, _ROWS_BEFORE * LONGEST_PERIOD_MS):
        nodes = chain.records.ids(gauge)
        parts = [
            part for node in nodes for part in chain.records.arrays(node, time - reach, time - 1)
        ]
        rows = in_order(joined([no_rows(), *parts]))
        if len(rows["t"]) >= _ROWS_BEFORE:
            break
    return rows if reach == MEMORY_MS else taken(rows, slice(-_ROWS_BEFORE, None))


def as_records(chain: Chain, gauge: Gauge, series: Series, source: int) -> pd.DataFrame:
    """Returns a logger's rows as the store takes them, corrected as a node would have done it.

    Args:
        chain: The site's results.
        gauge: As the site file had it when the series was read.
        series: At least one row, in order of time and each time once.
        source: `FROM_IMPORT` or `FROM_FOLLOWER`.
    """
    times, count = milliseconds(series.table.index), len(series.table)
    rows = {name: series.values(name) for name in _MEASURED} | _set_up(chain, gauge, times)
    read_with = series.sensitivity or gauge.sensitivity
    if not commands.same_sensitivity(read_with, gauge.sensitivity):  # the user gave another
        rows["sensitivity"] = np.full(count, read_with)
    is_flux, rate_given = _is_flux(series), ~np.isnan(rows["water_rate"])
    before = _rows_before(chain, gauge, int(times[0]))
    usual_ms = chain.setups.site.sampling.milliseconds()["record_ms"]
    rows |= {name: np.full(count, value) for name, value in {"boot": 0, "seq": 0, "n": 1}.items()}
    rows |= {name: np.full(count, np.nan) for name in ("flux", "flux_u")}
    rows |= {
        "t": times,
        "period_ms": periods(np.r_[before["t"], times], usual_ms)[-count:],
        "flags": flags.SKY_ESTIMATED * series.sky_estimated(),
        "gauge_mv": series.values("gauge_flux") / (rows["sensitivity"] if is_flux else read_with),
        "source": source | schema.FLUX_GIVEN * is_flux | schema.RATE_GIVEN * rate_given,
    }
    found = chain.preview(gauge, joined([before, rows]), count)
    rows |= {name: found[name] for name in ("flux", "flux_u", "flags", "rev", "model", "source")}
    rows["water_rate"] = np.where(rate_given, rows["water_rate"], found["water_rate"])
    for name, bit in (("wind", schema.SITE_WIND), ("t_sky", schema.SITE_SKY)):
        rows[name] = np.where(found["source"] & bit, found[name], rows[name])
    # The flag must stay true of the stored sky, also where a check has set that aside.
    own_estimate = series.sky_estimated() & (found["source"] & schema.SITE_SKY == 0)
    rows["flags"] = rows["flags"] | flags.SKY_ESTIMATED * own_estimate
    return pd.DataFrame(rows, copy=False)
