"""The compiled firmware in a heap of 192 KiB, which also holds the chip models."""

import json
import ssl

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes.board_settings import node_setup
from fluxgauge.nodes.push import push
from support import campaigns, certificates, interpreter
from support.ports import free_port
from support.servers import Mosquitto
from support.sites import T0, make_site, stored


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return interpreter.compiled_library(tmp_path_factory.mktemp("compiled"))


def run_flat(compiled, site, function, count, **broker):
    settings = node_setup(site, "g1").settings | {"sample_ms": 100, "record_ms": 100}
    settings["broker"] |= broker
    (site.folder / "settings.json").write_text(json.dumps(settings))
    result = interpreter.call(compiled, site.folder, "endurance", function, T0, count, heap="192K")
    heap, sockets = zip(*result["marks"], strict=True)
    print("heap in use:", heap)
    # The least of several, since a mark can fall while a buffer is in use.
    assert min(heap[-4:]) - min(heap[:4]) < 2048
    assert min(sockets[-4:]) == min(sockets[:4])
    return result


@pytest.mark.parametrize("count", [800, pytest.param(70_000, marks=pytest.mark.slow)])
def test_publishing_leaves_the_heap_flat(compiled, tmp_path, count):
    with Mosquitto(tmp_path / "broker") as broker:
        site = make_site(tmp_path, broker)
        push(site, "g1", campaigns.calibration(), force=True, wait=0)
        with Bridge(site) as bridge:
            bridge.connection.wait()
            made = run_flat(compiled, site, "publishes", count)["made"]
    assert len(stored(site)) == made >= count


@pytest.mark.parametrize("tls_name", [None, "broker.test"])
def test_a_thousand_refused_connects_leak_no_memory_and_no_socket(compiled, tmp_path, tls_name):
    authority = certificates.issue(tmp_path / "tls", "broker.test")[0]
    (tmp_path / "ca.der").write_bytes(ssl.PEM_cert_to_DER_cert(authority.read_text()))
    run_flat(
        compiled, make_site(tmp_path), "refused_connects", 1000, port=free_port(), tls_name=tls_name
    )
