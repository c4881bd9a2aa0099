import pandas as pd

from fluxgauge.nodes.push import push
from fluxgauge.site.site_file import load_site
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.influx import Influx
from support.sites import make_site, record, stored


def test_a_sites_sqlite_history_moves_into_influxdb_whole(tmp_path, cli):
    site = make_site(tmp_path)
    push(site, "g1", campaigns.calibration(), force=True, wait=0)
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n, wind=n or None, rev=1) for n in range(60)])
    before = stored(site)
    with Influx(tmp_path / "influx") as influx:
        text = (tmp_path / "site.toml").read_text()
        store = f'kind = "influxdb"\nurl = "{influx.url}"'
        (tmp_path / "site.toml").write_text(text.replace('kind = "sqlite"', store))
        for _ in range(2):
            assert cli("store", "copy", "--site", tmp_path, "--json").json["stored"]["gauge"] == 60
        pd.testing.assert_frame_equal(stored(load_site(tmp_path)), before)
        influx.query("DROP MEASUREMENT summary", site.database)
        assert cli("store", "summarize", "--site", tmp_path, "--json").json == {"records": 60}
        assert influx.query("SELECT sum(n) FROM summary", site.database)[0]["values"][0][1] == 60
