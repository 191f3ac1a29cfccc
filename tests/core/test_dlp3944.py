"""What only the DLP3944-Q1 chipset has: a diode, three routes to it, a PMIC's status. And the fan."""

import asyncio

import pytest

from ecu.model.faults import Fault
from ecu.model.values import Limit, State
from tests.simulated import bench
from tests.support import virtual

ROUTES = {
    "controller": {"route": "controller"},
    "tmp411": {"route": "tmp411", "c_per_count": None},
    "hwmon": {"route": "hwmon", "c_per_count": None, "input": "temp2_input", "min_c": -64},
}
FAN = {"pwm": "pwm1", "tachometer": "fan1_input"}


def soak(unit, temperature_c):
    unit.world(ambient_c=temperature_c)
    unit.plant.die_c = unit.plant.ceramic_c = temperature_c


@pytest.mark.parametrize("route", ROUTES)
@virtual
async def test_each_route_holds_the_target_and_notices_an_open_diode(route):
    async with bench("dlpc431", power=False, sensor=ROUTES[route]) as unit:
        await unit.stop()
        soak(unit, 85)
        await asyncio.sleep(2)
        unit.new_daemon()
        unit.ask(power=True)
        await asyncio.sleep(600)
        assert 97 < unit.plant.array_c < 103  # an unmeasured board with a black picture may be a hot one with a white
        unit.world(fault="diode-open")
        failed = await unit.until(lambda now: now.state is State.FAULT)
        fault = Fault.TEMPERATURE_STALE if route == "controller" else Fault.DIODE_OPEN  # a controller only says no
        assert (failed.faults, failed.array_temp_c) == ({fault}, None)


@pytest.mark.parametrize("route", ["tmp411", "hwmon"])
@virtual
async def test_a_sensor_of_our_own_keeps_a_cold_chipset_unpowered(route):
    async with bench("dlpc431", power=False, sensor=ROUTES[route]) as unit:
        soak(unit, -48)
        await asyncio.sleep(10)
        unit.ask(power=True)
        with pytest.raises(TimeoutError):
            await unit.until(lambda now: now.powered)
        assert (unit.hub.snapshot.state, unit.hub.snapshot.faults) == (State.PARKED, {Fault.ARRAY_COLD})
        unit.world(ambient_c=-20)
        await unit.until(lambda now: now.powered, 200)
        assert unit.plant.array_c > -38
        await unit.lit()


@virtual
async def test_a_reading_clamped_in_a_cold_car_is_no_fault():
    async with bench("dlpc431", power=False) as unit:
        soak(unit, -35)
        await asyncio.sleep(1)
        unit.ask(power=True)
        await unit.lit()
        with pytest.raises(TimeoutError):
            await unit.until(lambda now: now.faults or now.state is not State.LIT, 400)


@pytest.mark.parametrize(("injected", "fault"), [("dmd-link", Fault.DMD_LINK), ("dmd-training", Fault.DMD_TRAINING)])
@virtual
async def test_a_link_error_is_retried_without_light(injected, fault):
    async with bench("dlpc431") as unit:
        unit.world(fault=injected)
        assert fault in (await unit.until(lambda now: now.state is State.FAULT)).faults
        with pytest.raises(TimeoutError):
            await unit.until(lambda now: now.incident_w)
        unit.world(fault="none")
        await unit.lit()


@virtual
async def test_a_bad_dmd_rail_latches():
    async with bench("dlpc431") as unit:
        unit.world(fault="pmic-dmd-rail")
        await unit.until(lambda now: now.state is State.FAULT)
        unit.world(fault="none")
        with pytest.raises(TimeoutError):
            await unit.until(lambda now: now.powered, 200)
        assert Fault.PMIC_DMD_RAIL in unit.hub.snapshot.faults


@virtual
async def test_a_warm_pmic_halves_the_light_and_lost_video_darkens_it():
    async with bench("dlpc431") as unit:
        unit.world(fault="pmic-warning")
        dimmed = await unit.until(lambda now: now.state is State.DERATED)
        assert (dimmed.limited_by, dimmed.limit_w, dimmed.faults) == (Limit.PMIC, 6.05, {Fault.PMIC_WARM})
        unit.world(fault="video-loss")
        dark = await unit.until(lambda now: Fault.VIDEO_LOST in now.faults)
        assert (dark.state, unit.plant.incident_w) == (State.READY, 0)
        unit.world(fault="none")
        await unit.lit()


@pytest.mark.parametrize(
    ("optics", "limit", "limit_w"),
    [({"uv_ratio": 0.001}, Limit.UV, 5.117), ({"aperture_pct": 1.0}, Limit.OVERFILL, 9.802)],
)
@virtual
async def test_an_optical_limit_binds_in_a_cool_cabin(optics, limit, limit_w):
    async with bench("dlpc431", power=False, optics=optics) as unit:
        unit.plant.spec = unit.plant.spec.model_copy(update={"light_gain": 1.1 * 1.4})  # strong, cold LEDs
        unit.ask(power=True)
        await asyncio.sleep(5)
        assert (unit.hub.snapshot.state, unit.hub.snapshot.limited_by) == (State.DERATED, limit)
        assert 0.99 * limit_w < unit.plant.incident_w <= limit_w


@virtual
async def test_the_fan_is_at_full_speed_before_light_is_given_up():
    async with bench("dlpc431", fan=FAN) as unit:
        assert unit.hub.snapshot.fan_pct == 25
        unit.world(ambient_c=90, over_s=300)
        last_full = await unit.until(lambda now: now.incident_w < 0.97 * now.requested_w, 600)
        assert (last_full.fan_pct, last_full.fan_rpm, last_full.faults) == (100, 4000, frozenset())
        unit.world(fault="fan-stall")
        await unit.until(lambda now: now.faults == {Fault.FAN_STALLED})
        await asyncio.sleep(100)
        assert unit.plant.incident_w > 0
        unit.world(fault="none")
        await unit.until(lambda now: not now.faults)
