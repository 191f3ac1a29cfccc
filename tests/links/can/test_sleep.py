"""A whole unit with both CAN links, on virtual time."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pydantic import ValidationError

from ecu.config.can import CanConfig
from ecu.links.can.link import VehicleLink
from ecu.links.frames import Frame
from ecu.links.uds import UdsLink
from ecu.model.faults import Fault
from ecu.model.values import Source, State, Vehicle
from tests import simulated
from tests.links.can.support import Bench, bench
from tests.support import virtual

ON, RUN, OFF = {"power_request": "on"}, {"ignition": "run", "supply_v": 13}, {"ignition": "off", "supply_v": 12}
IN_A_CAR = {"sleep_after_s": 2, "required": ["request", "vehicle"]}
NM = {"first_id": 0x590, "last_id": 0x5AF, "timeout_s": 2}


class Car(Bench):
    def send(self, frame, *, newest_wins=False):
        return super().send(frame, newest_wins=True)

    async def frames_in(self, seconds):
        self.sent.clear()
        await asyncio.sleep(seconds)
        return len(self.sent)

    def status_delay_s(self, since_s):
        return next(time_s for time_s, frame in self.sent if frame.can_id == 0x510 and time_s >= since_s) - since_s

    def ask_tester(self, request, can_id=0x7E0):
        data = bytes.fromhex(request)
        self.deliver(Frame(can_id, bytes([len(data), *data]).ljust(8, b"\xcc")))

    def stored_codes(self):
        self.ask_tester("19 01 2F")
        return int.from_bytes(self.sent[-1][1].data[5:7])


@asynccontextmanager
async def car(**can):
    async with simulated.bench("dlpc431", power=False, can=can) as unit:
        rig = Car(unit.hub.config)
        rig.hub = unit.hub
        tasks = [asyncio.create_task(link(unit.hub, rig).run()) for link in (UdsLink, VehicleLink)]
        await asyncio.sleep(0.03)
        try:
            yield rig
        finally:
            assert all([task.cancel() for task in tasks])  # noqa: C419
            await asyncio.wait(tasks)


def now_s():
    return asyncio.get_running_loop().time()


async def drive_and_park(rig):
    await rig.feed(5, ON, RUN)
    assert rig.hub.snapshot.state is State.LIT
    await rig.feed(0.5, ON, OFF)
    await asyncio.sleep(60.037)


@virtual
async def test_it_falls_silent_once_off_and_sets_no_code():
    async with car(**IN_A_CAR) as rig:
        await rig.feed(5, ON, RUN)
        feeding = asyncio.create_task(rig.feed(10, ON, OFF))  # a head unit that goes on asking does not keep it awake
        await rig.hub.until(lambda now: now.state is State.OFF)
        off_s = now_s()
        await feeding
        await asyncio.sleep(600)
        assert 1.7 < rig.sent[-1][0] - off_s < 2
        assert rig.heard("ProjectorStatus")[-1]["state"] == "off"
        assert rig.hub.snapshot.request.vehicle == Vehicle(False, asleep=True)
        assert rig.stored_codes() == 0
        await asyncio.sleep(10)
        rig.sent.clear()
    assert not rig.sent  # not even on the way out


@pytest.mark.parametrize(
    "wake",
    [
        lambda rig: rig.deliver(rig.frame("VehicleState", ignition="accessory")),
        lambda rig: rig.deliver(rig.frame("ProjectorRequest", **ON)),
        lambda rig: rig.ask_tester("22 01 00"),
        lambda rig: rig.ask_tester("3E 80", 0x7DF),
    ],
    ids=["ignition", "request", "tester", "tester to all"],
)
@virtual
async def test_the_first_status_follows_a_wake_up_within_200_ms(wake):
    async with car(**IN_A_CAR) as rig:
        await drive_and_park(rig)
        rig._counters.update(VehicleState=7, ProjectorRequest=7)  # the senders have restarted
        woken_s = now_s()
        wake(rig)
        await asyncio.sleep(0.2)
        print(f"first status after {rig.status_delay_s(woken_s) * 1000:.0f} ms")
        assert rig.status_delay_s(woken_s) < 0.2 and not rig.hub.snapshot.request.vehicle.asleep
        await asyncio.sleep(5)
        assert await rig.frames_in(60) == 0 and not rig.hub.discards.keys() - {
            ("VehicleState.ambient_lx", "not_available"),
            ("VehicleState.supply_v", "not_available"),
        }


@virtual
async def test_a_local_request_wakes_it_and_a_lit_unit_stays_awake():
    async with car(sleep_after_s=1, required=[]) as rig:
        await asyncio.sleep(1)
        assert await rig.frames_in(10) == 0
        asked_s = now_s()
        rig.hub.requests.ask(Source.MQTT, power=True)
        await asyncio.sleep(30)
        assert rig.status_delay_s(asked_s) < 0.2
        assert await rig.frames_in(10) == 170


@virtual
async def test_frames_that_ask_for_nothing_do_not_wake_it():
    async with car(**IN_A_CAR) as rig:
        await drive_and_park(rig)
        rig.sent.clear()
        await rig.feed(5, {"power_request": "off", "brightness_request_pct": 30}, OFF)
        assert not rig.sent and rig.hub.snapshot.request.vehicle.supply_v == 12
        await asyncio.sleep(1.2)
        assert rig.hub.snapshot.request.vehicle.supply_v is None


@virtual
async def test_the_ignition_and_an_open_session_keep_it_awake():
    async with car(sleep_after_s=0.5) as rig:
        await rig.feed(10, vehicle=RUN)
        assert len(rig.heard("ProjectorStatus")) == 101
        await rig.feed(1, vehicle=OFF)
        rig.ask_tester("10 03")
        assert await rig.frames_in(4) > 60
        await asyncio.sleep(2)
        assert await rig.frames_in(10) == 0


@virtual
async def test_a_start_in_a_parked_car_sets_no_code_but_one_frame_alone_does():
    async with car(**IN_A_CAR | {"sleep_after_s": 10}) as rig:
        await asyncio.sleep(30)
        assert rig.stored_codes() == 0
        await rig.feed(4, {"power_request": "off"})
        assert rig.hub.snapshot.faults == {Fault.VEHICLE_TIMEOUT}


@virtual
async def test_a_bus_that_dies_with_the_ignition_on_is_a_fault():
    async with car(**IN_A_CAR) as rig:
        await rig.feed(5, ON, RUN)
        await asyncio.sleep(5)
        assert rig.hub.snapshot.faults == {Fault.VEHICLE_TIMEOUT, Fault.REQUEST_TIMEOUT}
        assert await rig.frames_in(10) == 0


@virtual
async def test_no_timer_is_left_while_asleep():
    async with bench(power=False, **IN_A_CAR) as rig:
        await rig.feed(1, vehicle=OFF)
        await asyncio.sleep(10)
        assert not [timer for timer in asyncio.get_running_loop()._scheduled if not timer.cancelled()]


@virtual
async def test_without_the_key_it_sleeps_after_five_seconds():
    async with car() as rig:
        await rig.feed(1, vehicle=RUN)
        off_s = now_s()
        await rig.feed(1, vehicle=OFF)
        await asyncio.sleep(100)
        assert rig.sent[-1][0] - off_s == pytest.approx(5, abs=0.2)


@virtual
async def test_it_can_be_told_never_to_sleep():
    async with car(sleep_after_s="never") as rig:
        await rig.feed(1, vehicle=OFF)
        await asyncio.sleep(100)
        assert await rig.frames_in(10) == 170


@virtual
async def test_it_follows_network_management():
    async with car(nm=NM, required=["vehicle"]) as rig:
        await rig.repeat(1, 0x58F, "00")
        await rig.repeat(1, 0x5B0, "00")
        await rig.feed(1, ON, RUN)
        assert not rig.sent and rig.hub.snapshot.powered
        woken_s = now_s()
        for can_id in (0x590, 0x5AF, 0x5A0):
            last_s = now_s()
            rig.deliver(Frame(can_id, bytes(8)))
            await rig.feed(1.9, ON, RUN)
        await asyncio.sleep(30)
        assert rig.status_delay_s(woken_s) < 0.2 and 1.9 < rig.sent[-1][0] - last_s < 2
        assert len(rig.heard("ProjectorStatus")) == 59 and not rig.hub.snapshot.powered
        assert {frame.can_id for _, frame in rig.sent} == {0x510, 0x511, 0x512}
        assert rig.stored_codes() == 0


@pytest.mark.parametrize(
    ("settings", "data", "wakes"),
    [
        ({}, "0740000400", True),
        ({}, "074000FBFF", False),
        ({}, "0700000400", False),
        ({}, "07", False),
        ({"all_keep_awake": True}, "0700000000", True),
        ({"all_keep_awake": True}, "0740000000", False),
        ({"control_byte": 0, "pn_offset": 3}, "4007000004", True),
    ],
)
@virtual
async def test_partial_networks(settings, data, wakes):
    nm = {"first_id": 0x1B000000, "last_id": 0x1B0000FF, "timeout_s": 1, "pn_mask": [0, 4]} | settings
    async with bench(nm=nm) as rig:
        await rig.repeat(0.1, 0x1B000007, data)
        assert bool(rig.sent) is wakes


@virtual
async def test_the_repeat_time_and_a_muted_bus_prolong_network_mode():
    async with bench(nm=NM | {"repeat_message_s": 3}) as rig:
        await rig.repeat(0.1, 0x590, "00")
        await asyncio.sleep(2.8)
        assert not rig.request.vehicle.asleep
        rig.application_tx = False
        await asyncio.sleep(20)
        rig.application_tx = True
        await asyncio.sleep(1.5)
        assert not rig.request.vehicle.asleep
        await asyncio.sleep(0.7)
        assert rig.request.vehicle.asleep


@pytest.mark.parametrize(
    ("can", "why"),
    [
        ({"nm": NM, "sleep_after_s": 5}, "remove sleep_after_s"),
        ({"nm": NM | {"first_id": 0x600}}, "above last_id"),
        ({"nm": NM | {"pn_mask": [0]}}, "no bit set"),
    ],
)
def test_contradictions_are_refused(can, why):
    with pytest.raises(ValidationError, match=why):
        CanConfig.model_validate(can)
