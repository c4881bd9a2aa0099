"""What each gauge read in a run."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from .. import instants
from ..calibration.alignment import milliseconds
from ..errors import InputError
from ..measurement import gauge_records
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from ..store.base import Store

MOST_RECORDS = 2_000_000  # of one gauge
_FIELDS = ["period_ms", "flags", "rev", "serial", "flux", "flux_u"]
_MOST_GAPS = 50  # that are listed


@dataclass(frozen=True)
class GaugeFigures:
    """Fluxes are in W/m², and are all that fell on the gauge, daylight included."""

    flux: float  # the mean over time
    flux_u: float  # its standard uncertainty
    peak: float  # of one record
    peak_u: float
    peak_time: str | None
    minimum: float
    variation: float  # the standard deviation, over the mean; NaN if that may be zero
    concentration: float  # the mean over the direct normal irradiance
    records: int
    coverage: float  # the share of the run for which it has a flux
    gaps: tuple[tuple[str, str], ...]
    flags: dict[str, int]  # the number of records that have each
    serials: tuple[str, ...]
    revisions: tuple[dict[str, object], ...]
    sha256: str  # of the records' times and values


def read(site: Site, store: Store, gauge: Gauge, start: int, end: int) -> pd.DataFrame:
    """Its records with a sure time, in order. `t` is their time, and `middle` their period's."""
    parts, count = [], 0
    for frame in gauge_records.frames(site, store, gauge, start, end, _FIELDS):
        if (count := count + len(frame)) > MOST_RECORDS:
            raise InputError(
                f"{gauge.id} has over {MOST_RECORDS:,} records in that run. Mark a shorter one."
            )
        frame = frame[_FIELDS].assign(t=milliseconds(frame.index))
        # After a swap, a node applies the old gauge's constants until it is installed again.
        swapped = frame["t"] > frame["serial"].map(gauge.taken_off()).astype(float)
        parts.append(frame[~swapped & (frame["flags"] & flags.CLOCK_UNSET == 0)])
    if not parts:
        return pd.DataFrame({name: np.zeros(0) for name in (*_FIELDS, "t", "middle")})
    rows = pd.concat(parts).sort_index()
    rows["period_ms"] = rows["period_ms"].fillna(1).clip(lower=1)
    return rows.assign(middle=rows["t"] - rows["period_ms"] / 2)


def _gaps(rows: pd.DataFrame, start: int, end: int) -> list[tuple[int, int]]:
    """The spans with no flux that are longer than most of a record."""
    if rows.empty:
        return [(start, end)]
    ends, periods = rows["t"].to_numpy(), rows["period_ms"].to_numpy()
    opens, closes = np.r_[start, ends], np.r_[ends - periods, end]
    # A run ends within a record, so up to one period is missing at its end.
    wide = closes - opens > np.r_[0.75 * periods, periods[-1] - 1]
    return list(zip(map(int, opens[wide]), map(int, closes[wide]), strict=True))


def _revisions(site: Site, gauge: Gauge, rows: pd.DataFrame) -> tuple[dict[str, object], ...]:
    found, registry = [], Registry(site)
    for rev, count in sorted(rows["rev"].dropna().astype(int).value_counts().to_dict().items()):
        entry: dict[str, object] = {"rev": rev, "records": count, "verdict": None, "period": None}
        if rev in registry.numbers(gauge.id):
            calibration = registry.revision(gauge.id, int(str(rev))).calibration
            entry |= {"verdict": calibration.verdict, "period": calibration.period}
        found.append(entry)
    return tuple(found)


def figures(
    site: Site, gauge: Gauge, rows: pd.DataFrame, span: tuple[int, int], dni: float, swing: float
) -> GaugeFigures:
    """`swing` is how much the other gauges varied, which bounds what this one's gaps may hide.

    Records share their calibration's error, so the mean is given the mean of their uncertainties.
    """
    known = rows[rows["flux"].notna()]
    gaps = _gaps(known, *span)
    coverage = 1 - sum(end - start for start, end in gaps) / (span[1] - span[0])
    bits = rows["flags"].to_numpy(int)
    raised = {flags.names(1 << bit)[0]: int(np.count_nonzero(bits >> bit & 1)) for bit in range(30)}
    flux, flux_u, weights = (
        known[name].to_numpy(float) for name in ("flux", "flux_u", "period_ms")
    )
    mean = u = spread = peak = peak_u = least = math.nan
    peak_time = None
    if len(known):
        mean = float(np.average(flux, weights=weights))
        spread = math.sqrt(np.average((flux - mean) ** 2, weights=weights))
        stated = np.isfinite(flux_u)
        u = float(np.average(flux_u[stated], weights=weights[stated])) if stated.any() else math.nan
        u = math.hypot(u, (1 - coverage) * max(spread, swing * abs(mean)))
        top = int(flux.argmax())
        peak, peak_u, least = float(flux[top]), float(flux_u[top]), float(flux.min())
        peak_time = instants.iso(int(known["t"].iloc[top]))
    values = np.nan_to_num(rows[["t", "flux", "flux_u", "flags"]].to_numpy("<f8"), nan=np.inf)
    return GaugeFigures(
        flux=mean,
        flux_u=u,
        peak=peak,
        peak_u=peak_u,
        peak_time=peak_time,
        minimum=least,
        variation=spread / mean if mean > 2 * np.nan_to_num(u) else math.nan,
        concentration=mean / dni if dni > 0 else math.nan,
        records=len(rows),
        coverage=coverage,
        gaps=tuple((instants.iso(start), instants.iso(end)) for start, end in gaps[:_MOST_GAPS]),
        flags={name: count for name, count in raised.items() if count},
        serials=tuple(map(str, rows["serial"].dropna().unique())),
        revisions=_revisions(site, gauge, rows),
        sha256=hashlib.sha256(values.tobytes()).hexdigest(),
    )


def swing_of(records: dict[str, pd.DataFrame]) -> float:
    """The standard deviation of the brightest whole gauge, over its mean."""
    counts = {name: int(rows["flux"].notna().sum()) for name, rows in records.items()}
    whole = [records[n]["flux"] for n, c in counts.items() if c >= 0.9 * max(counts.values()) > 1]
    flux = max(whole, key=lambda values: values.mean(), default=None)
    return float(flux.std() / flux.mean()) if flux is not None and flux.mean() > 0 else 0.0
