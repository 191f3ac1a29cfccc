"""One lifecycle and protection suite for every controller. The bench fails a test in which a hardware rule broke."""

import asyncio
from itertools import groupby
from typing import get_args

import pytest

from ecu.config.hardware import ControllerName
from ecu.model.faults import Fault
from ecu.model.values import TICK_S, BootStage, Limit, State
from tests.simulated import bench
from tests.support import virtual

pytestmark = pytest.mark.parametrize("part", get_args(ControllerName))


def states(snapshots):
    return [state.label for state, _ in groupby(snapshot.state for snapshot in snapshots)]


@virtual
async def test_on_and_off_in_order(part):
    async with bench(part, power=False) as unit:
        await asyncio.sleep(1)
        unit.ask(power=True)
        lit = await unit.lit()
        assert unit.plant.incident_w == pytest.approx(lit.incident_w)
        assert lit.boot_stage is BootStage.TEMPERATURE_VALID
        unit.ask(power=False)
        await unit.until(lambda now: now.state is State.OFF)
        assert states(unit.hub.changes) == ["booting", "ready", "lit", "shutting_down", "off"]
        assert not unit.plant.powered


@virtual
async def test_a_chattering_request_never_cuts_a_boot_or_a_pulse_short(part):
    async with bench(part, power=False) as unit:
        for count in range(120):
            unit.ask(power=count % 2 == 0)
            await asyncio.sleep(0.03 * (count % 23))
        unit.ask(power=True)
        assert not (await unit.lit()).faults


@pytest.mark.parametrize("after_s", [0.0, 0.25, 0.45, 0.65, 3.0])
@pytest.mark.parametrize("ending", ["stop", "cancel", "crash"])
@virtual
async def test_however_control_ends_the_mirrors_park(part, ending, after_s):
    async with bench(part, power=False) as unit:
        unit.ask(power=True)
        await asyncio.sleep(after_s)
        if ending == "stop":
            unit.unit.loop.stop()
        elif ending == "cancel":
            unit.task.cancel()
        else:
            unit.hub.requests.resolve = None
        (outcome,) = await asyncio.gather(unit.task, return_exceptions=True)
        assert isinstance(outcome, {"stop": type(None), "cancel": asyncio.CancelledError, "crash": TypeError}[ending])
        assert (unit.plant.powered, unit.plant.incident_w) == (False, 0)
        unit.board.remove_power()
        unit.new_daemon()


@virtual
async def test_heat_derates_then_parks_and_the_picture_returns(part):
    async with bench(part, thermal={"measured": True}) as unit:
        config = unit.hub.config
        unit.world(ambient_c=config.target_c - 4, over_s=100)
        derated = await unit.until(lambda now: now.state is State.DERATED, 600)
        assert (derated.limited_by, derated.faults) == (Limit.THERMAL, frozenset())
        await asyncio.sleep(300)
        assert 0 < unit.plant.incident_w < 0.9 * config.leds.full_w
        assert -2.2 < unit.plant.array_c - config.target_c < 0.5  # the light dips until a whole-degree reading moves

        unit.world(ambient_c=config.target_c + 15, over_s=30)
        assert Fault.ARRAY_HOT in (await unit.until(lambda now: now.state is State.PARKED, 600)).faults
        seen = []
        with unit.hub.watching(seen.append):
            await asyncio.sleep(200)
        assert states(seen) == ["parked"]
        assert not any(now.incident_w for now in seen)
        assert 0 < sum(now.powered for now in seen) < 0.1 * len(seen)  # short, spaced looks

        unit.world(ambient_c=30, over_s=100)
        await unit.until(lambda now: now.incident_w > 0, 900)
        await unit.until(lambda now: not now.faults, 3)


@virtual
async def test_an_over_temperature_reading_puts_the_light_out_in_that_tick(part):
    async with bench(part) as unit:
        config = unit.hub.config
        unit.world(ambient_c=config.target_c - 4, over_s=50)
        await unit.until(lambda now: now.state is State.DERATED, 600)
        await asyncio.sleep(200)
        before_c = unit.hub.snapshot.diode_temp_c
        unit.plant.spec = unit.plant.spec.model_copy(update={"sensor_offset_k": 5})
        assert (await unit.until(lambda now: now.diode_temp_c >= before_c + 3)).incident_w == 0
        assert unit.plant.incident_w == 0


@pytest.mark.parametrize(
    ("injected", "faults", "dark_within_s"),
    [
        ("i2c-nak", {Fault.I2C_ERROR}, 0.4),
        ("i2c-hang", {Fault.I2C_HUNG}, 0.5),
        ("diode-open", {Fault.DIODE_OPEN, Fault.TEMPERATURE_STALE}, 0.4),
        ("diode-short", {Fault.DIODE_SHORT, Fault.DIODE_JUMP}, 0.5),
        ("diode-jump", {Fault.DIODE_JUMP, Fault.DIODE_SHORT}, 1.0),
        ("sequencer", {Fault.SEQUENCER}, 1.1),
    ],
)
@virtual
async def test_a_fault_darkens_gets_its_code_and_heals(part, injected, faults, dark_within_s):
    async with bench(part) as unit:
        await asyncio.sleep(5)
        unit.world(fault=injected)
        await asyncio.sleep(dark_within_s + TICK_S / 2)
        assert unit.plant.incident_w == 0
        assert (await unit.until(lambda now: now.state is State.FAULT)).faults & faults
        unit.world(fault="none")
        await unit.lit()
        await unit.until(lambda now: not now.faults)


@pytest.mark.parametrize(
    ("injected", "fault"), [("controller-reset", Fault.CONTROLLER_RESET), ("settings-lost", Fault.SETTINGS_LOST)]
)
@virtual
async def test_a_controller_that_forgets_is_started_afresh(part, injected, fault):
    async with bench(part) as unit:
        unit.world(fault=injected)
        assert fault in (await unit.until(lambda now: now.faults)).faults
        await unit.until(lambda now: not now.powered)
        await unit.lit()
        await unit.until(lambda now: not now.faults)


@virtual
async def test_codes_that_read_back_wrong_never_shine(part):
    async with bench(part, power=False) as unit:
        unit.world(fault="led-clamp")
        unit.ask(power=True)
        assert Fault.LED_READBACK in (await unit.until(lambda now: now.state is State.FAULT)).faults
        assert unit.plant.light_j == 0


@virtual
async def test_no_boot_is_retried_with_a_capped_back_off(part):
    async with bench(part, power=False) as unit:
        unit.world(fault="no-boot")
        unit.ask(power=True)
        pauses_s = []
        for _ in range(7):
            failed = await unit.until(lambda now: now.state is State.SHUTTING_DOWN)
            pauses_s.append(round((await unit.until(lambda now: now.powered)).uptime_s - failed.uptime_s))
        assert (failed.faults, failed.boot_stage) == ({Fault.NO_BOOT}, BootStage.POWERED)
        assert pauses_s == [1, 2, 4, 8, 16, 30, 30]
        unit.world(fault="none")
        await unit.lit()


@virtual
async def test_a_frozen_reading_is_found_before_the_cabin_can_harm(part):
    async with bench(part) as unit:
        if part != "dlpc431":  # their thermistor reads in tenths, and their light barely warms it
            unit.plant.spec = unit.plant.spec.model_copy(update={"sensor_step_k": 0.1})
        await asyncio.sleep(60)
        unit.world(fault="diode-stuck")
        if part == "dlpc431":  # only its sensor has a channel of its own that shows the cabin
            unit.world(ambient_c=95, over_s=200)
        await unit.until(lambda now: Fault.DIODE_STUCK in now.faults, 1500)
        assert unit.plant.incident_w == 0


@virtual
async def test_a_wrong_chip_stays_dark_until_the_latch_is_cleared(part):
    async with bench(part, power=False, chipset={"dmd_id": 1}) as unit:
        unit.ask(power=True)
        assert Fault.WRONG_CHIP in (await unit.until(lambda now: now.state is State.FAULT)).faults
        with pytest.raises(TimeoutError):
            await unit.until(lambda now: now.powered, 100)
        await unit.do("clear_latch")
        await unit.until(lambda now: now.powered)
        await unit.until(lambda now: now.state is State.FAULT)
        assert unit.plant.light_j == 0
