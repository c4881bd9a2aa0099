"""The live page in Chromium, on 90 days of eight gauges' 10 s records in SQLite."""

import re
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd

from benchmarks import load
from benchmarks.measuring import judge
from fluxgauge import instants
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.beam_site import PLACES, beam_site, lit
from support.browser import DESKTOP, charted, chromium
from support.servers import Mosquitto
from support.stack import Command

DAYS, BACKLOG, SPIKE = 90, 160_000, 54_321.0


def fill(site):
    seqs = np.arange(DAYS * 8640)
    flux = 900 * np.sin(2 * np.pi * seqs / 8640).clip(0) + np.random.default_rng(0).random(
        len(seqs)
    )
    flux[len(seqs) // 3] = SPIKE
    times = instants.now() - 10_000 * seqs[::-1]
    with open_store(site) as store:
        for node in PLACES:
            rows = lit(0, node, rev=1) | {"seq": seqs, "t": times, "flux": flux}
            store.write_frame(schema.GAUGE, pd.DataFrame(rows))


def season(browser, url):
    """From an empty cache to the drawn season."""
    with browser.new_context(viewport=DESKTOP) as context:
        page, start = context.new_page(), time.perf_counter()
        page.goto(url, wait_until="domcontentloaded")
        page.click("text=Season")
        page.wait_for_selector(f'#chart[data-span="{120 * instants.DAY_MS}"]')
        seconds = time.perf_counter() - start
        assert SPIKE in charted(page)
    return seconds


def delay(page, link, n):
    time.sleep(0.13 * (n % 5))
    start = time.perf_counter()
    for node in PLACES:
        changes = {"flux": 5000 + n} if node == "g1" else {}
        link.sendall(load.packet(lit(n, node, boot=8, t=instants.now(), **changes)))
    page.wait_for_selector(f'[data-gauge="g1"] .flux:text-is("{5000 + n}")')
    return time.perf_counter() - start


def rate(site, link, turn):
    """Of a backlog, from its first record to its last receipt."""
    start = instants.now() - (DAYS + 10 * turn) * instants.DAY_MS
    records = (
        load.varied(n, node, boot=10 + turn, t=start + 1000 * n)
        for n in range(BACKLOG // 8)
        for node in PLACES
    )
    packets, heard = b"".join(map(load.packet, records)), b""
    with load.connect(site.broker.port, "g8") as receipts:
        began = time.perf_counter()
        link.sendall(packets)
        while b",%d]" % (BACKLOG // 8 - 1) not in heard:
            heard = heard[-100:] + receipts.recv(1 << 16)
        return BACKLOG / (time.perf_counter() - began)


def main(folder):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker", "max_queued_messages 1000000"))
        fill(site := beam_site(folder / "site", broker))
        browser = stack.enter_context(chromium())
        serving = Command(folder / "log", "serve", "--site", site.folder, "--page", 0)
        stack.callback(serving.kill)
        url = re.search(r"http\S+", serving.says("The live page").log.read_text())[0]
        print(f"  the season, at once after `serve` starts: {season(browser, url):.1f} s")
        time.sleep(10)
        seasons = [season(browser, url) for _ in range(3)]
        link = stack.enter_context(load.connect(broker.port))
        page = browser.new_page(viewport=DESKTOP)
        page.goto(url)
        delays = [delay(page, link, n) for n in range(20)]
        judge("seconds to open the season", min(seasons), at_most=2)
        judge("seconds from a record to the page, the worst of 20", max(delays), at_most=2)

        # Without a target, so that no beams are being fitted to the backlog between the turns.
        serving.stop()
        path = site.folder / "site.toml"
        path.write_text(re.sub(r"(?m)^target = .*\n", "", path.read_text()))
        serving = Command(folder / "log", "serve", "--site", site.folder, "--page", 0)
        stack.callback(serving.kill)
        url = re.search(r"http\S+", serving.says("The live page").log.read_text())[0]
        rates = {"about:blank": [], url: []}
        # The rate wanders by more than the page costs, so neighbouring turns are compared.
        for turn, shown in enumerate(["about:blank", url, url, "about:blank"] * 6):
            if shown != page.url:
                page.goto(shown)
            time.sleep(8 if turn < 2 else 3)
            rates[shown].append(rate(site, link, turn))
        closed, watched = map(np.array, rates.values())
        print(f"  records a second with no page open: {closed.min():.0f} to {closed.max():.0f}")
        judge("the bridge's rate with a page open", np.median(watched / closed), at_least=0.9)
