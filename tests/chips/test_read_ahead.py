"""Reading ahead changes how often the host waits, and nothing that the controller sees."""

import asyncio
from contextlib import suppress
from unittest.mock import AsyncMock

import pytest

from ecu.chips.board import ChipError
from ecu.model.faults import Fault
from ecu.sim.board import SimBoard
from tests.chips.wire import Registers, dlpc431
from tests.simulated import bench
from tests.support import virtual

ODD_REPLIES = {"busy": "91 00 00", "rejected": "51 01 00 02", "framing": "51 01 00 06", "short": "11 00 00", "idle": ""}


class OddOnce(Registers):
    def __init__(self, at, reply):
        super().__init__({0x9C: "19 00", 0xD1: "00" * 12})
        self._at, self._reply = at, bytes.fromhex(reply)

    def answer(self, write):
        return self._reply if len(self.transfers) == self._at else super().answer(write)


class InSeries(OddOnce):
    transfer_each = SimBoard.transfer_each


async def poll(bus):
    chip, results = dlpc431(bus), []
    await chip.read_ahead(temperatures=True, codes=True, thermistor=False, status=True)
    for read in (chip.temperatures, chip.read_led_codes, chip.status):
        try:
            results.append(await read())
        except ChipError as error:
            results.append(str(error))
    return results, bus.transfers, chip.quiet_s


@pytest.mark.parametrize("kind", ODD_REPLIES)
@virtual
async def test_an_odd_reply_anywhere_has_the_same_outcome_as_in_single_reads(kind):
    for at in range(1, 10):
        assert await poll(InSeries(at, ODD_REPLIES[kind])) == await poll(OddOnce(at, ODD_REPLIES[kind]))


@virtual
async def test_no_command_overtakes_a_reply_that_has_not_been_judged():
    bus = InSeries(2, ODD_REPLIES["busy"])
    chip = dlpc431(bus)
    await chip.read_ahead(temperatures=True, codes=False, thermistor=False, status=False)
    with suppress(ChipError):
        await chip.enable_leds(True)
    assert len(bus.transfers) == 2
    assert chip.quiet_s


BOARDS = {
    "dlpc431": ("dlpc431", {}, [3] * 8 + [8] * 2),
    "tmp411": ("dlpc431", {"sensor": {"route": "tmp411"}}, [1] * 8 + [4] * 10 + [6] * 2),
    "dlpc3439": ("dlpc3439", {}, [4] * 8 + [10] * 2),
    "caic": ("dlpc3439", {"picture": {"caic": True}}, [4] * 8 + [12] * 2),
}


@pytest.mark.parametrize(("part", "changes", "expected"), BOARDS.values(), ids=BOARDS)
@virtual
async def test_a_steady_tick_makes_one_series_for_each_chip_and_nothing_else(part, changes, expected):
    async with bench(part, **changes) as unit:
        await asyncio.sleep(5)
        board = unit.board
        board.transfer_each, board.transfer, board.read = (
            AsyncMock(wraps=call) for call in (board.transfer_each, board.transfer, board.read)
        )
        for _ in range(10):
            await unit.until(lambda _: True)
        series = [call.args for call in board.transfer_each.call_args_list]
        assert sorted(len(queries) for _, queries, _ in series) == expected
        assert board.transfer.call_count == sum(expected)
        assert board.read.call_count == sum(host_irq is not None for *_, host_irq in series) == 10


@pytest.mark.parametrize("part", ["dlpc431", "dlpc3439"])
@virtual
async def test_a_pin_that_cannot_be_read_sets_its_own_code_and_the_bus_puts_the_light_out(part):
    async with bench(part) as unit:
        unit.board.read = AsyncMock(side_effect=ChipError("board.host_irq: gone", Fault.PIN_ERROR))
        now = await unit.until(lambda now: not now.powered, timeout_s=0.5)
        assert now.faults == {Fault.PIN_ERROR}
