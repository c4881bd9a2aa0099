"""`map infrared` on 320 × 240 × 200 frames, beside the paper's fit of each pixel in a loop."""

import json
import sys

from benchmarks.measuring import FLUXGAUGE, apart, in_turn, judge

WATTS = 600
TARGET = """\
[target]
width_m = 0.64
height_m = 0.48
thickness_m = 0.0008
material = "304L"
absorptivity = 0.9
emissivity_front = 0.79
emissivity_back = 0.48
ambient_c = 20
"""
PEER = """
import json, sys
import numpy as np
from scipy.ndimage import laplace

T = np.load(sys.argv[1])[10:].astype(float) + 273.15
dt, dx, e, ambient = 0.05, 0.002, 0.0008, 293.15
now = T[:-1]
per_joule = dt / (7900 * (426.7 + 0.17 * now + 5.2e-5 * now**2) * e)
conducted = (7.9318 + 0.023051 * now - 6.4166e-6 * now**2) * e / dx**2
conducted *= [laplace(frame, mode="nearest") for frame in now]
observed = np.diff(T, axis=0) - per_joule * (conducted - 1.27 * 5.67e-8 * (now**4 - ambient**4))
by_flux, by_h = 0.9 * per_joule, -2 * per_joule * (now - ambient)
flux = np.empty(T.shape[1:])
for row, column in np.ndindex(flux.shape):
    design = np.column_stack([by_flux[:, row, column], by_h[:, row, column]])
    flux[row, column] = np.linalg.lstsq(design, observed[:, row, column])[0][0]
np.savez(sys.argv[2], flux=flux)
print(json.dumps({"power_w": flux.sum() * dx * dx}))
"""


def write_film(path, count):
    """Ten seconds, with the shutter opening after half of one."""
    import numpy as np

    from support import beams

    spot = beams.gaussian(*beams.cells(0.64, 0.48, 240, 320), (0.33, 0.23), 0.06)
    flux, times = spot * WATTS / spot.sum() / 0.002**2, np.linspace(0, 10, 201)
    sheet = beams.steel_film(flux, (0.64, 0.48), times, opens=0.5)
    film = np.lib.format.open_memmap(path, "w+", np.float32, (count, 240, 320))
    random = np.random.default_rng(0)
    for number in range(count):
        before, share = divmod(number * 200 / count, 1)
        frame = (1 - share) * sheet[int(before)] + share * sheet[int(before) + 1]
        film[number] = random.normal(frame - 273.15, 0.1)
    film.flush()


def main(folder):
    (folder / "target.toml").write_text(TARGET)
    commands = {}
    for count in (200, 2000):
        apart(write_film, film := folder / f"{count}.npy", count)
        options = "--target", folder / "target.toml", "--fps", count / 10, "-o", folder / "a.npz"
        commands[f"{count} frames"] = *FLUXGAUGE, "map", "infrared", film, *options, "--json"
    peer = sys.executable, "-c", PEER, folder / "200.npy", folder / "b.npz"
    usual, long, theirs = runs = in_turn(commands | {"200 frames by the loop": peer})
    errors = [json.loads(run.printed)["power_w"] / WATTS - 1 for run in runs]
    print("  errors of the power: {:+.2%}, {:+.2%}, and the peer's {:+.1%}".format(*errors))
    assert max(map(abs, errors[:2])) < 0.01
    judge("times as fast as the peer", theirs.seconds / usual.seconds, at_least=5)
    judge("memory at ten times the frames", long.mib / usual.mib, at_most=1.1)
