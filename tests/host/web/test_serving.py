"""Who may use the page, and that it never stands in the bridge's way."""

import socket
from contextlib import ExitStack

import pytest

from fluxgauge import instants
from fluxgauge.site.keys import secret
from fluxgauge.site.stores import open_store
from fluxgauge.web.alerts import Alerts
from fluxgauge.web.chart import Chart
from fluxgauge.web.guard import Guard
from fluxgauge.web.present import Watcher
from fluxgauge.web.routes import Sources, application
from support.beam_site import write
from support.ports import free_port
from support.servers import eventually
from support.sites import client, make_site, record, topic
from support.stack import Command


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path)


@pytest.fixture
def visitor(site):
    """Of a page that believes it listens on `host`. No socket is opened."""
    with open_store(site) as store:
        watcher = Watcher(site, store, Alerts(site, store))
        sources = Sources(site, store, watcher, Chart(site, store), lambda: None, lambda: False)
        yield lambda host="127.0.0.1": application(sources, Guard.of(site, host)).test_client()


def test_the_page_has_the_values_as_text_before_any_script_runs(site, visitor):
    write(site, [record(0, t=instants.now(), flux=4321.0, flux_u=86.0)])
    page = visitor().get("/")
    assert ">g1<" in page.text and ">4321<" in page.text and "± 86 W/m²" in page.text
    assert "script-src 'self'" in page.headers["Content-Security-Policy"]
    assert secret(site, "page_token") is None


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example:8780"},
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_web_site_can_neither_read_nor_mark(site, visitor, headers):
    assert visitor().get("/now", headers=headers).status_code == 403
    assert visitor().post("/run/start", json={"name": "x"}, headers=headers).status_code == 403
    assert visitor().get("/now").json["runs"] == []


def test_off_loopback_everything_needs_the_token(site, visitor):
    far = visitor("0.0.0.0")
    token = secret(site, "page_token")
    for path in ("/", "/now", "/chart?start=1&end=2", "/report?run=x", f"/?token={token}"):
        assert far.get(path).status_code == 401
    assert far.post("/run/start", json={"name": "x"}).status_code == 401
    assert far.post("/login", data={"token": token[:-1] + "é"}).status_code == 401
    assert far.get("/now", headers={"Authorization": f"Bearer {token}"}).status_code == 200
    cookie = far.post("/login", data={"token": token}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and token not in cookie
    assert far.get("/").status_code == 200
    assert far.get("/", headers={"Host": "other.example"}).status_code == 403


@pytest.mark.parametrize(
    ("path", "body", "code"),
    [
        ("/chart?start=x", None, 400),
        ("/chart?start=0&end=1780000000000", None, 400),
        ("/chart?start=1&end=2&gauge=g9", None, 400),
        ("/report?run=%3Cb%3E", None, 400),
        ("/run/start", [], 400),
        ("/run/start", {"name": 5}, 400),
        ("/run/start", {"name": "\ud800"}, 400),
        ("/run/start", {"name": "x" * 100_000}, 413),
        ("/run/stop", {}, 400),
    ],
)
def test_a_bad_request_gets_a_plain_refusal(visitor, path, body, code):
    answer = visitor().get(path) if body is None else visitor().post(path, json=body)
    assert (answer.status_code, answer.mimetype) == (code, "text/plain")


@pytest.mark.parametrize("days", [1, 30])
def test_thinning_keeps_the_peak_and_the_dip_and_shows_the_gap(site, visitor, days):
    end = instants.now()
    flux = {1000: 7000.0, 1001: -300.0}
    seqs = [n for n in range(8000) if not 3000 < n < 6000]
    write(site, (record(n, t=end - 10_000 * n, flux=flux.get(n, 500.0)) for n in seqs))
    line = visitor().get(f"/chart?start={end - days * instants.DAY_MS}&end={end}").json["lines"][0]
    assert set(line["flux"]) == {7000, -300, 500, None} and line["flux"].count(None) == 1
    assert len(line["flux"]) < 1500


def serve(stack, site, *options):
    command = Command(site.folder / "log", "serve", "--site", site.folder, *options)
    stack.callback(command.kill)
    return command


def test_a_busy_port_is_a_warning_and_the_bridge_goes_on(site):
    with ExitStack() as stack:
        taken = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        serving = serve(stack, site, "--page", taken.getsockname()[1])
        serving.says("Warning: there is no live page").says("Connected")
        with client(site) as nodes:
            eventually(lambda: nodes.send(topic("g1", "record"), record(0)) or nodes.receipted())
        assert serving.stop()["stored"] >= 1


def test_browsers_that_stall_delay_no_receipt_and_no_stop(site):
    port = free_port()
    with ExitStack() as stack:
        serving = serve(stack, site, "--page", port).says(f"http://127.0.0.1:{port}/")
        for request in (b"GET /bokeh.js HTTP/1.1\r\nHost: localhost\r\n\r\n", b"GET / HT") * 8:
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
        with client(site) as nodes:
            eventually(lambda: nodes.send(topic("g1", "record"), record(0)) or nodes.receipted())
        assert serving.stop()["stored"] >= 1 and "Traceback" not in serving.log.read_text()


def test_a_page_address_that_is_none_is_refused(site, cli):
    assert "HOST:PORT" in cli("serve", "--site", site.folder, "--page", "99999", ok=False).err
