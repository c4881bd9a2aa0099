"""The demo as a process. `test_manual.py` plays it whole on generated weather."""

import json
import signal
import subprocess
import sys

import psutil
import pytest

from fluxgauge.simulator.nodes import has_micropython
from support.marks import soak
from support.servers import eventually

DEMO = (sys.executable, "-m", "fluxgauge", "demo", "--json")


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_under_measured_weather_the_nodes_come_under_10(shared, tmp_path):
    files = sorted((shared / "weather" / "bondville-2005-08").glob("bon*"))
    told = json.loads(subprocess.check_output([*DEMO, "--dir", tmp_path, "--weather", *files]))
    print(told["rmse"], told["records"], told["run"])
    assert told["runtime"] == ("micropython" if has_micropython() else "cpython")
    assert told["records"]["stored"] == told["records"]["made"] > 9 * (144 * 31 + 80)
    low, high = told["run"]["power_interval_w"]
    assert low < told["run"]["true_power_w"] < high
    assert told["gauges"] == {"total": 8, "updated": 8}
    assert told["rmse"]["corrected"] < 10 and told["rmse"]["uncorrected"] > 75


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("options", [(), soak(("--cpython",))])
def test_ctrl_c_leaves_no_process_behind(tmp_path, options):
    with subprocess.Popen([*DEMO, "--dir", tmp_path, *options], stderr=subprocess.PIPE) as demo:
        eventually(lambda: len(psutil.Process(demo.pid).children()) >= 9)
        nodes = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(signal.SIGINT)
        said = demo.communicate()[1]
    assert demo.returncode and b"Traceback" not in said
    # A node that was just being started is not known to the demo, and ends when its input closes.
    eventually(lambda: not any(map(is_alive, nodes)))
