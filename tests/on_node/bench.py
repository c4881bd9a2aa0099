"""What the tests on the node share."""

import io
import os

import vfs

from fluxgauge_node.clock import Clock
from fluxgauge_node.settings import Settings
from fluxgauge_protocol import commands, signing
from fluxgauge_simboard.flash import BLOCK_BYTES, Flash
from fluxgauge_simboard.wiring import Wiring

KEY = bytes(range(32))
T0 = 1780000200000
SETTINGS = {
    "version": 1,
    "site": "test",
    "node": "g1",
    "key": KEY.hex(),
    "installed": T0,
    "board": "pico_w",
    "thermocouple": "T",
    "mains_hz": 50,
    "role": "gauge",
    "serial": "SN-g1",
    "sensitivity": 923.73,
    "sample_ms": 1000,
    "record_ms": 10000,
    "weather_max_age_ms": 120000,
    "broker": {"address": "127.0.0.1", "port": 1},  # never connected to
}
FELT = {"gauge_mv": 0.5, "t_water_in": 300.0, "t_water_out": 300.25, "t_air": 295.0}


def settings(**changes):
    return Settings(dict(SETTINGS, **changes))


def near(value, expected, tolerance):
    assert abs(value - expected) <= tolerance, (value, expected)


class InstantClock(Clock):
    """Time passes only by sleeping, which takes none."""

    def uptime(self):
        return self._uptime

    async def sleep_ms(self, duration):
        self._uptime += duration

    async def sleep_towards(self, when):
        self._uptime += max(0, min(1000, when - self.now()))


class Rig:
    """A board's drivers and the chip models behind them."""

    def __init__(self, felt=FELT, **changes):
        from fluxgauge_node import sensors

        self.clock, self.felt = InstantClock(), dict(felt)
        self.wiring = Wiring(dict(SETTINGS, **changes), self.clock.uptime, self._feel)
        self.sensors = sensors.create(settings(**changes), self.clock)

    def _feel(self, name):
        value = self.felt[name]
        return value(self.clock.uptime()) if callable(value) else value

    async def read(self, period_ms=1000):
        await self.clock.sleep_ms(-self.clock.uptime() % period_ms)
        return await self.sensors.read(period_ms)


class QuietLink:
    """Takes the place of the link, for parts that only leave things with it."""

    online, refused, taken = True, None, 0

    def __init__(self):
        self.handlers, self.sent = {}, []

    def subscribe(self, topic, handler, too_large=None):
        self.handlers[topic.split("/")[-1]] = handler

    def announce(self):
        pass

    def broadcast(self, topic, payload):
        self.sent.append(payload)


class LittleFs:
    """Real LittleFS as the current folder. ESP32 programs 32 bytes at a time, and RP2 256."""

    def __init__(self, blocks, program_bytes):
        self._blocks, self._program_bytes = blocks, program_bytes
        # One buffer serves every power-on: on 32 bits, the collector often keeps old copies.
        self._memory = io.BytesIO(blocks * BLOCK_BYTES)
        for _ in range(blocks):
            self._memory.write(b"\xff" * BLOCK_BYTES)
        self.flash = Flash(self._memory, blocks)
        vfs.VfsLfs2.mkfs(self.flash, progsize=program_bytes)
        self.power_on()

    def image(self):
        return self._memory.getvalue()

    def power_on(self, image=None):
        """Mounts it afresh, as it is or as it was in `image`."""
        if os.getcwd().startswith("/flash"):
            vfs.umount("/flash")
        self.flash.writes_left = -1  # A file that was left open writes no more.
        if image:
            self._memory.seek(0)
            self._memory.write(image)
        self.flash = Flash(self._memory, self._blocks)
        vfs.mount(vfs.VfsLfs2(self.flash, progsize=self._program_bytes), "/flash")
        os.chdir("/flash")


def record(seq, boot, **changes):
    made = {"role": "gauge", "node": "g1", "boot": boot, "seq": seq, "t": T0 + 10000 * seq}
    made.update({"period_ms": 10000, "n": 10, "flags": 0, "rev": 0, "serial": "SN-g1"})
    made.update({"sensitivity": 923.73, "wind": 2.0, "t_sky": 280.0, "flux": float(seq)})
    made.update(FELT, flux_u=4.0)
    made.update(changes)
    return made


def calibration(rev, c0=1.07, key=KEY, node="g1", serial="SN-g1", sensitivity=923.73):
    model = {
        "equation": "eq9",
        "coefficients": [c0, 8.601, 3.138, 5.666e-8],
        "covariance": [[1.23456789e-22] * 4] * 4,
        "u_fixed": 3,
        "u_relative": 0.01,
        "typical": {"wind": [3, 1], "sky_below_air": [15, 5]},
        "padding": "x" * 600,  # to the size of a real one, which LittleFS does not keep inline
    }
    body = commands.calibration_body(node, serial, sensitivity, rev, model)
    return signing.sign(key, "fluxgauge/v1/test/node/%s/calibration" % node, body)
