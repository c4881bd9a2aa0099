"""What `provision` writes for Compose and systemd, read back. Neither runs here."""

import configparser
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import yaml

from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.site_file import load_site
from support.stack import Stack, read_environment

GAUGES = [Gauge(id="g1", serial="1", sensitivity=900)]


@pytest.fixture
def plant(tmp_path, cli):
    folder = tmp_path / "100% sun"
    cli("init", folder, "--name", "field", "--plant", "--gauge", "g1,12345,923.73,0.5,0.5")
    cli("provision", "--site", folder)
    return folder / "plant"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_compose_pins_its_images_listens_on_loopback_and_mounts_what_exists(plant):
    services = yaml.safe_load((plant / "compose.yaml").read_text())["services"]
    assert services.keys() == {"mosquitto", "influxdb", "bridge", "grafana"}
    for service in services.values():
        assert re.search(r":\d+\.\d+\.\d+$", service.get("image", "")) or service["build"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for mount in service["volumes"]:
            source = mount["source"] if isinstance(mount, dict) else mount.split(":")[0]
            assert "/" not in source or (plant / source).exists()
        assert (plant / service.get("env_file", ".")).exists()


def test_secrets_are_only_in_files_that_their_owner_alone_can_read(plant):
    keys = tomllib.loads((plant.parent / "site.keys").read_text())
    secrets = [value.encode() for value in keys.values() if isinstance(value, str)]
    holders = [path for path, text in files(plant).items() if any(s in text for s in secrets)]
    assert {path.name for path in holders} == {"influxdb.env", "grafana.env", "site.keys"}
    assert all(path.stat().st_mode & 0o077 == 0 for path in holders)


def test_provisioning_again_keeps_secrets_and_certificates(plant, cli):
    def kept():
        suffixes = {".keys", ".env", ".pem", ".key"}
        return {path: text for path, text in files(plant.parent).items() if path.suffix in suffixes}

    before = kept()
    cli("provision", "--site", plant.parent)
    assert kept() == before


def test_grafanas_files_get_their_variables_from_its_environment(plant):
    (source,) = (plant / "grafana" / "datasources").iterdir()
    used = set(re.findall(r"\$(\w+)", source.read_text()))
    assert len(used) == 2 and used <= read_environment(plant / "grafana.env").keys()


def test_the_bridges_image_has_its_code_and_its_site(plant):
    site = load_site(plant / "bridge" / "site")
    assert (site.broker.host, site.store.url) == ("mosquitto", "http://influxdb:8086")
    lib = plant / "bridge" / "image" / "lib"
    script = "import fluxgauge.cli, fluxgauge.bridge.service as bridge; print(bridge.__file__)"
    found = subprocess.check_output(
        [sys.executable, "-Bc", script], env=os.environ | {"PYTHONPATH": str(lib)}, text=True
    )
    assert found.startswith(str(lib))
    assert all("==" in line for line in (lib.parent / "requirements.txt").read_text().split())


def test_the_bridges_unit_names_the_site_as_systemd_reads_it(plant):
    unit = configparser.ConfigParser()  # which, like systemd, reads %% as %
    unit.read(plant / "systemd" / "fluxgauge-field-bridge.service")
    *command, site = shlex.split(unit["Service"]["ExecStart"])
    assert command == [sys.executable, "-m", "fluxgauge", "serve", "--site"]
    assert site == str(plant.parent / "site.toml")


def values_after_a_torn_log(influx, database):
    for value in (1, 2):
        assert influx.request("POST", f"/write?db={database}", f"m v={value} {value}")[0] == 204
        influx.kill()
        if value == 1:
            with open(max((influx.folder / "wal").rglob("*.wal")), "ab") as log:
                log.write(b"\x01\x00\x00\x01\x00 half an entry")
        influx.start()
    return [row[1] for row in influx.query("SELECT v FROM m", database)[0]["values"]]


def test_influxdb_keeps_what_it_acknowledges_after_its_log_was_torn(tmp_path):
    with Stack(tmp_path, GAUGES) as stack:
        assert values_after_a_torn_log(stack.influx, stack.site.database) == [1, 2]
