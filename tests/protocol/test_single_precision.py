"""A board computes in float32. numpy's float32 scalars round each operation as it does."""

import json

import numpy as np
import pytest

from fluxgauge_protocol import correction, records
from support.campaigns import PAPER, eq9

F = np.float32
MODEL = {
    "equation": "eq9",
    "coefficients": PAPER,
    "covariance": np.diag([1e-6, 1e-2, 1e-3, 1e-19]).tolist(),
    "u_fixed": 2.0,
    "u_relative": 0.011,
}


def single(value):
    return [single(part) for part in value] if isinstance(value, list) else F(value)


ADDED = (-19.0, -3.3, 9600.0)
VARIANCES = (1e-6, 1e-2, 1e-3, 1e-19, 0.5, 0.02, 2500.0)
EXTENDED = MODEL | {
    "coefficients": PAPER + ADDED,
    "covariance": [[0] * n + [v] for n, v in enumerate(VARIANCES)],
}


@pytest.mark.parametrize("extended", [None, EXTENDED])
def test_node_and_host_agree_from_darkness_to_150_kw(extended):
    random = np.random.default_rng(0)
    host, node = (correction.Model(MODEL | {"extended": extended}) for _ in range(2))
    for name in ("coefficients", "covariance", "u_fixed", "u_relative"):
        setattr(node, name, single(getattr(node, name)))
    for level in np.concatenate([random.uniform(-200, 1000, 3000), np.geomspace(1, 150e3, 3000)]):
        water, sensitivity = random.uniform(275, 340), round(random.uniform(100, 5000), 2)
        felt = {
            "gauge_mv": level / sensitivity,
            "t_water_in": water,
            "t_water_out": water + random.uniform(0, 3),
            "t_air": random.uniform(260, 325),
            "wind": random.uniform(0, 20),
            "water_rate": random.uniform(-0.003, 0.003),
            "t_sky": random.uniform(220, 310),
        }
        used = {name: F(records.as_sent(name, F(value))) for name, value in felt.items()}
        used["gauge_flux"] = used["gauge_mv"] * F(sensitivity)
        flux, flux_u, _ = correction.correct(node, used)
        assert flux.dtype == F

        head = dict.fromkeys(("boot", "seq", "t", "period_ms", "n", "flags", "rev"), 1)
        head |= {"role": "gauge", "node": "g1", "serial": "1", "sensitivity": F(sensitivity)}
        sent = json.loads(records.encode_record(head | used | {"flux": flux, "flux_u": flux_u}))
        sent["gauge_flux"] = sent["gauge_mv"] * sent["sensitivity"]
        again, again_u, _ = correction.correct(host, sent)
        water = (sent["t_water_in"] + sent["t_water_out"]) / 2
        paper = eq9(PAPER, sent["gauge_flux"], water, sent["t_air"], sent["wind"], sent["t_sky"])
        paper += np.dot(ADDED, [1, sent["wind"], sent["water_rate"]]) if extended else 0
        assert abs(again - paper) < 1e-8
        assert abs(sent["flux"] - again) <= max(0.01, 1e-6 * abs(again)), sent
        assert abs(sent["flux_u"] - again_u) <= 0.01
