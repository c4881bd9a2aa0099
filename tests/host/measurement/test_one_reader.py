"""There is one way to read records, and one way to correct them and to find a beam in them."""

import ast
import functools
from pathlib import Path

import pytest

import fluxgauge

HOST = Path(fluxgauge.__file__).parent
READING = {
    "arrays",
    "chunks",
    "frames",
    "read",
    "newest_in",
    "latest",
    "recent",
    "everyone",
    "future",
}

# Each of these would be a second route to a result. They are allowed where they are listed.
ALLOWED = {
    "reads the table of records": {
        "measurement/records.py",
        "site/setups/filing.py",  # only whether there are any
    },
    "reads the table of weather": {
        "measurement/weather.py",
        "exchange/exporting.py",  # as stored
        "following/storing.py",  # which times are stored
        "upkeep/site_status.py",  # the weather node's last record
    },
    "reads a table that it is given": {  # to copy, undo or count rows, or to judge raw values
        "bridge/dispatch.py",
        "bridge/gaps.py",
        "exchange/import_log.py",
        "exchange/importing.py",
        "upkeep/copying.py",
        "upkeep/site_status.py",
        "web/alerts.py",
    },
    "takes records without their results": {
        "measurement/chain.py",
        "derived/rebuild.py",  # their times
        "exchange/importing.py",  # which times are stored
        "exchange/logger_rows.py",  # to hand them to the chain
        "following/storing.py",  # which times are stored
    },
    "takes the recorded flux": {"measurement/records.py", "web/chart.py"},  # which says so
    "applies Eq. 9": {"calibration/apply.py"},
    "fits a beam": {"measurement/power.py", "mapping/gauges/readings.py"},  # the latter, to a file
}


def deeds(source):
    for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
        owner, _, name = ast.unparse(call.func).rpartition(".")
        first = ast.unparse(call.args[0]) if call.args else ""
        if name in READING and first.removeprefix("schema.") == "GAUGE":
            yield "reads the table of records"
        elif name in READING and first.removeprefix("schema.") == "WEATHER":
            yield "reads the table of weather"
        elif name in READING and first == "table":
            yield "reads a table that it is given"
        elif name == "arrays" and owner.endswith("records"):
            yield "takes records without their results"
        elif name in ("extremes", "recorded_extremes"):
            yield "takes the recorded flux"
        elif (owner, name) == ("correction", "correct"):
            yield "applies Eq. 9"
        elif name == "estimate_beam":
            yield "fits a beam"


@functools.cache
def deeds_by_file():
    files = (path for path in HOST.rglob("*.py") if path.parent.name != "store")
    return {p.relative_to(HOST).as_posix(): set(deeds(p.read_text("utf-8"))) for p in files}


@pytest.mark.parametrize("deed", ALLOWED)
def test_only_the_chain_does_it(deed):
    assert {file for file, done in deeds_by_file().items() if deed in done} == ALLOWED[deed]
