"""Several transfers in one trip to the worker thread."""

import asyncio
import errno
import threading
import time

import pytest

from ecu.chips.board import ChipError, Query
from ecu.config import Config
from ecu.linux.board import open_board
from ecu.linux.worker import Overdue, Worker
from ecu.model.faults import Fault
from tests.linux.conftest import HOST_IRQ, Gate
from tests.support import eventually

ONE = [Query(b"\1", 1)]


async def test_a_series_may_outlast_the_deadline_of_one_call():
    done = []
    with Worker("test", 0.3) as worker:
        await worker.call_each([(lambda: (time.sleep(0.05), done.append(1)), 0.0)] * 8)
    assert len(done) == 8


@pytest.mark.parametrize("ending", ["late", "cancelled"])
async def test_a_stuck_step_has_only_its_own_time_and_nothing_follows_it(ending):
    gate, entered, done = Gate(), threading.Event(), []
    gate.shut()
    stuck = lambda: (entered.set(), gate.pass_through()), 0.0 if ending == "late" else 60.0
    with Worker("test", 0.2) as worker:
        series = asyncio.create_task(worker.call_each([(lambda: True, 60.0), stuck, (lambda: done.append(1), 60.0)]))
        await asyncio.to_thread(entered.wait)
        if ending == "late":
            with pytest.raises(Overdue, match="within 200 ms"):
                await asyncio.wait_for(series, 10)
            with pytest.raises(Overdue, match="an earlier call"):
                await worker.call(int)
        else:
            series.cancel()
            await asyncio.wait([series])
        gate.open()
        await worker.call(int, 60, even_late=True)
    assert not done


@pytest.fixture
def board_with(settings, chip, bus):
    return lambda **board: open_board(Config.model_validate(settings(board)))


async def test_nothing_is_sent_after_an_unusual_reply_or_a_failure(board_with, bus):
    queries = [Query(bytes([size]), size, lambda reply: len(reply) != 2) for size in (1, 2, 3)]
    with board_with() as board:
        assert await board.i2c.transfer_each(0x1B, queries) == [b"\0", b"\0\1"]
        assert bus.transfers == [[(0x1B, b"\1"), (0x1B, 1)], [(0x1B, b"\2"), (0x1B, 2)]]
        bus.error = errno.ENXIO
        with pytest.raises(ChipError) as caught:
            await board.i2c.transfer_each(0x1B, queries, False)
    assert (caught.value.fault, len(bus.transfers)) == (Fault.I2C_ERROR, 3)


async def test_a_series_that_hangs_is_a_hung_bus_and_nothing_overtakes_it(board_with, bus):
    bus.gate.shut()
    with board_with(io_timeout_s=0.5) as board:
        for _ in range(2):
            with pytest.raises(ChipError) as caught:
                await board.i2c.transfer_each(0x1B, ONE * 2, False)
            assert caught.value.fault is Fault.I2C_HUNG
        bus.gate.open()
    assert len(bus.transfers) == 1


@pytest.mark.parametrize("level", [False, True])
async def test_a_series_looks_at_host_irq_first_and_in_the_same_trip(board_with, chip, bus, monkeypatch, level):
    chip.levels[HOST_IRQ], threads = level, set()
    for gate in (chip.reads, bus.gate):
        monkeypatch.setattr(gate, "pass_through", lambda: threads.add(threading.get_ident()))
    with board_with() as board:
        assert await board.i2c.transfer_each(0x1B, ONE, not level) == []
        assert not bus.transfers
        assert await board.i2c.transfer_each(0x1B, ONE, level) == [b"\0"]
    assert len(threads) == 1


async def test_the_bus_works_on_while_a_series_hangs_at_host_irq(board_with, chip, bus):
    with board_with(io_timeout_s=0.5) as board:
        chip.reads.shut()
        with pytest.raises(ChipError, match=r"board\.host_irq") as caught:
            await board.i2c.transfer_each(0x1B, ONE, False)
        assert caught.value.fault is Fault.PIN_ERROR
        assert await board.i2c.transfer_each(0x1B, ONE, False) == []
        await board.i2c.transfer(0x1B, b"dark")
        chip.reads.open()
        eventually(lambda: not board.i2c._spare.stuck)
        assert bus.transfers == [[(0x1B, b"dark")]]
        assert await board.i2c.transfer_each(0x1B, ONE, False) == [b"\0"]
