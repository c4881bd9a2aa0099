"""Real Chromium, and a site whose live page it can open."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.servers import program

# Without these it looks for its maker's servers at each start.
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
DESKTOP, PHONE = {"width": 1366, "height": 900}, {"width": 375, "height": 740}


def charted(page, source="gauge g1", column="flux"):
    """What the strip chart holds."""
    script = "([n, c]) => [...(window.Bokeh?.documents[0]?.get_model_by_name(n)?.get(c) ?? [])]"
    return page.evaluate(script, [source, column])


@contextmanager
def chromium():
    others = filter(None, map(shutil.which, ("chromium-browser", "google-chrome")))
    path = os.environ.get("CHROMIUM") or next(others, None) or program("chromium")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()
