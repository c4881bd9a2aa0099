"""The manual is true: its commands run, its options exist and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from fluxgauge_node.pins import PINS
from support.interface import commands, options
from support.marks import soak

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "protocol" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def follow(page, folder, demo="fluxgauge demo"):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    scripts = [("sh", "-ec", "".join(blocks(page, "sh")).replace("fluxgauge demo", demo))]
    scripts += [(sys.executable, "-c", block) for block in blocks(page, "python")]
    printed = ""
    for script in scripts:
        done = subprocess.run(
            script, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{page.name}\n{done.stdout}\n{done.stderr}"
        printed += done.stdout
    return printed


AFTER_THE_DEMO = [
    ROOT / "README.md",
    *(ROOT / f"docs/{n}.md" for n in ("calibrate", "python", "test-day")),
]


SHORT_DEMO = """python -c '
from fluxgauge import cli
from fluxgauge.simulator import demo
demo.DAYS = 3
cli.main()' demo"""


@pytest.mark.parametrize(
    ("demo", "days", "rmse"),
    [(SHORT_DEMO, 3, 10), soak("fluxgauge demo", 10, 5)],
    ids=["three days", "whole"],
)
def test_the_demo_and_the_pages_that_go_on_from_it(tmp_path, demo, days, rmse):
    told, *_ = [follow(page, tmp_path, demo) for page in AFTER_THE_DEMO]
    before, after = map(float, re.search(r"all\s+([\d.]+)\s+([\d.]+)", told).groups())
    assert before > 80 and after < rmse
    stored, made = map(int, re.search(r"Stored (\d+) of (\d+) records", told).groups())
    assert stored == made > 9 * (days * 144 + 80)  # nine nodes, for those days and a test
    low, high, truth = re.search(
        r"95%: ([\d.]+) to ([\d.]+)\). The truth is ([\d.]+)", told
    ).groups()
    assert 0.8 * float(truth) < float(low) < float(truth) < float(high) < 1.2 * float(truth)
    assert "Optical efficiency" in (tmp_path / "fluxgauge-demo" / "run.html").read_text("utf-8")
    assert "simulated" in (tmp_path / "fluxgauge-demo" / "demo.html").read_text("utf-8")
    assert (tmp_path / "flux.csv").read_text().startswith("time,flux,flux_u,t_sky,flags")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page.name == "maps.md" else [])
        for page in PAGES
        if page not in AFTER_THE_DEMO and blocks(page, "(?:sh|python)")
    ],
    ids=lambda page: page.name,
)
def test_a_page_that_stands_alone(page, tmp_path):
    follow(page, tmp_path)
    assert any(tmp_path.iterdir())


def test_commands_that_cannot_run_here_have_the_options_shown():
    known = dict(commands())
    text = "".join(block for page in PAGES for block in blocks(page, "console"))
    lines = re.findall(r"^fluxgauge (.*)", text.replace("\\\n", " "), re.M)
    assert len(lines) > 10
    for words in (shlex.split(line, comments=True) for line in lines):
        command = known.get(" ".join(words[:2])) or known[words[0]]
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= options(command), words


def test_every_command_is_listed_and_every_option_named_exists():
    listed = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert [name for name, _ in commands() if f"`{name}`" not in listed] == []
    text = "".join(page.read_text("utf-8") for page in PAGES)
    known = {"--help", "--query-file-limit"}  # the second is InfluxDB's
    known = known.union(*(options(command) for _, command in commands()))
    assert set(re.findall(r"`(--[a-z-]+)", text)) - known == set()


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_source_files_that_the_architecture_names_exist():
    named = re.findall(
        r"`((?:fluxgauge|grafana)\w*/[\w/.]*)`", (ROOT / "docs/architecture.md").read_text("utf-8")
    )
    assert len(named) > 20
    assert [path for path in named if not list(ROOT.glob(f"*/{path}"))] == []


def test_the_wiring_diagrams_show_the_firmwares_pins():
    diagrams = blocks(ROOT / "docs" / "hardware.md", "text")
    for diagram, board in zip(diagrams[:2], ("esp32", "pico_w"), strict=True):
        shown = {name: int(number) for number, name in re.findall(r"GPIO (\d+) +(\w+)", diagram)}
        assert shown == {name: pin for name, pin in PINS[board].items() if name != "bus"}
