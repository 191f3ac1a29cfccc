import asyncio
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecu.links.frames import Frame
from ecu.model.faults import Fault
from ecu.model.values import Limit, Request, Snapshot, Source, State
from tests.links.can.support import DATABASE, bench, protected
from tests.support import virtual

ON = {"power_request": "on"}
RUNNING = {"ignition": "run", "supply_v": 13.8}


@virtual
async def test_frames_show_the_snapshot():
    async with bench() as rig:
        rig.hub.snapshot = Snapshot(
            state=State.DERATED,
            request=Request(True, 80.0, Source.MQTT),
            array_temp_c=102.345,
            diode_temp_c=-39.5,
            sensor_temp_c=-35.0,
            limit_w=7.5,
            incident_w=7.25,
            limited_by=Limit.THERMAL,
            fan_pct=55.5,
        )
        await asyncio.sleep(0.2)
        seen = rig.heard("ProjectorStatus")[-1] | rig.heard("ProjectorThermal")[-1]
    del seen["crc"], seen["counter"]
    assert seen == {
        "state": "derated",
        "incident_w": 7.25,
        "limit_w": 7.5,
        "brightness_pct": 80,
        "limited_by": "thermal",
        "requested_by": "mqtt",
        "inhibited": "no",
        "array_temp_c": pytest.approx(102.345, abs=0.006),
        "diode_temp_c": -39.5,
        "sensor_temp_c": -35,
        "fan_pct": 55.5,
    }


@virtual
async def test_unknown_is_not_available_and_too_large_saturates():
    async with bench() as rig:
        rig.hub.snapshot = Snapshot(diode_temp_c=math.nan, sensor_temp_c=-500.0, limit_w=math.inf, incident_w=70.0)
        await asyncio.sleep(0.2)
        seen = rig.heard("ProjectorStatus")[-1] | rig.heard("ProjectorThermal")[-1]
    assert seen["array_temp_c"] == seen["diode_temp_c"] == seen["fan_pct"] == "not_available"
    assert (seen["limit_w"], seen["incident_w"], seen["sensor_temp_c"]) == pytest.approx((65.534, 65.534, -64))


@virtual
async def test_trouble_codes_take_turns():
    async with bench() as rig:
        rig.hub.snapshot = Snapshot(faults=frozenset({Fault.FAN_STALLED, Fault.ARRAY_HOT}))
        await asyncio.sleep(1)
        frames = [
            (f["reaction"], f["fault_count"], f["fault_index"], f["dtc"][:8]) for f in rig.heard("ProjectorFaults")
        ]
    assert frames == [("none", 0, 0, "none"), ("park", 2, 1, "B1A60-93"), ("park", 2, 0, "B1A00-98")]


@virtual
async def test_deadlines_do_not_drift_and_a_stall_is_not_made_up():
    async with bench() as rig:
        await asyncio.sleep(60)
        asyncio.get_running_loop()._jumping.now_s += 0.47
        await asyncio.sleep(0.3)
        times = [time_s for time_s, frame in rig.sent if frame.can_id == 0x510]
        counters = [status["counter"] for status in rig.heard("ProjectorStatus")]
    assert times == pytest.approx([n / 10 for n in range(601)] + [60.52, 60.6, 60.7, 60.8])
    assert counters == [n % 15 for n in range(len(times))]


@virtual
async def test_the_final_state_is_sent_on_the_way_out():
    async with bench() as rig:
        rig.hub.snapshot = Snapshot(state=State.FAULT)
    assert rig.heard("ProjectorStatus")[-1]["state"] == "fault"


@virtual
async def test_an_empty_bus_is_no_fault():
    async with bench() as rig:
        await asyncio.sleep(30)
        assert rig.request.power and not rig.faults
        assert Fault.REQUEST_TIMEOUT not in rig.hub.snapshot.passed


@virtual
async def test_a_repeated_request_does_not_drown_other_sources():
    async with bench(power=False) as rig:
        await rig.feed(0.3, ON | {"brightness_request_pct": 40})
        assert rig.request[:3] == (True, 40, Source.CAN)
        rig.hub.requests.ask(Source.MQTT, power=False, brightness_pct=70)
        await rig.feed(2, ON | {"brightness_request_pct": 40})
        assert rig.request[:3] == (False, 70, Source.MQTT)
        await rig.feed(0.1, ON | {"brightness_request_pct": 41})
        assert rig.request[:3] == (False, 41, Source.CAN)
        await rig.feed(0.1, {})
        await rig.feed(0.1, ON)
        assert rig.request[:3] == (True, 41, Source.CAN)


@virtual
async def test_values_out_of_range_are_ignored():
    async with bench() as rig:
        await rig.feed(0.3, {"power_request": 2, "brightness_request_pct": 100.5}, {"ignition": 5})
        assert rig.request == Request(True, 100, Source.CONFIG)


@virtual
async def test_a_lost_request_switches_off_until_it_returns():
    async with bench(power=False) as rig:
        await rig.feed(4, ON)
        await asyncio.sleep(0.8)
        assert rig.request.power and not rig.faults
        await asyncio.sleep(0.2)
        assert not rig.request.power and rig.faults == {Fault.REQUEST_TIMEOUT}
        await rig.feed(0.1, ON)
        assert rig.request.power and not rig.faults
        assert {Fault.REQUEST_TIMEOUT, Fault.E2E_CRC, Fault.E2E_COUNTER} <= rig.hub.snapshot.passed


@virtual
async def test_a_lost_request_spares_a_picture_that_it_did_not_ask_for():
    async with bench() as rig:
        await rig.feed(0.1, {"brightness_request_pct": 30})
        await asyncio.sleep(5)
        assert rig.request[:2] == (True, 30) and rig.faults == {Fault.REQUEST_TIMEOUT}


@virtual
async def test_a_lost_vehicle_beats_even_the_tester_and_keeps_the_dimming():
    async with bench() as rig:
        rig.hub.requests.tester.power = True
        await rig.feed(4, vehicle=RUNNING | {"ambient_lx": 0})
        await asyncio.sleep(1.1)
        assert rig.request[:2] == (False, 20) and rig.faults == {Fault.VEHICLE_TIMEOUT}
        await rig.feed(0.1, vehicle=RUNNING)
        assert rig.request.power and not rig.faults


@virtual
async def test_hold_keeps_the_picture_and_still_reports():
    async with bench(power=False, on_timeout="hold") as rig:
        await rig.feed(1, ON, RUNNING)
        await asyncio.sleep(5)
        assert rig.request.power and rig.faults == {Fault.REQUEST_TIMEOUT, Fault.VEHICLE_TIMEOUT}


@virtual
async def test_required_frames_time_out_unheard():
    async with bench(required=["request", "vehicle"]) as rig:
        assert rig.request.inhibit == "VehicleState missing"
        await asyncio.sleep(2.8)
        assert not rig.faults
        await asyncio.sleep(0.3)
        assert rig.faults == {Fault.REQUEST_TIMEOUT, Fault.VEHICLE_TIMEOUT}
        await rig.feed(0.2, vehicle=RUNNING)
        assert not rig.request.power
        await rig.feed(0.2, ON, RUNNING)
        assert rig.request.power and not rig.faults


@virtual
async def test_a_sleeping_vehicle_is_no_fault():
    async with bench(required=["request", "vehicle"]) as rig:
        await rig.feed(4, ON, RUNNING)
        await rig.feed(0.2, ON, {"ignition": "off"})
        assert rig.request.inhibit == "ignition off"
        await asyncio.sleep(60)
        await rig.feed(2.8, vehicle=RUNNING | {"ignition": "accessory"})
        assert not rig.faults and rig.request.inhibit is None
        await rig.feed(0.4, vehicle=RUNNING)
        assert rig.faults == {Fault.REQUEST_TIMEOUT}


@virtual
async def test_a_crank_powers_down_without_a_code():
    async with bench() as rig:
        await rig.feed(4, ON, RUNNING)
        rig.deliver(rig.frame("VehicleState", ignition="crank", supply_v=11))
        assert rig.request.inhibit == "crank"
        await rig.feed(5, vehicle={"ignition": "crank", "supply_v": 6})
        assert not rig.faults
        await rig.feed(0.2, ON, RUNNING)
        assert rig.request.power and not rig.faults


@virtual
async def test_a_vehicle_that_falls_silent_in_a_crank_is_reported():
    async with bench() as rig:
        await rig.feed(1, vehicle={"ignition": "crank", "supply_v": 6})
        await asyncio.sleep(4.2)
        assert rig.faults == {Fault.VEHICLE_TIMEOUT}


@pytest.mark.parametrize(
    ("fault", "limit_v", "outwards"), [(Fault.SUPPLY_HIGH, 16, 1), (Fault.SUPPLY_LOW, 9, -1)], ids=["high", "low"]
)
@virtual
async def test_supply_limits(fault, limit_v, outwards):
    async with bench() as rig:
        for beyond_v, seconds, power, faults in [
            (0, 2, True, set()),
            (0.01, 0.9, False, set()),
            (-0.49, 0.3, False, {fault}),
            (None, 2, False, {fault}),
            (-0.5, 0.1, True, set()),
        ]:
            await rig.feed(seconds, vehicle={} if beyond_v is None else {"supply_v": limit_v + outwards * beyond_v})
            assert (rig.request.power, rig.faults) == (power, faults), beyond_v


@virtual
async def test_dimming_starts_at_once_then_follows_slowly():
    async with bench() as rig:
        await rig.feed(0.1, vehicle={"ambient_lx": 55})
        assert rig.request.brightness_pct == pytest.approx(45)
        await rig.feed(0.2, vehicle={"ambient_lx": 50_000})
        assert 45 < rig.request.brightness_pct < 52
        await rig.feed(15, vehicle={"ambient_lx": 50_000})
        assert rig.request.brightness_pct == 100
    async with bench(dimming=[]) as rig:
        await rig.feed(1, vehicle={"ambient_lx": 0})
        assert rig.request.brightness_pct == 100


@pytest.mark.parametrize("spoil", [lambda data: bytes([data[0] ^ 1]) + data[1:], lambda data: data[:7]])
@virtual
async def test_corrupt_frames_are_ignored_reported_and_healed(spoil):
    async with bench() as rig:
        for expected in (set(), set(), {Fault.E2E_CRC}):
            frame = rig.frame("ProjectorRequest", power_request="off")
            rig.deliver(frame._replace(data=spoil(frame.data)))
            await asyncio.sleep(0.1)
            assert rig.faults == expected
        await asyncio.sleep(5)
        assert rig.request.power and rig.faults == {Fault.E2E_CRC}  # silence is no proof of a repair
        await rig.feed(0.1, ON)
        assert not rig.faults


@virtual
async def test_a_frozen_sender_counts_as_missing():
    async with bench(power=False) as rig:
        frame = rig.frame("ProjectorRequest", **ON)
        for _ in range(50):
            rig.deliver(frame)
            await asyncio.sleep(0.1)
        assert not rig.request.power and rig.faults == {Fault.E2E_COUNTER, Fault.REQUEST_TIMEOUT}


@virtual
async def test_a_frame_protected_for_another_unit_is_refused():
    async with bench(request_id=0x411) as rig:
        for _ in range(3):
            rig.deliver(rig.frame("ProjectorRequest", power_request="off")._replace(can_id=0x411))
        await asyncio.sleep(0.1)
        assert rig.request.power and rig.faults == {Fault.E2E_CRC}


@virtual
async def test_communication_control():
    async with bench(power=False) as rig:
        await rig.feed(1, ON, RUNNING)
        rig.application_rx = rig.application_tx = False
        rig.sent.clear()
        await rig.feed(5.5, {"power_request": "off"}, RUNNING)
        assert rig.request.inhibit == "reception muted" and not rig.faults and not rig.sent
        rig.application_rx = rig.application_tx = True
        await rig.feed(0.3, {"power_request": "off"}, RUNNING)
        assert not rig.request.power and not rig.faults and rig.sent


@pytest.mark.parametrize("can", [{"in_vehicle": True}, {}, {"on_timeout": "hold"}], ids=str)
@virtual
async def test_muting_forbids_light_until_the_vehicle_is_heard_again(can):
    async with bench(**can) as rig:
        await rig.feed(1, ON, RUNNING)
        rig.hub.requests.tester.power = True
        assert rig.request.power
        rig.hub.requests.vehicle = rig.request.vehicle._replace(speed_kph=0)
        rig.hub.requests.remember_vehicle(True)  # as the UDS link does when it mutes
        rig.application_rx = False
        for _ in range(100):
            await asyncio.sleep(0.1)
            assert (rig.request.power, rig.request.inhibit) == (False, "reception muted")
        with rig.hub.requests.hold("update"):
            assert rig.request.power and rig.request.update
        rig.application_rx = True
        await asyncio.sleep(0.5)
        assert (rig.request.power, rig.request.inhibit) == (False, "VehicleState missing")
        await rig.feed(0.1, ON, RUNNING)
        assert rig.request.power and rig.request.vehicle.supply_v == 13.8 and not rig.faults


@virtual
async def test_muting_spares_a_unit_that_reads_nothing():
    async with bench(unused_frames=["request", "vehicle"], in_vehicle=True) as rig:
        rig.application_rx = False
        await asyncio.sleep(5)
        assert rig.request.power


@pytest.mark.parametrize("can", [{}, {"on_timeout": "hold"}, {"vehicle_id": 0x401}], ids=str)
@virtual
async def test_by_default_there_is_no_power_before_the_vehicle_is_heard(can):
    async with bench(in_vehicle=True, **can) as rig:
        for _ in range(100):
            assert rig.request.inhibit == "VehicleState missing"
            await rig.feed(0.1, ON, RUNNING if "vehicle_id" in can else None)
        assert rig.faults == {Fault.VEHICLE_TIMEOUT}


@pytest.mark.parametrize("unknown", [{"ignition": 7}, {"ignition": 5}, {"supply_v": 655.35}], ids=str)
@virtual
async def test_a_frame_without_a_real_value_does_not_stand_for_one(unknown):
    async with bench(in_vehicle=True) as rig:
        await rig.feed(4, ON, RUNNING | unknown)
        assert rig.request.inhibit == "VehicleState missing" and rig.faults == {Fault.VEHICLE_TIMEOUT}
        await rig.feed(0.1, ON, RUNNING)
        await rig.feed(0.8, ON, RUNNING | unknown)
        assert rig.request.power and not rig.faults
        await rig.feed(0.3, ON, RUNNING | unknown)
        assert rig.request.inhibit == "VehicleState missing" and rig.faults == {Fault.VEHICLE_TIMEOUT}


@virtual
async def test_a_signal_that_is_declared_absent_is_not_awaited():
    async with bench(in_vehicle=True, absent=["supply_v"]) as rig:
        await rig.feed(5, ON, {"ignition": "run"})
        assert rig.request.power and not rig.faults
        await rig.feed(0.1, ON, {"ignition": "off"})
        assert rig.request.inhibit == "ignition off"


@virtual
async def test_a_dead_bus_has_one_code_and_the_safe_default():
    async with bench() as rig:
        await rig.feed(4, ON, RUNNING)
        rig.up = False
        await asyncio.sleep(10)
        assert not rig.request.power and rig.faults == {Fault.CAN_BUS_OFF}
        rig.up = True
        await rig.feed(0.2, ON, RUNNING)
        assert rig.request.power and not rig.faults


@virtual
async def test_an_interface_may_come_up_late():
    async with bench(up=False) as rig:
        await asyncio.sleep(2.8)
        assert not rig.faults
        await asyncio.sleep(0.3)
        assert rig.faults == {Fault.CAN_BUS_OFF}


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([0x400, 0x410]), st.binary(max_size=64), st.booleans()), max_size=40))
@virtual
async def test_arbitrary_frames_leave_a_sane_request(frames):
    async with bench() as rig:
        for counter, (can_id, data, valid) in enumerate(frames):
            message = DATABASE.get_message_by_frame_id(can_id)
            if valid:
                rig.deliver(protected(message, counter, **message.decode(data.ljust(8), decode_choices=False)))
            else:
                rig.deliver(Frame(can_id, data))
            await asyncio.sleep(0.1)
            assert 0 <= rig.request.brightness_pct <= 100


@pytest.mark.parametrize("vehicle", [{"supply_v": 18}, {"supply_v": 7}, {"ignition": "off"}], ids=str)
@virtual
async def test_network_tests_need_a_good_supply_and_the_ignition(vehicle):
    network = {Fault.REQUEST_TIMEOUT, Fault.E2E_CRC, Fault.CAN_BUS_OFF}
    async with bench() as rig:
        await rig.feed(4, ON, RUNNING)
        for _ in range(50):
            rig.deliver(Frame(0x410, bytes(8)))
            rig.outages += 1
            await rig.feed(0.1, vehicle=RUNNING | vehicle)
        assert not rig.faults & network and rig.hub.discards["ProjectorRequest", "crc"] == 50
        await rig.feed(2.8, vehicle=RUNNING)
        assert not rig.faults
        await rig.feed(0.4, vehicle=RUNNING)
        assert rig.faults == {Fault.REQUEST_TIMEOUT}


@virtual
async def test_a_result_needs_new_evidence():
    async with bench() as rig:
        await rig.feed(4, vehicle=RUNNING)
        await rig.repeat(0.3, 0x410, "00" * 8)
        assert rig.faults == {Fault.E2E_CRC}
        results = []
        rig.hub.report = lambda *result: results.append(result)
        await rig.feed(0.7, ON, RUNNING)
        assert Fault.E2E_CRC not in dict(results)  # repaired, but not yet for long enough
        await rig.feed(0.5, ON, RUNNING)
        assert (Fault.E2E_CRC, False) in results
        results.clear()
        await asyncio.sleep(0.5)
        assert set(results) == {(Fault.CAN_BUS_OFF, False)}


@virtual
async def test_senders_have_their_grace_after_a_tester_has_muted_them():
    async with bench() as rig:
        await rig.feed(4, ON, RUNNING)
        rig.application_tx = False
        await asyncio.sleep(20)
        rig.application_tx = True
        await asyncio.sleep(2.5)
        assert not rig.faults


@virtual
async def test_the_shortest_outage_is_reported():
    async with bench() as rig:
        rig.outages += 1
        await asyncio.sleep(0.3)
        assert rig.faults == {Fault.CAN_BUS_OFF}
        await asyncio.sleep(0.5)
        assert not rig.faults


@virtual
async def test_the_counters_tolerance_and_the_frames_to_regain_trust_are_settings():
    async with bench(e2e_max_counter_step=1, e2e_good_frames=3) as rig:
        await rig.feed(0.1, ON)
        rig.frame("ProjectorRequest")  # lost on the way
        await rig.feed(0.3, {"power_request": "off"})
        assert rig.request.power
        assert rig.hub.discards == {("ProjectorRequest", "sequence"): 1, ("ProjectorRequest", "untrusted"): 2}
        await rig.feed(0.1, {"power_request": "off"})
        assert not rig.request.power


@virtual
async def test_the_fault_frame_has_the_makers_numbers():
    async with bench(uds={"maker": {"codes": {"array_hot": "B2A10-98", "fan_stalled": "hidden"}}}) as rig:
        rig.hub.snapshot = Snapshot(faults=frozenset({Fault.FAN_STALLED, Fault.ARRAY_HOT}))
        await asyncio.sleep(1)
        assert [(each["fault_count"], each["dtc"]) for each in rig.heard("ProjectorFaults")[1:]] == [(1, 0xAA1098)] * 2
