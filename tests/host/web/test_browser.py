"""The live page in real Chromium, served beside a real bridge."""

import itertools
import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.web.server import LivePage
from support.beam_site import PLACES, POWER, beam_site, lit, write
from support.browser import DESKTOP, PHONE, charted, chromium
from support.marks import soak
from support.servers import eventually
from support.sites import client, topic

expect.set_options(timeout=60_000)  # it only ends a test that has failed


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def live(tmp_path, browser):
    site, seqs, complaints = beam_site(tmp_path), itertools.count(), []
    with ExitStack() as stack:
        bridge = stack.enter_context(fg.Bridge(site))
        served = stack.enter_context(LivePage(site, "0"))
        nodes = stack.enter_context(client(site, ()))
        bridge.connection.wait()
        for node in site.nodes:
            said = {"v": 1, "boot": 7, "link": 1, "t": instants.now(), "rev": 0}
            nodes.send(topic(node, "status"), said)

        def send(node, **changes):
            given = {"t": instants.now(), "period_ms": 60_000} | changes
            nodes.send(topic(node, "record"), lit(next(seqs), node, **given))

        def open_page(size):
            context = stack.enter_context(browser.new_context(viewport=size))
            context.set_default_timeout(60_000)
            context.on(
                "request", lambda r: r.url.startswith(served.url) or complaints.append(r.url)
            )
            page = context.new_page()
            page.on("pageerror", complaints.append)
            page.on("dialog", complaints.append)
            page.on("console", lambda m: "Security Policy" in m.text and complaints.append(m.text))
            page.goto(served.url)
            return page

        yield SimpleNamespace(
            site=site, send=send, open=open_page, nodes=nodes, served=served, bridge=bridge
        )
    assert complaints == []


def tile(page, gauge):
    return page.locator(f'[data-gauge="{gauge}"]')


@pytest.mark.parametrize("size", [soak(DESKTOP), PHONE], ids=["desktop", "phone"])
def test_values_and_the_beam_follow_the_records(live, size):
    page = live.open(size)
    expect(tile(page, "g1")).to_contain_text("no record yet")
    live.send("g1", flux=812.34, flux_u=7.5)
    expect(tile(page, "g1")).to_contain_text(re.compile(r"g1\s+812\.3 ± 7\.5 W/m²\s+live"))
    eventually(lambda: charted(page) == [812.34])
    for node in PLACES:
        live.send(node, t_water_in=330, t_water_out=330.5 if node == "g2" else None)
    expect(page.locator("#alerts")).to_contain_text("Cooling water too hot: g2.")
    expect(tile(page, "g8")).to_contain_text("live")
    assert float(page.inner_text("#beam").split()[0]) == pytest.approx(POWER / 1000, rel=0.03)
    live.send("g1", flux=None, flux_u=None, flags=16)
    expect(tile(page, "g1")).to_contain_text(re.compile(r"no value\s+gauge fault"))
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]


def test_a_silent_node_and_a_lost_bridge_look_stale(live):
    page = live.open(DESKTOP)
    for node in ("g1", "g2"):
        live.send(node)
    live.send("g3", period_ms=1000)  # and then nothing, though its connection stays
    expect(tile(page, "g2")).to_contain_text("live")
    live.nodes.send(topic("g2", "gone"), {"v": 1, "boot": 7, "link": 1})
    expect(page.locator("#alerts")).to_contain_text("Silent node: g2.")
    expect(page.locator('[data-node="g2"]')).to_contain_text("offline")
    for node in ("g2", "g3"):
        expect(tile(page, node)).to_contain_text("stale")
        expect(tile(page, node).locator(".value")).to_have_css(
            "text-decoration-line", "line-through"
        )
    expect(tile(page, "g1").locator(".value")).to_have_css("text-decoration-line", "none")
    live.served.__exit__()
    expect(page.locator("#lost")).to_contain_text("The bridge does not answer.")
    expect(tile(page, "g1").locator(".value")).to_have_css("text-decoration-line", "line-through")


@pytest.mark.parametrize("size", [DESKTOP, soak(PHONE)], ids=["desktop", "phone"])
def test_a_run_is_marked_and_its_report_opened(live, size):
    page, name = live.open(size), '<img src=x onerror=alert(1)> & "../%{x}#'
    page.fill("[name=name]", name)
    page.fill("[name=note]", "<b>wet</b>")
    page.click("text=Start run")
    expect(page.locator("#runs")).to_contain_text("going on")
    for node in PLACES:
        live.send(node)
    eventually(lambda: live.bridge.counters.stored == len(PLACES))
    page.click("text=Stop run")
    expect(page.locator("#toggle")).to_have_text("Start run")
    (run,) = fg.list_runs(live.site)
    assert (run.name, run.note) == (name, "<b>wet</b>") and run.end
    expect(page.locator("#runs")).to_contain_text("<b>wet</b>")
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]

    with page.expect_popup() as opened:
        page.click("#runs >> text=Report")
    report = opened.value
    expect(report.locator("h1")).to_have_text(name)
    power = re.search(r"Mean power\s+([\d.]+)", report.inner_text("body"))[1]
    assert float(power) == pytest.approx(POWER / 1000, rel=0.03)
    report.wait_for_load_state()
    assert (
        report.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    )

    page.bring_to_front()
    page.fill("[name=name]", name)
    page.click("text=Start run")
    expect(page.locator("#refused")).to_contain_text("is taken")


def test_the_chart_zooms_from_the_season_to_one_record(live):
    start = instants.now() - 40 * instants.DAY_MS
    flux = [9876.5 if n == 4321 else 100.0 for n in range(8640)]
    write(live.site, (lit(n, "g1", t=start + 10_000 * n, flux=q) for n, q in enumerate(flux)))
    fg.add_run(live.site, "<i>x</i> $$5$$", start, start + instants.DAY_MS)
    live.send("g2")
    page = live.open(DESKTOP)
    page.click("text=Season")
    eventually(lambda: 9876.5 in charted(page))
    assert len(charted(page)) < 50
    for _ in range(4):
        span = page.get_attribute("#chart", "data-span")
        view = "Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name('chart'))"
        x = page.evaluate(f"time => {view}.frame.x_scale.compute(time)", start + 43_210_000)
        box = page.locator("#chart").bounding_box()
        page.mouse.move(box["x"] + x - 40, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + x + 40, box["y"] + 100, steps=4)
        page.mouse.up()
        expect(page.locator("#chart")).not_to_have_attribute("data-span", span)
    assert charted(page).count(9876.5) == 1
    assert len(charted(page)) == pytest.approx(
        int(page.get_attribute("#chart", "data-span")) / 1e4, abs=2
    )
    assert charted(page, "runs", "label") == ["<i>x</i> $$5$$"]  # drawn on a canvas, as plain text
