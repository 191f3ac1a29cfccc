"""The one task that owns the chips: the control loop, and between its ticks the work that operations queue."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Set
from contextlib import contextmanager
from typing import Any, TypeVar

from ecu.chips.board import Board, ChipError
from ecu.chips.controller import Controller
from ecu.control.picture_level import PictureLevel
from ecu.control.supervisor import Supervisor
from ecu.core.hardware import Hardware
from ecu.core.hub import Hub
from ecu.model.errors import Refused
from ecu.model.faults import Fault
from ecu.model.values import TICK_S, Holdoff, LedCodes, Limit, Snapshot, State
from ecu.physics.leds import Gains

log = logging.getLogger(__name__)
T = TypeVar("T")
Work = Callable[[Controller], Awaitable[T]]

_MAX_QUEUED = 16
_WORK_TIMEOUT_S = 2.0
_LIFE_SIGN_S = 0.5
_ANSWERING = frozenset({State.READY, State.LIT, State.DERATED, State.UPDATING})


class ControlLoop:
    def __init__(self, hub: Hub, board: Board, resume_c: float | None, holdoff: Holdoff) -> None:
        self.board = board
        self.picture_level = PictureLevel()
        self._hub = hub
        self._loop = asyncio.get_running_loop()
        self._supervisor = Supervisor(hub.config, resume_c, holdoff)
        self._hardware = Hardware(hub.config, board, lambda codes: self._supervisor.light.restrict(*codes))
        self._queue: deque[tuple[Work[Any], asyncio.Future[Any]]] = deque()
        self._wake: asyncio.Future[None] | None = None
        self._stopping = self._stop_wanted = False
        self._unfinished = 0

    def after_boot(self, work: Work[None]) -> None:
        """Run `work` after every boot, before any light."""
        self._hardware.after_boot.append(work)

    def calibrate(self, gains: Gains) -> None:
        self._supervisor.light.calibrate(gains)

    def weigh_light(self, weight: float) -> None:
        """From now on the same codes give `weight` times a picture's power. Change it only in the dark."""
        self._supervisor.light.weigh(weight)

    @property
    def dmd_buses(self) -> int:
        return self._hardware.controller.dmd_buses

    @property
    def test_codes(self) -> LedCodes:
        """Codes that the controller must accept, for a read-back while the LEDs are disabled."""
        source = self._supervisor.light.source
        return source.codes(max(source.min_w, source.max_w / 10))

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Mirrors that rest in the dark are woken by the next tick, and do not rest meanwhile."""
        rest = self._supervisor.rest
        rest.stir()
        rest.holds += 1
        try:
            yield
        finally:
            rest.holds -= 1

    def clear_latch(self, keep: Set[Fault]) -> None:
        self._supervisor.clear_latch(keep)
        self._hub.pace.stir()

    async def call(self, work: Work[T]) -> T:
        """Have a few transfers made between two ticks; the next tick waits for them. Raises Refused."""
        if self._stopping or len(self._queue) >= _MAX_QUEUED:
            raise Refused("the unit is stopping" if self._stopping else "too many operations are waiting")
        result: asyncio.Future[T] = self._loop.create_future()
        self._queue.append((work, result))
        self._hub.pace.stir()
        self._wake_up()
        return await result

    def measure_during_update(self, on: bool) -> None:
        """For while no flash is being written."""
        self._hardware.always_measure = on

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """Work that a stop would ruin. Control ticks on until it is done."""
        self._unfinished += 1
        try:
            yield
        finally:
            self._unfinished -= 1
            if self._stop_wanted:
                self.stop()

    def stop(self) -> None:
        self._stop_wanted = True
        if self._unfinished:
            log.warning("the stop waits until the controller's flash has been written")
        else:
            self._stopping = True
            self._hub.pace.stir()
            self._wake_up()

    async def run(self) -> None:
        """Until `stop`. However it ends, the light is off and the mirrors are parked."""
        start_s = self._hub.origin_s = self._loop.time()
        pace, tick, spare = self._hub.pace, 0, 0
        try:
            while not self._stopping:
                await self._tick(start_s, after_a_doze=spare > 0)
                tick = self._next_tick(start_s, tick)
                if spare := 0 if self._queue else pace.spare_ticks(self._hub.snapshot):
                    if await pace.doze(start_s + (tick + spare) * TICK_S) or self._stopping:
                        tick += spare
                        continue
                    tick = self._next_tick(start_s, tick - 1)
                await self._work_until(start_s + tick * TICK_S)
        finally:
            self._stopping = True
            for _, result in self._queue:
                _settle(result, Refused("the unit is stopping"))
            await self._shut_down()

    def _next_tick(self, start_s: float, last: int) -> int:
        """Deadlines are absolute. Ticks that a stall has cost are skipped, not made up for."""
        return max(last, int((self._loop.time() - start_s) / TICK_S)) + 1

    async def _tick(self, start_s: float, *, after_a_doze: bool) -> None:
        hardware, supervisor = self._hardware, self._supervisor
        reading = await hardware.sense(everything=after_a_doze)
        request = self._hub.requests.resolve()
        now_s = self._loop.time()
        if (level := self.picture_level.since_last_tick(now_s)) is not None:
            reading = reading._replace(picture_level=level)
        decision = supervisor.step(reading, request, now_s - start_s)
        await hardware.apply(decision)
        self._hub.publish(supervisor.snapshot(hardware.state(), request, decision, hardware.identity))

    async def _work_until(self, deadline_s: float) -> None:
        timer = self._loop.call_at(deadline_s, self._wake_up)
        try:
            while True:
                if self._queue:
                    await self._work(*self._queue.popleft())
                    await asyncio.sleep(0)
                else:
                    self._wake = self._loop.create_future()
                    await self._wake
                if self._stopping or self._loop.time() >= deadline_s - 1e-6:
                    return
        finally:
            timer.cancel()

    async def _work(self, work: Work[Any], result: asyncio.Future[Any]) -> None:
        if result.done():
            return
        try:
            if self._supervisor.state not in _ANSWERING or not await self._hardware.host_ready():
                raise Refused(f"the controller is not ready; {why_dark(self._hub.snapshot)}")
            async with asyncio.timeout(_WORK_TIMEOUT_S):
                value = await work(self._hardware.controller)
            if not result.done():
                result.set_result(value)
        except (ChipError, TimeoutError) as error:
            _settle(result, Refused(str(error) or "the controller took too long"))
        except Exception as error:  # an operation's own failure is its caller's, and no reason to stop protecting
            _settle(result, error)
        finally:
            _settle(result, Refused("the unit is stopping"))

    async def _shut_down(self) -> None:
        hub = self._hub
        was_powered = self._hardware.state().powered
        dark = hub.snapshot._replace(limit_w=0.0, limited_by=Limit.OFF, incident_w=0.0, led_codes=None)
        dark = dark._replace(tested=frozenset(), holdoff=self._supervisor.holdoff)

        async def show_life() -> None:
            """A boot may have to finish first, and systemd must not take that for a frozen daemon."""
            while was_powered:
                hub.publish(dark._replace(state=State.SHUTTING_DOWN))
                await asyncio.sleep(_LIFE_SIGN_S)

        showing = asyncio.create_task(show_life())
        try:
            await self._hardware.shut_down()
        finally:
            showing.cancel()
        powered = self._hardware.state().powered
        hub.publish(dark._replace(state=State.FAULT if powered else State.OFF, powered=powered, parked=not powered))

    def _wake_up(self) -> None:
        if self._wake is not None and not self._wake.done():
            self._wake.set_result(None)


def _settle(result: asyncio.Future[Any], error: Exception) -> None:
    if not result.done():
        result.set_exception(error)


def why_dark(now: Snapshot) -> str:
    causes = [fault.meaning for fault in now.faults]
    if now.request.inhibit:
        causes.append(now.request.inhibit)
    elif not now.request.power:
        causes.append("power is not asked for")
    return f"the unit's state is {now.state.label}" + (f" ({'; '.join(sorted(causes))})" if causes else "")
