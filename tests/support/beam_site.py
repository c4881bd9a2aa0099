"""A site whose gauges stand under a Gaussian beam with a known power."""

import math

from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.campaigns import SENSITIVITY
from support.sites import make_site, record

_RINGS = [
    (0.3, 0),
    (0, 0.3),
    (-0.3, 0),
    (0, -0.3),
    (0.5, 0.5),
    (-0.5, 0.5),
    (-0.5, -0.5),
    (0.5, -0.5),
]
PLACES = {f"g{n}": (1 + x, 1 + y) for n, (x, y) in enumerate(_RINGS, 1)}
PEAK, SIGMA, CENTRE = 10_000, 0.28, (1.04, 0.97)
POWER = 2 * math.pi * SIGMA**2 * PEAK


def beam_site(folder, broker=None, **sections):
    folder.mkdir(exist_ok=True)
    target = "[target]\nwidth_m = 2\nheight_m = 2\n[aperture]\ndiameter_m = 1\n"
    (folder / "target.toml").write_text(target)
    gauges = [
        Gauge(id=name, serial=f"SN-{name}", sensitivity=SENSITIVITY, x=x, y=y)
        for name, (x, y) in PLACES.items()
    ]
    return make_site(folder, broker, gauges, target="target.toml", **sections)


def lit(seq, node, strength=1.0, daylight=0.0, centre=CENTRE, **changes):
    """A record whose uncertainty is 2%."""
    distance = math.dist(PLACES[node], centre)
    flux = daylight + strength * PEAK * math.exp(-(distance**2) / (2 * SIGMA**2))
    return record(seq, node, **{"flux": flux, "flux_u": 0.02 * flux + 1, "flags": 0} | changes)


def write(site, records, table=schema.GAUGE):
    with open_store(site) as store:
        assert store.write(table, list(records)) == {}
