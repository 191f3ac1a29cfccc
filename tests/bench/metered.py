"""`dlp-ecu` with two meters: the simulator's CPU time, and the longest time between two control ticks.

Each line on stdin is answered with both, and starts them again. A simulated device call also makes the trip through
a worker thread that a real one makes, so that this cost is counted.
"""

import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from functools import wraps
from typing import Any

from ecu.cli import main
from ecu.daemon import Hub
from ecu.linux.worker import Worker
from ecu.sim.board import SimBoard

simulator_s = longest_s = last_tick_s = 0.0
_in_a_call = False


def _metered(call: Callable[..., Awaitable[Any]], trip: Callable[..., Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
    @wraps(call)
    async def metered(*arguments: Any) -> Any:
        global simulator_s, _in_a_call
        if _in_a_call:  # the simulator makes a series of single transfers
            return await call(*arguments)
        await trip(*arguments)
        start_s, _in_a_call = time.thread_time(), True
        try:
            return await call(*arguments)
        finally:
            simulator_s, _in_a_call = simulator_s + time.thread_time() - start_s, False

    return metered


def _publish(hub: Hub, snapshot: Any, publish: Callable[[Hub, Any], None] = Hub.publish) -> None:
    global longest_s, last_tick_s
    longest_s, last_tick_s = max(longest_s, snapshot.uptime_s - last_tick_s), snapshot.uptime_s
    publish(hub, snapshot)


def _report() -> None:
    global simulator_s, longest_s
    while os.read(sys.stdin.fileno(), 1):
        print(simulator_s, longest_s, flush=True)
        simulator_s = longest_s = 0.0


if __name__ == "__main__":
    with Worker("i2c", 1) as i2c, Worker("pins", 1) as pins:
        trips = {
            "read": lambda *_: pins.call(int),
            "transfer": lambda *_: i2c.call(int),
            "transfer_each": lambda _, __, queries, host_irq=None: i2c.call_each(
                [(lambda: True, 0.0) for _ in range(len(queries) + (host_irq is not None))]
            ),
        }
        for name in trips:
            setattr(SimBoard, name, _metered(getattr(SimBoard, name), trips[name]))
        Hub.publish = _publish
        threading.Thread(target=_report, daemon=True).start()
        main()
