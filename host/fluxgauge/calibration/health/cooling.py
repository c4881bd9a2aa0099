"""Whether the cooling water flows, from how much warmer the outlet is than the inlet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...instants import MINUTE_MS
from ..stats.solver import Floats
from .stillness import Times

MEMORY_MS = 5 * MINUTE_MS  # for which a beam, or a change at the inlet, still shows at the outlet
_MOST_RISE_K = 40.0  # with more, the water is near boiling whatever the flux


@dataclass(frozen=True)
class Cooling:
    """What outlet less inlet may be while the water flows.

    The defaults are for a gauge of which nothing is known. They allow for two thermocouples of
    class 2, and for a 50 mm gauge at 0.15 l/min.
    """

    dark_k: float = 0.0  # with no flux, which is the thermocouples' error
    tolerance_k: float = 3.0
    rise_k_m2_w: float = 2e-4  # the most for each W/m²

    @classmethod
    def fitted(cls, dark_k: float, rise_k_m2_w: float, tolerance_k: float) -> "Cooling":
        """Returns the limits for a gauge whose usual rise is known. Half its flow still passes.

        Sunlight is too weak to show a small rise for each W/m², so that can only raise the default.
        """
        return cls(dark_k, tolerance_k, max(2 * rise_k_m2_w, cls.rise_k_m2_w))


def excess_rise(
    times: Times, gauge_flux: Floats, inlet: Floats, outlet: Floats, cooling: Cooling
) -> Floats:
    """Returns outlet less inlet [K] where flowing water cannot explain it, and zero elsewhere.

    A row with no signal is not judged, since a beam may be what heats its water.
    """
    rise = outlet - inlet - cooling.dark_k
    if not (np.abs(rise) > cooling.tolerance_k).any():
        return np.zeros(len(times))
    table = pd.DataFrame({"flux": gauge_flux, "inlet": inlet}, times.astype("datetime64[ms]"))
    recent = table.rolling(f"{MEMORY_MS}ms")
    most, least = recent.max(), recent.min()
    slack = cooling.tolerance_k + (most["inlet"] - least["inlet"]).to_numpy()
    heating = (cooling.rise_k_m2_w * most["flux"].to_numpy()).clip(0, _MOST_RISE_K)
    losing = (cooling.rise_k_m2_w * least["flux"].fillna(0).to_numpy()).clip(max=0)
    unexplained = ((rise > slack + heating) & ~np.isnan(gauge_flux)) | (rise < losing - slack)
    return np.where(unexplained, rise, 0.0)
