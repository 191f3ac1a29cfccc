"""The running daemon's fault memory, as a workshop sees it."""

import asyncio
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from ecu.config.possible_faults import possible_faults
from ecu.config.reference import reference_config
from ecu.model.faults import Fault
from ecu.sim.faults import SIM_FAULTS
from ecu.sim.virtual_time import VirtualTimeLoop
from tests.links.uds.car import Car
from tests.links.uds.rig import lit_unit
from tests.links.uds.status_model import Code
from tests.support import virtual

SUPPLY, REQUEST, WARM, I2C, RAIL = 0xF00316, 0xC18487, 0x9A404B, 0x9A1081, 0x9A431C
CAUSES = {WARM: "pmic-warning", I2C: "i2c-nak", RAIL: "pmic-dmd-rail"}
AGING = 2


class Workshop(RuleBasedStateMachine):
    """Five codes with five different enable conditions. Which tests ran is worked out from the world alone."""

    def __init__(self):
        super().__init__()
        self._folder, self._runner = TemporaryDirectory(), asyncio.Runner(loop_factory=VirtualTimeLoop)
        self.run = self._runner.run
        self.codes = {dtc: Code(AGING) for dtc in (SUPPLY, REQUEST, WARM, I2C, RAIL)}
        self.picture = self.ignition = self.good_supply = self.request_sent = self.recording = True
        self.broken, self.latched, self.latch_unrecorded, self.backing_off = None, False, False, False

        async def start():
            self.car = Car(Path(self._folder.name), uds={"maker": {"aging_cycles": AGING}})
            await self.car.start()

        self.run(start())

    def teardown(self):
        self.run(self.car.stop())
        self._runner.close()
        self._folder.cleanup()

    def ask(self, request):
        reply = self.run(self.car.ask(request))
        assert not reply.startswith("7F"), reply
        return bytes.fromhex(reply)

    def results(self):
        results = {SUPPLY: not self.good_supply}
        if self.ignition and self.good_supply:
            results[REQUEST] = not self.request_sent
            if self.picture and self.request_sent and not self.latched:
                results[I2C] = self.broken == I2C
                if self.broken != I2C:
                    results |= {WARM: self.broken == WARM, RAIL: self.broken == RAIL}
        return results

    @invariant()
    def the_daemon_agrees_with_the_model(self):
        self.run(self.car.stay(33 if self.backing_off else 5))
        results = self.results()
        self.backing_off = results.get(I2C, self.backing_off)
        if results.get(RAIL):
            self.latched = self.latch_unrecorded = True
        if self.recording:
            for dtc, failed in (results | ({RAIL: True} if self.latch_unrecorded else {})).items():
                self.codes[dtc].result(failed)
            self.latch_unrecorded = False
        for dtc, code in self.codes.items():
            status, _, occurrences, _, aged = self.ask(f"19 06 {dtc:06X} FF")[5:]
            assert (dtc, hex(status), occurrences, aged) == (dtc, hex(code.status), code.occurrences, code.clean_cycles)
            has_freeze_frame = len(self.ask(f"19 04 {dtc:06X} FF")) > 6
            assert has_freeze_frame == code.confirmed

    @precondition(lambda self: self.broken is None)
    @rule(dtc=st.sampled_from(list(CAUSES)))
    def break_the_chipset(self, dtc):
        self.broken = dtc
        self.run(self._in_the_loop(self.car.fault, CAUSES[dtc]))

    @precondition(lambda self: self.broken is not None)
    @rule(and_clear=st.booleans())
    def repair(self, and_clear):
        self.broken = None
        self.run(self._in_the_loop(self.car.fault, "none"))
        if and_clear:
            self.clear(0xFFFFFF)

    @rule()
    def switch_the_picture(self):
        self.picture ^= True
        self.car.set(power_request="on" if self.picture else "off")

    @rule()
    def change_the_supply(self):
        self.good_supply ^= True
        self.car.set(supply_v=13.5 if self.good_supply else 7.0)

    @rule()
    def lose_or_regain_the_head_unit(self):
        self.request_sent ^= True
        self.car.silent ^= {"ProjectorRequest"}

    @rule()
    def turn_the_key(self):
        self.ignition ^= True
        self.car.set(ignition="run" if self.ignition else "off")
        if self.ignition:
            for code in self.codes.values():
                code.next_cycle()

    @precondition(lambda self: self.ignition)
    @rule()
    def drive_again(self):
        self.turn_the_key()
        self.the_daemon_agrees_with_the_model()
        self.turn_the_key()

    @rule(group=st.sampled_from([0xFFFFFF, SUPPLY, REQUEST, WARM, I2C, RAIL]), unlocked=st.booleans())
    def clear(self, group, unlocked=True):
        if unlocked:
            self.run(self.car.unlock())
        self.ask(f"14 {group:06X}")
        self.ask("10 03")  # which locks the unit again
        for dtc, code in self.codes.items():
            if group in (dtc, 0xFFFFFF) and (unlocked or not (dtc == RAIL and self.latched)):
                code.clear()
        if unlocked and group in (RAIL, 0xFFFFFF):
            self.latched = self.latch_unrecorded = False
        if group == 0xFFFFFF:
            self.backing_off = False

    @rule()
    def switch_recording(self):
        self.recording ^= True
        self.ask("10 03")
        self.ask("85 01" if self.recording else "85 02")

    @rule()
    def reset(self):
        if not self.recording:  # a reset ends the session first, and tests go on while the mirrors park
            self.switch_recording()
            self.the_daemon_agrees_with_the_model()
        self.ask("11 01")
        self.run(asyncio.sleep(3))
        self._started_afresh()

    @rule()
    def restart(self):
        self.run(self.car.stop())
        self.run(self.car.start())
        self._started_afresh()

    def _started_afresh(self):
        self.recording = True
        self.latch_unrecorded, self.backing_off = self.latched, False
        occurrences = self.codes[RAIL].occurrences
        for code in self.codes.values():
            code.restart()
        if self.latched:  # a latch that has lasted is no new occurrence
            self.codes[RAIL].result(True)
            self.codes[RAIL].occurrences = max(occurrences, 1)

    @staticmethod
    async def _in_the_loop(work, *arguments):
        work(*arguments)


@pytest.mark.parametrize("examples", [4, pytest.param(200, marks=pytest.mark.soak)])
def test_the_daemon_follows_the_model(examples):
    run_state_machine_as_test(Workshop, settings=settings(max_examples=examples, stateful_step_count=25))


@pytest.mark.parametrize("fault", ["i2c-nak", "diode-short", "dmd-link", "pmic-dmd-rail", "pmic-warning"])
@virtual
async def test_repair_and_clear_leaves_no_code_and_the_picture_returns_at_once(tmp_path, fault):
    async with Car(tmp_path) as car:
        car.fault(fault)
        await asyncio.sleep(18.5)
        assert await car.ask("19 01 08") != "59 01 7F 01 00 00"
        car.fault("none")
        if fault == "pmic-dmd-rail":
            await car.unlock()
        assert await car.ask("14 FFFFFF") == "54"
        await asyncio.sleep(2)
        assert await car.state() == "lit"
        await asyncio.sleep(3)
        assert await car.ask("19 02 2F") == "59 02 7F"


@virtual
async def test_after_a_clear_with_the_picture_off_only_the_tests_that_run_read_as_passed(tmp_path):
    async with Car(tmp_path) as car:
        car.set(power_request="off")
        await asyncio.sleep(2)
        await car.ask("14 FFFFFF")
        await asyncio.sleep(2)
        listed = bytes.fromhex(await car.ask("19 0A"))[3:]
        statuses = {listed[at : at + 3]: listed[at + 3] for at in range(0, len(listed), 4)}
        assert {(dtc[0] == 0x9A, status) for dtc, status in statuses.items()} == {(True, 0x50), (False, 0x00)}


@virtual
async def test_a_supply_code_heals_and_ages_with_the_picture_off_and_its_freeze_frame_has_the_voltage(tmp_path):
    async with Car(tmp_path, uds={"maker": {"aging_cycles": 2}}) as car:
        for supply_v in (17.25, 13.5):
            car.set(power_request="off", supply_v=supply_v)
            await asyncio.sleep(3)
        assert (await car.ask("19 04 F00317 01")).endswith("01 14 06 BD")
        statuses = []
        for _ in range(3):
            for ignition in ("off", "run"):
                car.set(ignition=ignition)
                await asyncio.sleep(2)
            statuses.append(await car.status(Fault.SUPPLY_HIGH))
        assert statuses == ["2C", "28", "20"]


@virtual
async def test_clearing_a_retried_code_does_not_release_a_latch(tmp_path):
    async with Car(tmp_path) as car:
        car.fault("pmic-dmd-rail")  # which also sets the code for the PMIC's regulators
        await asyncio.sleep(3)
        car.fault("none")
        assert await car.status(Fault.PMIC_SUPPLY) == "2F"
        await car.ask(f"14 {Fault.PMIC_SUPPLY.dtc:06X}")
        await asyncio.sleep(40)
        assert await car.state() == "fault"


@virtual
async def test_a_code_that_cannot_occur_is_not_listed_unless_it_does(secret_file):
    async with lit_unit(secret_file) as rig:
        assert "9A 60 93" not in await rig.ask("19 0A")
        assert await rig.status(Fault.FAN_STALLED) == "50"
        rig.hub.report(Fault.FAN_STALLED, True)
        await asyncio.sleep(1)
        assert await rig.ask("19 02 08") == "59 02 7F 9A 60 93 2F"
    async with lit_unit(secret_file, fan={"pwm": "pwm1", "tachometer": "fan1_input"}) as rig:
        assert "9A 60 93" in await rig.ask("19 0A")


@pytest.mark.parametrize("controller", ["dlpc431", "dlpc3470"])
@virtual
async def test_no_simulated_fault_sets_a_code_that_is_said_to_be_impossible(secret_file, controller):
    seen = set()
    for fault in SIM_FAULTS:
        async with lit_unit(secret_file, controller) as rig:
            await rig.hub.perform("world", {"fault": fault})
            await asyncio.sleep(4)
            seen.update(*(snapshot.faults for snapshot in rig.hub.changes))
            await rig.hub.perform("world", {"fault": "none"})
            rig.board.violations.clear()  # some faults cannot be survived by the rules
    assert len(seen) > 8 and seen <= possible_faults(reference_config(controller))


@virtual
async def test_records_outlast_a_change_of_the_makers_table(tmp_path):
    async with Car(tmp_path) as car:
        car.set(supply_v=7.5)
        await asyncio.sleep(3)
        car.set(supply_v=17)
        await asyncio.sleep(3)
        ours = await car.ask("19 04 F00316 01")
    maker = {
        "codes": {"supply_low": "P0562-00", "supply_high": "hidden"},
        "dids": {"state": "hidden", "supply_v": 0x42},
    }
    async with Car(tmp_path, uds={"maker": maker}) as car:
        assert await car.ask("19 02 08") == "59 02 7F 05 62 00 2C"
        theirs = await car.ask("19 04 056200 01")
        assert theirs[18:] == "01 0C " + ours[33:].replace("01 14 02 EE", "00 42 02 EE")
        assert await car.ask("19 04 F00316 01") == await car.ask("19 04 F00317 01") == "7F 19 31"
    async with Car(tmp_path) as car:
        assert (await car.ask("19 04 F00316 01"))[18:] == ours[18:]
        assert await car.status(Fault.SUPPLY_HIGH) == "2C"
    with closing(sqlite3.connect(tmp_path / "state" / "state.sqlite3")) as db:
        assert "F00316" in json.loads(db.execute("SELECT json FROM records WHERE key = 'uds.codes'").fetchone()[0])
