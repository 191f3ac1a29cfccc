"""A unit with its CAN and UDS links, through ignition cycles, weather and faults on virtual time."""

import asyncio
import gc
import logging
import os
import random
import sys
import time

import pytest

from ecu.config.reference import reference_config
from ecu.links.can.bus import Bus
from ecu.links.can.link import VehicleLink
from ecu.links.uds import UdsLink
from ecu.model.values import State
from ecu.sim.faults import SIM_FAULTS
from ecu.sim.scenario import load_scenario
from ecu.tools.simulate.run import simulate
from tests.links.can.support import DATABASE, protected
from tests.simulated import bench
from tests.support import virtual


class Car(Bus):
    """Sends the ignition's state, and drops what it hears."""

    def __init__(self, config):
        super().__init__(config.can)
        self.up, self.ignition, self.heard = True, "run", 0

    def send(self, frame, *, newest_wins=False):
        self.heard += 1
        return True

    async def run(self):
        message = DATABASE.get_message_by_name("VehicleState")
        frames = {
            ignition: [
                protected(message, count, ignition=ignition, supply_v=13, ambient_lx=5000) for count in range(15)
            ]
            for ignition in ("run", "off")
        }
        while True:
            for count in range(15):
                self.deliver(frames[self.ignition][count])
                await asyncio.sleep(0.1)


def resources():
    gc.collect()
    return len(asyncio.all_tasks()), len(os.listdir("/dev/fd")), sys.getallocatedblocks()  # noqa: PTH208


async def drive(unit, car, rng, cycles, cycle_s):
    for _ in range(cycles):
        car.ignition = "run"
        cabin_c = rng.uniform(-30, 100)
        unit.world(ambient_c=cabin_c, over_s=2 * abs(cabin_c - unit.plant.ambient_c), mirrors_on=rng.random())
        spans_s = [rng.uniform(0, cycle_s * share) for share in (1.0, 0.4, 0.4, 0.2)]
        await asyncio.sleep(spans_s[0])
        unit.world(fault=rng.choice(SIM_FAULTS))
        await asyncio.sleep(spans_s[1])
        unit.world(fault="none")
        await asyncio.sleep(spans_s[2])
        car.ignition = "off"
        await asyncio.sleep(spans_s[3])
        await unit.do("clear_latch")
    car.ignition = "off"
    await unit.until(lambda now: now.state is State.OFF)
    await asyncio.sleep(10)


@pytest.mark.parametrize(
    ("cycles", "cycle_s"), [(100, 24), pytest.param(1000, 370, marks=[pytest.mark.soak, pytest.mark.timeout(3600)])]
)
@virtual
async def test_nothing_leaks_and_no_rule_breaks(cycles, cycle_s, caplog):
    caplog.set_level(logging.CRITICAL)  # pytest would keep every record
    rng = random.Random(8)
    async with bench("dlpc431", can={"required": [], "sleep_after_s": "never"}) as unit:
        car = Car(unit.hub.config)
        tasks = [asyncio.create_task(part.run()) for part in (car, VehicleLink(unit.hub, car), UdsLink(unit.hub, car))]
        await drive(unit, car, rng, cycles // 2, cycle_s)
        *handles, blocks = resources()
        await drive(unit, car, rng, cycles // 2, cycle_s)
        *later_handles, later_blocks = resources()
        wear = unit.hub.wear
        print(f"{unit.plant.time_s / 3600:.1f} h, {wear}, {blocks} then {later_blocks} blocks")
        assert later_handles == handles
        assert later_blocks - blocks < 500
        assert all(task.cancel() for task in tasks)
        await asyncio.wait(tasks)
    assert unit.plant.time_s > 0.975 * cycles * cycle_s
    assert wear.lit_s > 0.3 * unit.plant.time_s and wear.normal_shutdowns > 0.7 * cycles and car.heard


def test_a_jumping_wall_clock_changes_nothing(monkeypatch):
    def rows():
        found = []
        simulate(reference_config(), load_scenario("hot-cabin").model_copy(update={"duration_s": 60}), found.append)
        return found

    steady, rng = rows(), random.Random(1)
    monkeypatch.setattr(time, "time", lambda: rng.uniform(0, 4e9))
    monkeypatch.setattr(time, "time_ns", lambda: rng.randrange(4 * 10**18))
    assert rows() == steady
