import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecu.config.reference import reference_config
from ecu.core.hub import Hub
from ecu.core.store import Store, StoreError
from ecu.links.frames import Frame
from ecu.links.uds.catalogue import CATALOGUE
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, Source, State
from ecu.sim.virtual_time import run_virtual
from tests.links.uds.rig import linked, lit_unit
from tests.support import virtual

VIN = b"WVWZZZ1JZXW000001".hex()


class BrokenStore(Store):
    async def put(self, key, value):
        raise StoreError("disk full")


@virtual
async def test_a_read_is_answered_inside_the_receive_callback_and_unknown_values_are_marked():
    async with linked(Hub(reference_config(), Store(None))) as rig:
        rig.inject(Frame(0x7E0, bytes.fromhex("03220101")))
        rig.inject(Frame(0x7DF, bytes.fromhex("03220100")))
        assert rig.frames == [Frame(0x7E8, bytes.fromhex(text)) for text in ("056201018000cccc", "0462010000cccccc")]


@virtual
async def test_the_config_shapes_the_frames():
    uds = {"request_id": 0x18DA10F1, "reply_id": 0x18DAF110, "extended_ids": True, "pad": False}
    config = reference_config(can={"fd": True}, uds=uds | {"block_size": 4, "st_min_ms": 0.3, "padding_byte": 0xAA})
    async with linked(Hub(config, Store(None))) as rig:
        await rig.ask("22 F197")
        rig.inject(Frame(0x18DA10F1, bytes.fromhex("1064220100010001"), True))
        assert rig.frames == [
            Frame(0x18DAF110, b"\x00\x0a\x62\xf1\x97dlp-ecu", True, True),
            Frame(0x18DAF110, b"\x30\x04\xf3", True, True),
        ]


@virtual
async def test_every_did_reads_and_agrees_with_the_snapshot(secret_file):
    async with lit_unit(secret_file) as rig:
        await asyncio.sleep(5.05)
        values = {did.name: await rig.read(did.number) for did in CATALOGUE.data.values()}
        now = rig.hub.snapshot
        for name in ("array_temp_c", "diode_temp_c", "incident_w", "limit_w", "requested_w"):
            assert values[name][name] == pytest.approx(getattr(now, name), abs=0.006)
        assert tuple(values["led_codes"].values()) == now.led_codes
        assert values["chip_ids"]["dmd_id"] == now.identity.dmd_id
        assert values["chip_status"]["leds_on"] == "yes"
        assert values["wear"]["powered_s"] == round(rig.hub.wear.powered_s)
        assert values["vin"] == {"vin": "0" * 17}


@virtual
async def test_with_the_chipset_off_every_did_reads_or_says_why_not(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        await rig.ask("2E 0110 00")
        await rig.until(lambda now: now.state is State.OFF)
        refused = [did.name for did in CATALOGUE.data.values() if (await rig.ask(f"22 {did.number:04X}"))[:2] != "62"]
        assert refused == ["error_history"]
        assert await rig.ask("31 01 0200") == "7F 31 22"
        assert "state is off" in (await rig.read(0x0150))["refusal"]


@virtual
async def test_discarded_frames_are_counted_by_reason_and_by_name():
    async with linked(hub := Hub(reference_config(), Store(None))) as rig:
        assert await rig.read(0x0161) == {"can_discard_list": "none"}
        hub.discards.update({("Key", "crc"): 2, ("Body", "crc"): 1 << 32, ("Body", "short"): 3})
        counts = await rig.read(0x0160)
        assert (counts["crc"], counts["short"], counts["page"]) == (0xFFFFFFFF, 3, 0)
        assert await rig.read(0x0161) == {"can_discard_list": "Body crc 4294967296; Body short 3; Key crc 2"}
        hub.discards.update({(f"Message{number}", "crc"): 1 for number in range(99)})
        assert (await rig.read(0x0161))["can_discard_list"].endswith(" crc 1; ...")


@virtual
async def test_an_override_beats_other_sources_until_the_session_ends(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        assert await rig.ask("2F 0111 03 0BB8") == "6F 01 11 03 0B B8"
        rig.hub.requests.ask(Source.MQTT, brightness_pct=80)
        await rig.stay(3)
        assert rig.hub.snapshot.incident_w == pytest.approx(0.3 * 12.1, rel=0.02)
        assert await rig.ask("2F 0111 01") == "6F 01 11 01 27 10"
        assert await rig.ask("2F 0111 00") == "6F 01 11 00 1F 40"
        assert await rig.ask("2F 0110 02") == "6F 01 10 02 01"
        assert await rig.ask("2F 0112 03 1388") == "7F 2F 22"
        await rig.ask("2F 0110 03 00")
        await rig.stay(3)
        assert rig.hub.snapshot.state is State.OFF
        await asyncio.sleep(10)
        assert rig.hub.snapshot.incident_w == pytest.approx(0.8 * 12.1, rel=0.02)


@virtual
async def test_the_fan_override_is_a_floor(secret_file):
    async with lit_unit(secret_file, fan={"pwm": "pwm1", "tachometer": "fan1_input"}) as rig:
        await rig.unlock()
        assert await rig.ask("2F 0112 03 0000") == "6F 01 12 03 09 C4"  # fan.min_pct
        assert await rig.ask("2F 0112 03 1F40") == "6F 01 12 03 1F 40"
        await rig.stay(5)
        assert rig.hub.snapshot.fan_pct == 80


@virtual
async def test_nothing_that_a_tester_sends_lifts_the_thermal_limit(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        await rig.hub.perform("world", {"ambient_c": 85})
        assert await rig.ask("2F 0111 03 2711") == "7F 2F 31"
        assert await rig.ask("2E 0140 1F3F 2710 2710") == "7F 2E 31"
        for request in ("2E 0140 1F40 1F40 1F40", "2F 0111 03 2710", "2F 0110 03 01", "85 02", "28 03 01"):
            assert not (await rig.ask(request)).startswith("7F")
        for _ in range(40):
            await rig.stay(5)
            await rig.ask("14 FFFFFF")
            assert rig.board.plant.array_c <= 105
        assert rig.hub.snapshot.state is State.DERATED


@virtual
async def test_park_and_unpark(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.unlock()
        assert await rig.ask("31 03 0202") == "7F 31 24"
        for ending in ("31 02 0202", "31 01 0203", "10 01"):
            assert (await rig.run(0x0202))["status"] == "done"
            await rig.stay(2)
            assert rig.hub.snapshot.parked and rig.hub.snapshot.incident_w == 0
            await rig.ask(ending)
            await rig.stay(2)
            assert rig.hub.snapshot.state is State.LIT


@virtual
async def test_unpark_cannot_undo_protection(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.hub.perform("world", {"ambient_c": 120})
        await rig.until(lambda now: now.state is State.PARKED)
        await rig.unlock()
        assert await rig.run(0x0203) == {"status": "failed", "detail": "the DMD stays parked; the state is parked"}


@virtual
async def test_self_test_names_the_check_that_fails(secret_file):
    async with lit_unit(secret_file) as rig:
        assert set((await rig.run(0x0200)).values()) == {"done", "passed", ""}
        await rig.hub.perform("world", {"fault": "dmd-training"})
        results = await rig.run(0x0200)
        assert (results["status"], results["identity"], results["link_training"]) == ("failed", "passed", "failed")
        assert "link_training: " in results["detail"]


@virtual
async def test_a_freeze_frame_shows_the_moment_before_the_reaction(secret_file):
    async with lit_unit(secret_file) as rig:
        await asyncio.sleep(3)
        await rig.hub.perform("world", {"fault": "pmic-dmd-rail"})
        await rig.until(lambda now: now.state is State.FAULT)
        frame = await rig.ask(f"19 04 {Fault.PMIC_DMD_RAIL.dtc:06X} 01")
        assert frame.startswith("59 04 9A 43 1C 2F 01 0D 01 00 03")
        assert int(frame.replace(" ", "")[42:46], 16) == pytest.approx(12100, rel=0.01)


@virtual
async def test_clearing_a_latched_code_releases_the_unit_and_another_code_does_not(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.hub.perform("world", {"fault": "pmic-dmd-rail"})
        await rig.until(lambda now: now.state is State.FAULT)
        await rig.hub.perform("world", {"fault": "none"})
        await rig.unlock()
        await rig.ask(f"14 {Fault.ARRAY_HOT.dtc:06X}")
        await rig.stay(120)
        assert rig.hub.snapshot.state is State.FAULT
        assert await rig.ask(f"14 {Fault.PMIC_DMD_RAIL.dtc:06X}") == "54"
        assert await rig.status(Fault.PMIC_DMD_RAIL) == "50"
        await rig.until(lambda now: now.state is State.LIT)
        assert await rig.status(Fault.PMIC_DMD_RAIL) == "00"


@virtual
async def test_a_fault_from_before_the_link_started_is_stored():
    hub = Hub(reference_config(), Store(None))
    for faults in ({Fault.NO_BOOT}, set()):
        hub.publish(Snapshot(faults=frozenset(faults), tested=frozenset({Fault.NO_BOOT})))
    async with linked(hub) as rig:
        assert await rig.status(Fault.NO_BOOT) == "2E"


@virtual
async def test_after_a_clear_and_after_setting_on_a_code_returns_only_when_its_test_fails_again(secret_file):
    async with lit_unit(secret_file) as rig:
        await rig.ask("10 03")
        await rig.ask("85 02")
        rig.hub.report(Fault.E2E_CRC, True)
        for request in ("85 01", "14 FFFFFF"):
            await rig.stay(1)
            await rig.ask(request)
            await rig.stay(1)
            assert await rig.status(Fault.E2E_CRC) == "50"
            rig.hub.report(Fault.E2E_CRC, True)
            await rig.stay(1)
            assert await rig.status(Fault.E2E_CRC) == "2F"


@virtual
async def test_a_fault_that_toggles_is_stored_at_once_and_then_rarely():
    class Counting(Store):
        puts = 0

        async def put(self, key, value):
            self.puts += 1
            await super().put(key, value)

    hub = Hub(reference_config(), store := Counting(None))
    blank = hub.snapshot
    async with linked(hub):
        for second in range(3600):
            hub.report(Fault.E2E_CRC, second % 2 == 0)
            hub.publish(blank)
            await asyncio.sleep(1)
            assert store.get("uds.codes")["C42283"][0] == 0x2E
        assert store.puts <= 7
    assert store.get("uds.codes")["C42283"][1] == 255


@pytest.mark.parametrize("junk", ["text", -1, [1], {"9A0098": {}, "zz": []}, 1.5, "é" * 17])
@virtual
async def test_ill_shaped_records_never_stop_diagnostics(secret_file, junk):
    store = Store(None)
    for key in ("uds.codes", "uds.vin", "uds.attempts"):
        await store.put(key, junk)
    async with linked(Hub(reference_config(uds={"secret_file": secret_file}), store)) as rig:
        assert await rig.ask("19 02 2F") == "59 02 7F"
        assert await rig.read(0xF190) == {"vin": "0" * 17}
        await rig.ask("10 03")
        assert await rig.ask("27 01") == "7F 27 37"
        await asyncio.sleep(10)
        await rig.unlock()


@virtual
async def test_what_cannot_be_stored_is_not_acknowledged_and_the_rest_goes_on(secret_file):
    async with lit_unit(secret_file, store=BrokenStore(None)) as rig:
        rig.hub.report(Fault.E2E_CRC, True)
        await asyncio.sleep(1)
        assert await rig.status(Fault.E2E_CRC) == "2F"
        await rig.unlock()
        assert await rig.ask(f"2E F190 {VIN}") == "7F 2E 72"
        assert await rig.ask("2E 0140 2AF8 2710 2710") == "7F 2E 72"
        assert await rig.ask("14 FFFFFF") == "7F 14 72"
        assert await rig.read(0xF190) == {"vin": "0" * 17}
        assert set((await rig.read(0x0140)).values()) == {1.0}


@virtual
async def test_a_reset_is_refused_while_the_flash_is_written():
    async with linked(hub := Hub(reference_config(), Store(None))) as rig:
        with hub.requests.hold("update"):
            assert await rig.ask("11 01") == "7F 11 22"
        assert not hub.restart_wanted.is_set()
        assert await rig.ask("11 01") == "51 01"
        assert hub.restart_wanted.is_set()


DIDS = st.sampled_from([f"{number:04X}" for number in CATALOGUE.data])
ROUTINES = st.sampled_from([f"{number:04X}" for number in CATALOGUE.routines])
DATA = st.one_of(
    st.binary(max_size=7).map(bytes.hex),
    st.sampled_from(["", "00", "01", "0064", VIN, "2328" * 3, "00" + b'{"curtain":1}'.hex(), "00" + b"[".hex() * 999]),
)
REQUESTS = st.one_of(
    st.tuples(st.just("22"), DIDS, DIDS),
    st.tuples(st.just("2E"), DIDS, DATA),
    st.tuples(st.just("2F"), DIDS, st.sampled_from(["00", "01", "02", "03"]), DATA),
    st.tuples(st.sampled_from(["3101", "3102", "3103"]), ROUTINES, DATA),
    st.tuples(st.sampled_from(["1002", "1003", "14FFFFFF", "190A", "8502"])),
).map("".join)


@settings(max_examples=20)
@given(st.booleans(), st.lists(REQUESTS, min_size=10, max_size=40))
def test_arbitrary_requests_break_nothing_and_write_nothing_while_locked(secret_file, unlocked, requests):
    async def main():
        async with lit_unit(secret_file) as rig:
            await (rig.unlock() if unlocked else rig.ask("10 03"))
            tasks, request_before = len(asyncio.all_tasks()), rig.hub.requests.resolve()
            for request in requests:
                assert await rig.ask(request) != f"7F {request[:2]} 10"
                assert unlocked or rig.hub.requests.resolve() == request_before
            await asyncio.sleep(6)
            assert len(asyncio.all_tasks()) == tasks
            assert unlocked or rig.hub.store.get("uds.vin") is rig.hub.store.get("calibration") is None

    run_virtual(main())
