import stat
import subprocess

import pytest

from fluxgauge.errors import InputError
from fluxgauge.site.keys import Keys
from fluxgauge.site.site_file import load_site
from support.sites import make_site


def test_init_writes_the_gauges_and_keeps_the_keys_apart(cli, tmp_path):
    result = cli("init", tmp_path, "--name", "tower", "--gauge", "g1,0042,923.73,0.5,1.5")
    site = load_site(tmp_path)
    gauge = site.gauge("g1")
    assert (gauge.serial, gauge.sensitivity, gauge.x, gauge.y) == ("0042", 923.73, 0.5, 1.5)
    assert (site.broker.host, site.broker.embedded) == ("127.0.0.1", True)
    master = (tmp_path / "site.keys").read_text().split('"')[1]
    assert master not in (tmp_path / "site.toml").read_text() + result.out + result.err
    assert stat.S_IMODE((tmp_path / "site.keys").stat().st_mode) == 0o600
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    assert subprocess.run(["git", "check-ignore", "-q", "site.keys"], cwd=tmp_path).returncode == 0


def test_init_overwrites_nothing(cli, tmp_path):
    cli("init", tmp_path)
    keys = (tmp_path / "site.keys").read_text()
    assert "exists already" in cli("init", tmp_path, ok=False).err
    (tmp_path / "site.toml").unlink()
    cli("init", tmp_path)
    assert (tmp_path / "site.keys").read_text() == keys


@pytest.mark.parametrize("gauge", ["a/b,1,900", "+,1,900", "../x,1,900", "g1,1,-5", "g1,1"])
def test_init_refuses_a_bad_gauge_and_writes_nothing(cli, tmp_path, gauge):
    assert gauge in cli("init", tmp_path, "--gauge", gauge, ok=False).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("sensitivity =", "sensitivty =", r"gauges\[1\].sensitivty: this key is not known"),
        ('id = "g2"', 'id = "G1"', 'two nodes have the id "g1"'),
        ("SN-g2", "SN-g1", "serial number"),
        ("record_seconds = 10.0", "record_seconds = 2.5", "multiple of sample_seconds"),
        ("version = 1", "version = 3", "newer fluxgauge"),
        ("[broker]", "[broker", r"not valid TOML.*line \d+"),
    ],
)
def test_a_mistake_in_the_site_file_is_named(tmp_path, old, new, named):
    path = make_site(tmp_path).folder / "site.toml"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=named):
        load_site(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_site_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    site, path = make_site(tmp_path), tmp_path / "site.toml"
    path.write_text("# W/m²\n" + path.read_text(), encoding, newline="\r\n")
    assert load_site(path).model_dump() == site.model_dump()


def test_each_node_has_its_own_key_and_a_lost_keys_file_is_named(tmp_path):
    site = make_site(tmp_path)
    assert Keys(site).signing_key("g1") != Keys(site).signing_key("g2")
    (tmp_path / "site.keys").unlink()
    with pytest.raises(InputError, match="keys file is missing"):
        Keys(site)
