"""Draws the four dashboards from the demo's records, with Grafana's components from npm.

These are not pictures from a Grafana server: `answers.js` stands in for its reading of InfluxDB's
answers, and the state timelines and the XY chart are not on npm.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from fluxgauge import instants
from fluxgauge.plant.grafana_content import GrafanaContent
from fluxgauge.simulator import demo_site
from fluxgauge.simulator.demo import run_demo
from fluxgauge.simulator.weather import generated
from support import queries
from support.browser import chromium
from support.servers import eventually
from support.stack import Stack

HERE = Path(__file__).parent
INTERVALS_S = (10, 20, 30, 60, 120, 300, 600, 900, 1800)
WIDTH = 1600


def milliseconds(length):
    return instants.now() - instants.parse(length)


def answered(board, stack, now):
    nodes = ["g1"] if board["title"] == "Gauge" else None
    for panel in board["panels"]:
        length = milliseconds(panel.get("timeFrom") or board["time"]["from"].removeprefix("now-"))
        wanted = length / (WIDTH * panel["gridPos"]["w"] / 24)
        wanted = max(wanted, milliseconds(panel.get("interval", "0s")) - 100)
        interval = next((s for s in INTERVALS_S if 1000 * s >= wanted), INTERVALS_S[-1])
        panel["span"] = span = now - length, now
        for target in panel["targets"]:
            text = queries.expand(target["query"], *span, f"{interval}s", nodes)
            target["series"] = stack.read(text)
    return board


def boards():
    with tempfile.TemporaryDirectory() as name:
        demo_site.write_target(folder := Path(name))
        gauges, target = demo_site.simulated_gauges(), demo_site.TARGET_FILE
        with Stack(folder, gauges, target=target) as stack:
            run_demo(stack.site, generated(6))
            began = instants.now()
            stack.run("live", "demo", "--live").says("Running in real time")
            eventually(lambda: stack.table("position")["time"].max() > began + 65_000, 180)
            now = instants.now()
            return [answered(b, stack, now) for b in GrafanaContent(stack.site).dashboards()]


def main(folder):
    if not shutil.which("npm"):
        sys.exit("This needs npm, for Grafana's components.")
    shutil.copytree(HERE, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py*"))
    quiet = ["--no-audit", "--no-fund", "--no-package-lock", "--loglevel", "error"]
    subprocess.run(["npm", "install", "--legacy-peer-deps", *quiet], cwd=folder, check=True)
    bundle = ["draw.jsx", "--bundle", "--outfile=bundle.js", "--log-level=error"]
    bundle += ["--loader:.ttf=empty", "--alias:react-custom-scrollbars-2=./scrollbars.js"]
    subprocess.run(["npx", "esbuild", *bundle], cwd=folder, check=True)
    drawn, errors = boards(), []
    with chromium() as browser:
        for board in drawn:
            page = browser.new_page(viewport={"width": WIDTH, "height": 600})
            page.on("pageerror", lambda error: errors.append(error.stack))
            page.goto((folder / "index.html").as_uri())
            page.evaluate("board => window.draw(board)", board)
            page.wait_for_timeout(1500)
            page.screenshot(path=(path := folder / f"{board['title'].lower()}.png"), full_page=True)
            print(path)
    if errors:
        sys.exit(errors[0])


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
