"""An unpowered unit on a sleeping bus skips ticks, and nobody can tell from what it then does."""

import asyncio
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from ecu.config.reference import reference_config
from ecu.control.operating_range import SecondThermometer
from ecu.links.can.link import VehicleLink
from ecu.links.mqtt.link import MqttLink
from ecu.links.uds import UdsLink
from ecu.model.faults import Fault
from ecu.model.values import TICK_S, State
from tests import simulated
from tests.links.can.test_sleep import NM, ON, RUN, Car, now_s
from tests.links.uds.car import Car as WholeDaemon
from tests.support import virtual

TMP411 = {"route": "tmp411"}


@asynccontextmanager
async def parked(*, full_rate=False, can=None, **changes):
    can = {"required": []} | (can or {"sleep_after_s": 2})
    async with simulated.bench("dlpc431", power=False, can=can, **changes) as unit:
        rig = Car(unit.hub.config)
        rig.hub, rig.unit, rig.seen = unit.hub, unit, []
        if full_rate:
            unit.hub.pace.limit(TICK_S)
        tasks = [asyncio.create_task(link(unit.hub, rig).run()) for link in (UdsLink, VehicleLink)]
        with unit.hub.watching(rig.seen.append):
            await asyncio.sleep(20.337)
            rig.seen.clear()
            yield rig
        assert all([task.cancel() for task in tasks])  # noqa: C419
        await asyncio.wait(tasks)


@virtual
async def test_it_ticks_once_a_second_and_only_while_the_bus_sleeps():
    for can, ticks in (({"sleep_after_s": 2}, 60), ({"nm": NM}, 60), ({"sleep_after_s": "never"}, 600)):
        async with parked(can=can) as rig:
            await asyncio.sleep(60)
            assert len(rig.seen) == ticks


async def by_the_socket(rig):
    rig.unit.ask(power=True)


async def by_the_vehicle(rig):
    await rig.feed(1, ON, RUN)


async def by_a_tester(rig):
    rig.ask_tester("10 03")
    rig.hub.requests.tester.power = True


async def by_an_operation(rig):
    with rig.hub.requests.hold("look"):
        await asyncio.sleep(2)


async def by_a_fault(rig):
    rig.hub.report(Fault.SUPPLY_LOW, True)
    await asyncio.sleep(0.15)
    rig.hub.report(Fault.SUPPLY_LOW, False)


async def by_waiting(rig):
    await rig.hub.until(lambda now: now.uptime_s > 23)


@pytest.mark.parametrize("can", [{"sleep_after_s": 2}, {"nm": NM}])
@pytest.mark.parametrize("wake", [by_the_socket, by_the_vehicle, by_a_tester, by_an_operation, by_a_fault, by_waiting])
@virtual
async def test_whatever_wakes_it_meets_the_same_ticks_as_at_the_full_rate(wake, can):
    stories = []
    for full_rate in (False, True):
        async with parked(full_rate=full_rate, can=can) as rig:
            await asyncio.gather(wake(rig), asyncio.sleep(3))
            stories.append([(round(now.uptime_s, 3), now.state, now.faults) for now in rig.seen[:10]])
    assert stories[0] == stories[1]


@virtual
async def test_a_stop_does_not_wait_for_the_next_tick():
    async with parked() as rig:
        asked_s = now_s()
        await rig.unit.stop()
        assert now_s() == asked_s


@pytest.mark.parametrize("sensor", [{}, TMP411])
@virtual
async def test_the_thermal_model_cools_across_long_ticks_as_it_does_across_short_ones(sensor):
    lights_w = []
    for full_rate in (False, True):
        async with parked(full_rate=full_rate, sensor=sensor) as rig:
            if sensor:  # whole degrees can stand still in one run alone, which makes that one cautious
                rig.unit.plant.spec = rig.unit.plant.spec.model_copy(update={"sensor_step_k": 0.0625})
            rig.unit.world(ambient_c=85)
            for power, seconds in ((True, 200), (False, 60), (True, 20)):
                rig.seen.clear()
                rig.unit.ask(power=power)
                await asyncio.sleep(seconds)
                assert (len(rig.seen) < 150) == (not power and not full_rate)
            assert rig.hub.snapshot.state is State.DERATED
            lights_w.append([now.incident_w for now in rig.seen])
    assert lights_w[0] == pytest.approx(lights_w[1], abs=0.3)  # the two runs read different noise


@virtual
async def test_a_sensor_that_fails_in_the_sleep_is_debounced_at_the_full_rate_and_stored():
    async with parked(sensor=TMP411) as rig:
        rig.unit.world(fault="diode-open")
        await asyncio.sleep(1.5)
        assert rig.hub.snapshot.faults == {Fault.DIODE_OPEN}
        rig.unit.world(fault="none")
        await asyncio.sleep(10)
        assert not rig.hub.snapshot.faults
        assert rig.stored_codes() == 1


@virtual
async def test_a_cabin_that_has_just_become_too_hot_bars_power():
    async with parked(sensor={"ambient_input": "temp1_input"}) as rig:
        rig.unit.world(ambient_c=115)
        await asyncio.sleep(0.2)
        rig.unit.ask(power=True)
        await asyncio.sleep(3)
        assert not any(now.powered for now in rig.seen)


def test_a_long_tick_does_not_shorten_the_wait_for_the_cabins_temperature():
    second = SecondThermometer(reference_config(sensor={"ambient_input": "temp1_input"}))
    for time_s, wanted in ((10.0, False), (11.0, True), (13.8, True)):
        second.update(None, time_s, wanted=wanted)
    assert second.awaited
    second.update(None, 14.0, wanted=True)
    assert not second.awaited


@pytest.mark.parametrize("interval_s", [0.1, 0.3, 1.0, 2.5])
@virtual
async def test_telemetry_keeps_its_interval(interval_s):
    async with parked(mqtt={"host": "127.0.0.1", "telemetry_interval_s": interval_s}) as rig:
        link, due_s = MqttLink(rig.hub), []

        def look(now):
            link._look(now)
            if link._telemetry_due:
                link._telemetry_due = False
                due_s.append(now.uptime_s)

        with rig.hub.watching(look):
            await asyncio.sleep(20)
        assert {round(later - earlier, 3) for earlier, later in pairwise(due_s)} == {interval_s}


@pytest.mark.parametrize("watchdog_s", [0.9, 3.0, 60.0])
@virtual
async def test_the_watchdog_is_fed_with_time_to_spare(watchdog_s, tmp_path, monkeypatch):
    fed_s = []
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", str(round(watchdog_s * 1e6)))
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    monkeypatch.setattr("ecu.linux.systemd.time", type("Clock", (), {"monotonic": now_s}))
    monkeypatch.setattr("ecu.linux.systemd.notify", lambda text: text != "WATCHDOG=1" or not fed_s.append(now_s()))
    car = WholeDaemon(tmp_path, can={"sleep_after_s": 2})
    car.signals["VehicleState"]["ignition"] = "off"
    async with car:
        await asyncio.sleep(60)
    assert len(fed_s) > 3
    assert max(later - earlier for earlier, later in pairwise(fed_s)) < watchdog_s * 2 / 3
