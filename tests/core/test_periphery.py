"""The thermometers beside the DMD's, and the fan."""

import asyncio

import pytest

from ecu.config.reference import reference_config
from ecu.control.reading import Decision
from ecu.core.hardware import Hardware
from ecu.sim.board import SimBoard
from ecu.sim.scenario import Change
from tests.simulated import bench
from tests.support import virtual

HWMON = {"route": "hwmon", "input": "temp1_input"}
LED_SENSORS = [
    ("dlpc431", {"led_sensor": {"route": "controller", "c_per_count": 0.1}}),
    ("dlpc431", {"led_sensor": HWMON}),
    ("dlpc3479", {"led_sensor": {"route": "controller"}, "sensor": HWMON}),
]


@pytest.mark.parametrize(("part", "changes"), LED_SENSORS)
@virtual
async def test_the_leds_temperature_is_read_twice_a_second_and_an_open_thermistor_is_no_bus_fault(part, changes):
    board = SimBoard(reference_config(part, leds={"max_c": 95}, **changes))
    hardware = Hardware(board.config, board.board(), lambda *_: None)

    async def after(ticks):
        for _ in range(ticks):
            await asyncio.sleep(0.1)
            reading = await hardware.sense()
            assert not reading.seen and not reading.certain
            await hardware.apply(Decision(powered=True, poll=True))
        return reading.led_c

    await asyncio.sleep(0.2)
    board.apply(Change(ambient_c=-12.3))
    assert await after(10) == pytest.approx(board.plant.led_c, abs=0.5)
    board.apply(Change(fault="led-thermistor-open"))
    assert await after(5) == (-40 if changes["led_sensor"] is HWMON else None)  # Linux has no flag for it
    board.apply(Change(fault="none"))
    assert await after(5) == pytest.approx(board.plant.led_c, abs=0.5)


@pytest.mark.parametrize(
    ("part", "led_sensor", "message"),
    [
        ("dlpc431", {"route": "controller"}, "c_per_count is required"),
        ("dlpc431", HWMON | {"c_per_count": 0.1}, "c_per_count is only for"),
        ("dlpc431", {"route": "hwmon"}, "needs input"),
        ("dlpc3470", {"route": "controller"}, "one thermistor input"),
    ],
)
def test_an_led_sensor_that_does_not_suit_the_board_is_refused(part, led_sensor, message):
    with pytest.raises(ValueError, match=message):
        reference_config(part, led_sensor=led_sensor, leds={"max_c": 95})


@virtual
async def test_a_fan_that_the_kernel_took_back_is_driven_again():
    async with bench("dlpc431", fan={"pwm": "pwm1", "tachometer": "fan1_input"}) as unit:
        await unit.board.set_pct(0)
        await asyncio.sleep(5.1)
        assert (unit.plant.fan_speed, unit.hub.snapshot.faults) == (0.25, frozenset())


@pytest.mark.parametrize("configuration", [0x00, 0x04])
@virtual
async def test_a_shared_tmp411_is_read_in_whichever_range_the_firmware_chooses(configuration):
    async with bench("dlpc431", power=False, sensor={"route": "tmp411", "shared": True}) as unit:
        await asyncio.sleep(2)
        unit.board.sensor.registers[0x03] = configuration
        seen = []
        with unit.hub.watching(seen.append):
            unit.ask(power=True)
            await unit.lit()
        assert all(now.diode_temp_c is None or 24 <= now.diode_temp_c < 40 for now in seen)
        assert not seen[-1].faults
