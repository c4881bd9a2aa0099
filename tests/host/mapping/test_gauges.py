import csv

import numpy as np
import pytest

from fluxgauge import instants
from fluxgauge.errors import InputError
from fluxgauge.mapping import Reading, Target, map_gauges
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import beams
from support.sites import T0, make_site, record

TARGET = Target(width_m=4.8, height_m=4.8, points=beams.GAUGES)


def round_beam(x, y, watts=1e5, centre=(2.5, 2.3)):
    return watts / (2 * np.pi * 0.36) * beams.gaussian(x, y, centre, 0.6)


def read(flux):
    return {name: Reading(flux(x, y), 0.01 * flux(x, y)) for name, (x, y) in beams.GAUGES.items()}


def test_a_gaussian_beam_is_found_again():
    found = map_gauges(read(round_beam), TARGET)
    assert found.map.power_w == pytest.approx(1e5, rel=0.02)
    assert found.map.beam.centroid_m == pytest.approx((2.5, 2.3), abs=0.01)
    assert found.map.power_u_w > 0.02 * 1e5, "eight points cannot show more than that"


@pytest.mark.slow
def test_the_interval_holds_the_truth_as_often_as_it_says():
    trials = []
    for random in map(np.random.default_rng, range(100)):
        spot = beams.field_of_heliostats(random)
        readings = read(lambda x, y, s=spot: 5e4 * s(x / 4.8, y / 4.8))
        readings = {
            n: Reading(random.normal(r.flux, r.flux_u), r.flux_u) for n, r in readings.items()
        }
        true = 5e4 * spot(*beams.cells(1, 1, 100, 100)).mean() * 4.8**2
        trials.append((map_gauges(readings, TARGET).map, true))
    beams.check_coverage(trials)


@pytest.mark.parametrize(
    ("flux", "said"),
    [
        (lambda x, y: 900.0, "nearly the same"),
        (lambda x, y: round_beam(x, y, centre=(3.7, 2.4)), "extrapolation"),
        (lambda x, y: round_beam(x, y) * (0.2 if (x, y) == beams.GAUGES["HFS1"] else 1), "faulty"),
    ],
)
def test_a_doubtful_fit_says_why(flux, said):
    assert any(said in text for text in map_gauges(read(flux), TARGET).warnings)


def test_gauges_in_a_line_give_no_map():
    line = {name: read(round_beam)[name] for name in ("HFS1", "HFS3", "HFS5", "HFS7")}
    with pytest.raises(InputError, match="not in a line"):
        map_gauges(line, TARGET)


def test_the_store_gives_the_beam_at_a_time_and_through_a_span(tmp_path, cli):
    gauges = [
        Gauge(id=n, serial=n, sensitivity=900, x=x, y=y) for n, (x, y) in beams.GAUGES.items()
    ]
    with open_store(make_site(tmp_path, gauges=gauges)) as store:
        rows = [
            record(seq, g.id, rev=1, flags=0, flux=round_beam(g.x, g.y, 1e5 if seq < 12 else 2e5))
            for g in gauges
            for seq in range(24)
        ]
        store.write(schema.GAUGE, rows)
    (tmp_path / "t.toml").write_text("[target]\nwidth_m = 4.8\nheight_m = 4.8\n")
    command = "map", "gauges", "--target", tmp_path / "t.toml", "--site", tmp_path, "--json"
    assert cli(*command).json["power_w"] == pytest.approx(2e5, rel=0.02)
    early = cli(*command, "--at", instants.iso(T0 + 60_000)).json
    assert early["power_w"] == pytest.approx(1e5, rel=0.02)
    cli(*command, "--since", instants.iso(T0), "--series", tmp_path / "beam.csv")
    with open(tmp_path / "beam.csv") as file:
        powers = [float(row["power_w"]) for row in csv.DictReader(file)]
    assert powers == pytest.approx([1e5, 1e5, 2e5, 2e5], rel=0.02)
    assert "no flux at that time" in cli(*command, "--at", "2020-01-01", ok=False).err
