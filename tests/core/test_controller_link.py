"""The DLPC431's bus as TI's guide describes it: a pin that says busy, and packets that can break."""

import asyncio
from itertools import pairwise

import pytest

from ecu.chips.board import ChipError
from ecu.config.parts import PARTS
from ecu.config.reference import reference_config
from ecu.model.faults import Fault
from ecu.model.values import TICK_S, State
from ecu.sim.assumptions import Assumptions
from ecu.sim.board import SimBoard
from ecu.sim.scenario import Change, Event, Scenario
from ecu.tools.simulate.run import simulate
from tests.core.test_dlp3944 import soak
from tests.simulated import bench
from tests.support import virtual


def rows_with(fault, at_s=5.0):
    events = (Event(at_s=0, power=True, brightness_pct=100), Event(at_s=at_s, fault=fault))
    rows = []
    assert not simulate(reference_config(), Scenario(duration_s=12, event=events), rows.append)
    return rows


def test_a_hung_command_is_soon_dark_and_the_light_is_reported_until_then():
    rows = rows_with("command-hang")[50:]
    assert [round(row.incident_w, 3) for row in rows] == [12.1] + [0] * 69
    assert all(row.snapshot.incident_w == pytest.approx(row.incident_w, abs=0.01) for row in rows)
    assert rows[1].snapshot.faults == {Fault.CONTROLLER_RESET}


def test_a_busy_pulse_changes_nothing():
    def seen(rows):
        return [(round(row.incident_w, 6), row.powered, row.snapshot.state, row.snapshot.faults) for row in rows]

    assert seen(rows_with("busy-blip")) == seen(rows_with("none"))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("after_s", [0.01, 0.05, 0.099])
@virtual
async def test_a_hang_at_any_moment_of_a_fade_is_dark_within_700_ms_and_heals(part, after_s):
    async with bench(part) as unit:
        unit.ask(brightness_pct=10)
        await asyncio.sleep(TICK_S + after_s)
        unit.world(fault="command-hang")
        await asyncio.sleep(0.45)
        assert unit.plant.incident_w == unit.hub.snapshot.incident_w == 0 and unit.hub.snapshot.faults
        unit.world(fault="none")
        await unit.until(lambda now: now.incident_w and not now.faults)


@virtual
async def test_a_command_that_hangs_after_the_look_at_the_pin_is_the_last_one_sent():
    async with bench("dlpc431") as unit:
        read = unit.chip.reads[0x9C]
        unit.chip.reads[0x9C] = lambda query: (unit.world(fault="command-hang"), read(query))[1]
        await asyncio.sleep(2 * TICK_S + 0.01)
        assert (unit.plant.powered, unit.hub.snapshot.faults) == (False, {Fault.I2C_HUNG})


@pytest.mark.parametrize("brightness_pct", [0, 100])
@virtual
async def test_a_restart_that_is_over_within_the_wait_is_told_by_the_lost_settings(brightness_pct):
    async with bench("dlpc431", board={"io_timeout_s": 0.5}) as unit:
        unit.ask(brightness_pct=brightness_pct)
        await asyncio.sleep(0.5)
        unit.world(fault="busy-blip")
        await asyncio.sleep(0.5)
        assert not unit.hub.snapshot.faults
        unit.world(fault="controller-reset")
        assert (await unit.until(lambda now: not now.powered, 1)).faults == {Fault.CONTROLLER_RESET}


@virtual
async def test_settings_that_were_lost_in_the_dark_are_noticed_before_the_next_light():
    async with bench("dlpc431") as unit:
        unit.ask(brightness_pct=0)
        await asyncio.sleep(0.5)
        unit.world(fault="settings-lost")
        unit.ask(brightness_pct=100)
        assert (await unit.until(lambda now: now.faults or now.incident_w)).faults == {Fault.SETTINGS_LOST}


@virtual
async def test_a_restart_in_the_dark_is_left_to_finish():
    async with bench("dlpc431") as unit:
        unit.board.assume = Assumptions(boot_s=3)
        unit.ask(brightness_pct=0)
        await asyncio.sleep(0.5)
        unit.world(fault="controller-reset")
        await asyncio.sleep(2.9)
        assert (unit.plant.powered, unit.hub.snapshot.state) == (True, State.BOOTING)


@virtual
async def test_the_simulated_chip_completes_a_cut_packet_with_whatever_comes_within_750_ms():
    write = bytes.fromhex("51 D1 0C 00 80 00 80 00 80 00 00 00 00 00 00 00")
    for pause_s, red in ((0.74, 1023), (0.76, 128)):
        board = SimBoard(reference_config())
        await asyncio.sleep(0.2)
        await board.set_proj_on(True)
        await asyncio.sleep(1)
        await board.transfer(0x1B, write, 4)
        board.apply(Change(fault="cut-write"))
        with pytest.raises(ChipError):
            await board.transfer(0x1B, write, 4)
        await asyncio.sleep(pause_s)
        await board.transfer(0x1B, write, 4)
        assert board.controller.codes[0] == red
        assert list(board.violations) == ["a command within 750 ms of a broken one"] * (red > 128)


@pytest.mark.parametrize(("part", "checksums"), [("dlpc431", False), ("dlpc431", True), ("dlpc3479", False)])
@pytest.mark.parametrize("moment", ["boot", "first light", "fade", "going dark", "dark"])
@virtual
async def test_no_cut_write_raises_a_code(part, checksums, moment):
    async with bench(part, power=False, chipset={"checksums": checksums}) as unit:
        highest, shine = [0], unit.plant.shine
        unit.plant.shine = lambda codes, scales: (highest.extend(filter(None, codes)), shine(codes, scales))
        unit.ask(power=True, brightness_pct=20)
        if moment == "first light":
            await unit.until(lambda now: now.state is State.READY)
        elif moment != "boot":
            await unit.lit()
            unit.ask(brightness_pct=5 if moment == "fade" else 0)
            await asyncio.sleep(0.5 * (moment == "dark"))
        unit.world(fault="cut-write")
        if moment == "dark":
            await unit.do("self_test")
        await asyncio.sleep(0.3)
        unit.ask(brightness_pct=20)
        await asyncio.sleep(5)
        now = await unit.lit()
        assert unit.board._pending is None and max(highest) == max(now.led_codes) and not now.faults


@virtual
async def test_one_failed_transfer_with_the_light_on_drops_proj_on_in_that_tick():
    async with bench("dlpc431") as unit:
        unit.world(fault="i2c-nak")
        now = await unit.until(lambda _: True)
        assert (unit.plant.powered, now.incident_w, now.faults) == (False, 0, {Fault.I2C_ERROR})


@virtual
async def test_one_failed_transfer_in_the_dark_costs_only_the_silence():
    async with bench("dlpc431") as unit:
        unit.ask(brightness_pct=0)
        await asyncio.sleep(0.5)
        unit.world(fault="i2c-nak")
        await unit.until(lambda _: True)
        unit.world(fault="none")
        unit.ask(brightness_pct=100)
        assert (await unit.until(lambda now: now.incident_w or now.faults or not now.powered, 3)).incident_w


@virtual
async def test_white_point_correction_cannot_raise_any_colour_past_its_share_of_the_limit():
    async with bench("dlpc431", power=False, picture={"white_point_correction": True}) as unit:
        unit.ask(power=True)
        now, leds = await unit.lit(), unit.hub.config.leds
        assert max(unit.chip.light_scales()) > 1.2 and unit.plant.incident_w <= now.incident_w
        for index, (led, scale) in enumerate(zip(leds.colours, unit.chip.light_scales(), strict=True)):
            unit.plant.shine([code if each == index else None for each, code in enumerate(now.led_codes)], [scale] * 3)
            assert unit.plant.incident_w <= led.share * leds.full_w
        await unit.do("picture", white_point_correction=False)
        await unit.lit()
        assert unit.plant.incident_w == pytest.approx(leds.full_w, rel=0.02)


@virtual
async def test_white_point_correction_stays_off_if_its_duty_cycles_cannot_be_read():
    async with bench("dlpc431", power=False, picture={"white_point_correction": True}) as unit:
        del unit.chip.reads[0xF4]
        unit.ask(power=True)
        assert (await unit.lit()).faults == {Fault.PICTURE_REJECTED} and unit.chip.light_scales() is None


@virtual
async def test_caic_may_choose_four_codes_more_than_it_is_given_and_still_passes_no_limit():
    async with bench("dlpc3470", picture={"caic": True}) as unit:
        unit.world(mirrors_on=1)
        await asyncio.sleep(3)
        now = unit.hub.snapshot
        assert tuple(unit.chip.lit_codes()) == now.led_codes and not now.faults


@virtual
async def test_a_stop_that_waits_for_a_boot_keeps_showing_life():
    async with bench("dlpc431", power=False) as unit:
        unit.board.assume = Assumptions(boot_s=4)
        unit.ask(power=True)
        await unit.until(lambda now: now.powered)
        times_s = []
        with unit.hub.watching(lambda _: times_s.append(asyncio.get_running_loop().time())):
            await unit.stop()
        assert times_s[-1] - times_s[0] >= 4 and max(b - a for a, b in pairwise(times_s)) < 0.6


@virtual
async def test_a_derated_picture_costs_few_led_writes():
    async with bench("dlpc431", power=False) as unit:
        soak(unit, 80)
        writes, write = [], unit.chip.writes[0xD1]
        unit.chip.writes[0xD1] = lambda payload: (writes.append(payload), write(payload))[1]
        unit.ask(power=True)
        await asyncio.sleep(15 * 60)
        assert unit.hub.snapshot.state is State.DERATED and len(writes) < 2500  # of 9,000: the fall, and the dips
