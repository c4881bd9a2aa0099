"""Whether a gauge still agrees with its calibration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from .alignment import milliseconds
from .apply import correct
from .means import DAY_MS, HOUR_MS, period_ends, solar_midnight_ms
from .preparation import MEAN_MS
from .result import Calibration
from .series import Series

OFFSET_LIMIT = 10.0  # W/m²
GAIN_LIMIT = 0.02
_NIGHT_HALF_WIDTH_MS = 2.5 * HOUR_MS
_DARK = 10.0  # W/m², by the reference
_BRIGHT = 300.0
_BEAM_ON = 1.3  # a gauge that reads this many times the reference is under a mirror
_FEWEST_MEANS = 6
_FALLBACKS = flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT


@dataclass(frozen=True)
class Drift:
    state: str  # "ok", "refit" or "unknown"
    reason: str
    nights: int = 0
    night_offset: float | None = None  # W/m², where the truth is zero
    days: int = 0
    gain_error: float | None = None  # a fraction of the reference


def _median_of_days(values: "pd.Series[float]", day: np.ndarray) -> tuple[int, float | None]:
    """One figure for each day and then their median, so that dew or a shadow decides nothing."""
    days = values.groupby(day).agg(["median", "count"])
    medians = days["median"][days["count"] >= _FEWEST_MEANS]
    return len(medians), float(medians.median()) if len(medians) else None


def assess(
    series: Series,
    calibration: Calibration,
    *,
    use_reference: bool = True,
    offset_limit: float = OFFSET_LIMIT,
    gain_limit: float = GAIN_LIMIT,
) -> Drift:
    """Nights test the offset and the loss terms. Only a reference can test the coating."""
    corrected = correct(series, calibration)
    sound = (corrected["flags"].to_numpy() & _FALLBACKS == 0) & corrected["flux"].notna().to_numpy()
    sound &= series.sky_estimated() == calibration.sky_estimated
    if not sound.any():
        return Drift("unknown", "no record has all its inputs")
    rows = pd.DataFrame(
        {"flux": corrected["flux"].to_numpy(), "reference": series.values("reference")}
    )
    table = (
        rows[sound]
        .groupby(period_ends(pd.Index(milliseconds(corrected.index)[sound]), MEAN_MS))
        .mean()
    )
    times, flux, reference = table.index.to_numpy(), table["flux"], table["reference"]

    known = reference.notna().mean() > 0.5
    light = (reference if known else flux).to_numpy()
    midnight = solar_midnight_ms(times, light)
    from_midnight = (times - midnight + DAY_MS / 2) % DAY_MS - DAY_MS / 2
    night = (np.abs(from_midnight) < _NIGHT_HALF_WIDTH_MS) & ~(reference > _DARK).to_numpy()
    if np.nanmax(light) - np.nanmin(light) < _BRIGHT / 2:
        # With no daylight to place the night by, only the reference can vouch for darkness.
        night = (reference < _DARK).to_numpy()
    nights, offset = _median_of_days(flux[night], (times[night] - midnight + DAY_MS / 2) // DAY_MS)

    sunny = ((reference > _BRIGHT) & (flux < _BEAM_ON * reference)).to_numpy() & use_reference
    days, gain = _median_of_days((flux / reference - 1)[sunny], (times[sunny] - midnight) // DAY_MS)

    # A calibration with no pyrgeometer or anemometer scatters more, without having drifted.
    offset_limit = max(offset_limit, 2 * calibration.u_fixed / np.sqrt(max(nights, 1)))
    faults = []
    if offset is not None and abs(offset) > offset_limit:
        faults.append(f"reads {offset:+.1f} W/m² at night")
    if gain is not None and abs(gain) > gain_limit:
        faults.append(f"reads {gain:+.1%} against the reference")
    if faults:
        state, reason = "refit", " and ".join(faults)
    elif offset is None and gain is None:
        state, reason = "unknown", "no night and no sunshine to judge by"
    else:
        state, reason = "ok", "within limits" + ("; coating not tested" if gain is None else "")
    return Drift(state, reason, nights, offset, days, gain)
