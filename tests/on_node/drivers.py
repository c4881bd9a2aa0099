"""The drivers, against models of the chips' registers."""

import math
import random

from bench import Rig, near

from fluxgauge_node.sampler import Sampler
from fluxgauge_node.sensors.weather import thermistor_kelvin
from fluxgauge_protocol import flags
from fluxgauge_protocol.commands import Sampling
from fluxgauge_simboard import machine

W_PER_MV = 923.73
random.seed(1)
WEATHER = {
    "reference": 812.0,
    "wind": 4.2,
    "pir_net": -85.0,
    "pir_case": 301.0,
    "pir_dome": 300.4,
    "t_air": 299.0,
    "humidity": 41.0,
}
STATION = {
    "role": "weather",
    "pyranometer_uv": 8.5,
    "pyrgeometer_uv": 3.9,
    "humidity_per_volt": 100,
    "anemometer": {"signal": "voltage", "slope": 25, "offset": -10},
}


async def test_it_reads_from_under_one_watt_to_beyond_150_kilowatts():
    rig = Rig()
    for flux in (0.5, -200, 10, 1e3, 14e3, 16e3, 60e3, 150e3, 800e3, 0):
        rig.felt["gauge_mv"] = flux / W_PER_MV
        await rig.read()
        total = 0
        for _ in range(10):
            values, raised = await rig.read()
            assert not raised
            total += values[0] * W_PER_MV
        near(total / 10, flux, 0.25 + 1e-5 * abs(flux))


async def test_no_value_is_false_at_a_change_of_gain():
    for period in (1000, 100):
        rig = Rig()
        for _ in range(400):
            rig.felt["gauge_mv"] = true = random.choice((-1, 1)) * 10 ** random.uniform(-3, 2.9)
            near((await rig.read(period))[0][0], true, 0.006)


async def test_an_offset_that_drifts_is_zeroed_out():
    rig = Rig({"gauge_mv": 0, "t_water_in": 300, "t_water_out": 300, "t_air": 300})
    chip = rig.wiring.parts["adc"]
    for second in range(600):
        chip.offsets[7] = 40e-6 + second * 4e-9  # 0.08 µV/K, warming 3 K a minute
        value = (await rig.read())[0][0]
    near(value * W_PER_MV, 0, 0.5)


async def test_hum_is_rejected_at_either_mains_frequency_if_it_is_the_one_set():
    async def spread(set_hz, real_hz):
        rig = Rig(mains_hz=set_hz)
        rig.wiring.change({"adc.mains_hz": real_hz})
        values = []
        for _ in range(20):
            values.append((await rig.read())[0][0])
        return (max(values[1:]) - min(values[1:])) * W_PER_MV

    assert await spread(50, 50) < 1 and await spread(60, 60) < 1 and await spread(50, 60) > 10


async def test_an_open_or_overloaded_thermopile_gives_no_number_until_it_is_mended():
    rig = Rig()
    await rig.read()
    rig.wiring.change({"adc.ohms": None})
    values, raised = await rig.read()
    assert math.isnan(values[0]) and raised == flags.THERMOPILE_OPEN
    rig.wiring.change({"adc.ohms": 1600})
    rig.felt["gauge_mv"] = 1000
    values, raised = await rig.read()
    assert math.isnan(values[0]) and raised == flags.OVER_RANGE
    rig.felt["gauge_mv"] = 0.5
    values, raised = await rig.read()
    assert abs(values[0] - 0.5) < 0.01 and not raised


async def test_fast_mode_follows_a_swept_beam_ten_times_a_second():
    def beam(ms):
        return 162 * math.exp(-(((ms - 15000) / 400) ** 2))

    rig = Rig({"gauge_mv": beam, "t_water_in": 300, "t_water_out": 300, "t_air": 300})
    rig.clock.set(0)
    fast = Sampling({"sample_ms": 100, "record_ms": 100, "weather_max_age_ms": 1})
    sampler = Sampler("gauge", rig.clock, lambda: fast)
    made = []
    while rig.clock.now() < 80000:
        made.append(await sampler.next_record(rig.sensors))
    assert [r["t"] for r in made[5:]] == list(range(made[5]["t"], made[-1]["t"] + 1, 100))
    for record in made[5:]:
        assert not record["flags"] and abs(record["t_air"] - 300) < 0.1
        around = [beam(record["t"] + late) for late in (0, 25)]
        assert min(around) - 0.005 < record["gauge_mv"] < max(around) + 0.005, record


async def test_thermocouples_of_both_types_read_above_and_below_zero():
    for kind in "TK":
        rig = Rig(thermocouple=kind)
        for kelvin in (233.15, 273.14, 273.2, 300, 440):
            rig.felt["t_air"] = kelvin
            near((await rig.read())[0][3], kelvin, 0.04)


async def test_each_fault_bit_of_a_thermocouple_becomes_its_flag():
    for fault, tip, expected, has_value in (
        ({"t_air.open": True}, 300, flags.THERMOCOUPLE_OPEN, False),
        ({"t_air.over_voltage": True}, 300, flags.THERMOCOUPLE_VOLTAGE, False),
        ({}, 170, flags.THERMOCOUPLE_LOW, False),
        ({}, 460, flags.THERMOCOUPLE_HIGH, False),
        ({}, 700, flags.THERMOCOUPLE_HIGH | flags.THERMOCOUPLE_RANGE, False),
        ({"t_air.cold_junction": -30}, 300, flags.COLD_JUNCTION_LOW, True),
        ({"t_air.cold_junction": 95}, 300, flags.COLD_JUNCTION_HIGH, True),
        (
            {"t_air.cold_junction": 126},
            300,
            flags.COLD_JUNCTION_HIGH | flags.COLD_JUNCTION_RANGE,
            False,
        ),
    ):
        rig = Rig()
        await rig.read()
        rig.wiring.change(fault)
        rig.felt["t_air"] = tip
        values, raised = await rig.read()
        assert raised == expected, (fault, raised)
        assert math.isnan(values[3]) != has_value and not math.isnan(values[1])


async def test_a_missing_chip_gives_no_number_whether_the_bus_idles_low_or_high():
    for idle in (0x00, 0xFF):
        for chip, at in (("adc", 0), ("t_water_in", 1)):
            machine.board["idle_miso"] = idle
            rig = Rig()
            await rig.read()
            rig.wiring.change({chip + ".present": False})
            for _ in range(2):
                values, raised = await rig.read()
                assert math.isnan(values[at]) and raised == flags.CHIP_MISSING
            rig.wiring.change({chip + ".reset": True, chip + ".present": True})
            values, raised = await rig.read()
            assert not math.isnan(values[at]) and not raised


async def test_a_chip_that_was_reset_is_noticed_and_set_up_again():
    rig = Rig()
    await rig.read()
    rig.wiring.change({"t_air.reset": True})  # it would now take the wire for type K
    values, raised = await rig.read()
    assert math.isnan(values[3]) and raised == flags.CHIP_RESET
    near((await rig.read())[0][3], 295, 0.04)

    sleep = rig.clock.sleep_ms

    async def brown_out(duration):
        if duration == 52:
            rig.wiring.change({"adc.reset": True})
        await sleep(duration)

    rig.clock.sleep_ms = brown_out
    values, raised = await rig.read()
    assert math.isnan(values[0]) and raised == flags.CHIP_RESET
    rig.clock.sleep_ms = sleep
    near((await rig.read())[0][0], 0.5, 0.001)


async def test_the_weather_node_reads_every_instrument_in_time_for_the_gauges():
    rig = Rig(WEATHER, **STATION)
    await rig.read()
    values, raised = await rig.read()
    assert rig.clock.uptime() % 1000 < 650 and not raised
    tolerances = (0.5, 0.01, 1, 0.05, 0.05, 0.04, 0.05)
    names = ("reference", "wind", "pir_net", "pir_case", "pir_dome", "t_air", "humidity")
    for name, value, tolerance in zip(names, values, tolerances):
        near(value, WEATHER[name], tolerance)
    rig.felt.update(pir_case=math.nan, humidity=math.nan)
    values, _ = await rig.read()
    assert math.isnan(values[3]) and math.isnan(values[6]) and not math.isnan(values[4])


def test_the_thermistor_follows_its_makers_table():
    for celsius, ohms in ((-20, 78910), (0, 29490), (25, 10000), (50, 3893)):
        near(thermistor_kelvin(ohms / (ohms + 100000)), celsius + 273.15, 0.05)


async def test_pulses_are_counted_and_their_bounce_is_not():
    from fluxgauge_node.drivers import anemometer

    class Ticks:
        now = 0
        ticks_ms = staticmethod(lambda: Ticks.now)
        ticks_diff = staticmethod(lambda later, earlier: later - earlier)

    anemometer.time = Ticks
    rig = Rig(WEATHER, role="weather", anemometer={"signal": "pulse", "slope": 0.75, "offset": 0.2})
    await rig.read()
    for Ticks.now in [100 * pulse + late for pulse in range(1, 9) for late in (0, 1, 2)]:
        machine.handlers[12](None)
    await rig.clock.sleep_ms(1)
    near((await rig.read())[0][1], 8 * 0.75 + 0.2, 1e-6)
    await rig.clock.sleep_ms(1)
    assert (await rig.read())[0][1] == 0
