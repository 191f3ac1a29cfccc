import asyncio
import gc
import subprocess
import sys
import threading
import time
import weakref

import pytest

from ecu.linux.worker import Overdue, Worker
from tests.linux.conftest import Gate
from tests.support import eventually


async def test_results_and_errors_come_back_from_another_thread():
    with Worker("test", 30) as worker:
        assert await worker.call(threading.get_ident) != threading.get_ident()
        with pytest.raises(ZeroDivisionError):
            await worker.call(lambda: 1 / 0)
        assert await asyncio.gather(*(worker.call(number.__neg__) for number in range(500))) == [*range(0, -500, -1)]


@pytest.fixture
async def stuck():
    """A worker inside a call that has a long time left, and the gate that lets the call return."""
    gate, entered = Gate(), threading.Event()
    gate.shut()
    with Worker("test", 0.02) as worker:
        call = asyncio.create_task(worker.call(lambda: (entered.set(), gate.pass_through()), 60))
        await asyncio.to_thread(entered.wait)
        yield worker, gate
        gate.open()
        await call


async def test_work_that_timed_out_or_was_cancelled_is_forgotten_and_never_done_late(stuck):
    worker, gate = stuck
    done, threads = [], threading.active_count()
    cancelled = asyncio.create_task(worker.call(lambda: done.append("cancelled"), 60))
    works = [lambda: done.append("late") for _ in range(200)]
    results = await asyncio.gather(*map(worker.call, works), return_exceptions=True)
    assert {type(result) for result in results} == {Overdue}
    assert threading.active_count() <= threads
    cancelled.cancel()
    await asyncio.wait([cancelled])

    kept = [weakref.ref(work) for work in works]
    del works, results
    gc.collect()
    assert not any(work() for work in kept)
    gate.open()
    await worker.call(lambda: done.append("fresh"), 60)
    assert done == ["fresh"]


async def test_stale_work_is_dropped_even_if_the_event_loop_stalls_too(stuck):
    worker, gate = stuck
    done = []
    call = asyncio.create_task(worker.call(lambda: done.append("late")))
    await asyncio.sleep(0)
    time.sleep(0.03)  # noqa: ASYNC251
    gate.open()
    eventually(lambda: not worker._jobs)
    with pytest.raises(Overdue):
        await call
    await worker.call(int, 60)
    assert done == []


async def test_work_that_must_happen_is_done_once_and_before_anything_newer(stuck):
    worker, gate = stuck
    done = []
    for _ in range(3):
        with pytest.raises(Overdue):
            await worker.call(lambda: done.append("owed"), even_late=True)
    newer = asyncio.create_task(worker.call(lambda: done.append("newer"), 60))
    await asyncio.sleep(0)
    gate.open()
    await newer
    assert done == ["owed", "newer"]


def test_a_call_stuck_for_good_fails_later_ones_at_once_and_lets_the_process_exit():
    program = """
import asyncio, threading
from ecu.linux.worker import Overdue, Worker

async def main():
    with Worker("bus", 0.5) as worker:
        for extra_s in (0, 1000):
            try:
                await worker.call(threading.Event().wait, extra_s)
            except Overdue as error:
                print(error)

asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout.splitlines() == ["no answer within 500 ms", "an earlier call has still not returned"]
    assert "bus: a call is stuck in the kernel" in done.stderr
