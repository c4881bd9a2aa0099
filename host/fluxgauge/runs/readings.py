"""What each gauge read in a run."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fluxgauge_protocol import flags

from .. import instants
from ..calibration.health import checks
from ..measurement.beam import counting
from ..measurement.chain import Chain, Span
from ..measurement.columns import taken
from ..measurement.results import RECORDED
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..store.base import Columns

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
    sha256: str  # of the records' times and values, as they were stored
    checks: dict[str, int] = field(default_factory=dict)  # the number of records that failed each
    sensitivities: tuple[float, ...] = ()  # the factory constants that were used [W/m² per mV]
    place_m: tuple[float, float] | None = None


def _gaps(rows: Columns, start: int, end: int) -> list[Span]:
    """The spans with no flux that are longer than most of a record."""
    ends, periods = rows["t"], rows["period_ms"]
    if not len(ends):
        return [(start, end)]
    opens, closes = np.r_[start, ends], np.r_[ends - periods, end]
    # A run ends within a record, so up to one period is missing at its end.
    wide = closes - opens > np.r_[0.75 * periods, periods[-1] - 1]
    return list(zip(map(int, opens[wide]), map(int, closes[wide]), strict=True))


def _revisions(chain: Chain, gauge: Gauge, rows: Columns) -> tuple[dict[str, object], ...]:
    found, registry = [], Registry(chain.setups.site)
    for rev, count in zip(
        *(part.tolist() for part in np.unique(rows["rev"], return_counts=True)), strict=True
    ):
        entry: dict[str, object] = {"rev": rev, "records": count, "verdict": None, "period": None}
        if node := next(
            (n for n in (gauge.id, *gauge.formerly) if rev in registry.numbers(n)), None
        ):
            calibration = registry.revision(node, rev).calibration
            entry |= {"verdict": calibration.verdict, "period": calibration.period}
        found.append(entry)
    return tuple(found)


def _counts(bits: np.ndarray, names: Callable[[int], list[str]]) -> dict[str, int]:
    counts = {1 << bit: int(np.count_nonzero(bits >> bit & 1)) for bit in range(30)}
    return {names(bit)[0]: count for bit, count in counts.items() if count}


def _digest(rows: Columns) -> str:
    """Of the records as they were stored, so that no later calibration changes it."""
    values = np.column_stack(
        [rows["t"], *(rows[RECORDED + n] for n in ("flux", "flux_u", "flags"))]
    )
    return hashlib.sha256(np.nan_to_num(values.astype("<f8"), nan=np.inf).tobytes()).hexdigest()


def figures(
    chain: Chain, gauge: Gauge, touching: Columns, span: Span, dni: float, swing: float
) -> GaugeFigures:
    """Returns a gauge's figures, from its results that touch the span.

    `swing` is how much the other gauges varied, which bounds what this one's gaps may hide.
    Records share their calibration's error, so the mean is given the mean of their uncertainties.
    """
    rows, counted = (
        taken(touching, touching["t"] <= span[1]),
        taken(touching, counting(touching, span)),
    )
    gaps = _gaps(taken(touching, ~np.isnan(touching["flux"])), *span)
    coverage = 1 - sum(end - start for start, end in gaps) / (span[1] - span[0])
    known = taken(counted, ~np.isnan(counted["flux"]))
    flux, flux_u, weights = (known[name] for name in ("flux", "flux_u", "period_ms"))
    mean = u = spread = peak = peak_u = least = math.nan
    peak_time = None
    if len(flux):
        mean = float(np.average(flux, weights=weights))
        spread = math.sqrt(np.average((flux - mean) ** 2, weights=weights))
        stated = np.isfinite(flux_u)
        u = float(np.average(flux_u[stated], weights=weights[stated])) if stated.any() else math.nan
        outside = max(weights.sum() / (span[1] - span[0]) - 1, 0)  # as a share of the run
        u = math.hypot(u, (1 - coverage) * max(spread, swing * abs(mean)), outside * mean / 2)
        top = int(flux.argmax())
        peak, peak_u, least = float(flux[top]), float(flux_u[top]), float(flux.min())
        peak_time = instants.iso(int(known["t"][top]))
    return GaugeFigures(
        flux=mean,
        flux_u=u,
        peak=peak,
        peak_u=peak_u,
        peak_time=peak_time,
        minimum=least,
        variation=spread / mean if mean > 2 * np.nan_to_num(u) else math.nan,
        concentration=mean / dni if dni > 0 else math.nan,
        records=len(rows["t"]),
        coverage=coverage,
        gaps=tuple((instants.iso(start), instants.iso(end)) for start, end in gaps[:_MOST_GAPS]),
        flags=_counts(rows["flags"], flags.names),
        serials=tuple(str(serial) for serial in dict.fromkeys(rows["serial"]) if serial),
        revisions=_revisions(chain, gauge, rows),
        sha256=_digest(rows),
        checks=_counts(rows["checks"], checks.names),
        sensitivities=tuple(dict.fromkeys(rows["sensitivity"].tolist())),
    )
