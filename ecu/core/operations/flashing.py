"""Keeps the chipset powered and dark while a part of its flash is written, and for as long as a restart would harm."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from ecu.chips.controller import Controller
from ecu.chips.flash import Progress, Stage, Step, in_words
from ecu.control.requests import Requests
from ecu.core.loop import why_dark
from ecu.core.operations.jobs import Jobs
from ecu.model.errors import Refused
from ecu.model.values import Snapshot, State

log = logging.getLogger(__name__)
T = TypeVar("T")
Writer = Callable[[Any, Step, bytes, Progress], Awaitable[None]]  # takes its own family's driver

_TRIES, _RETRY_AFTER_S = 3, 1.0


class LifeSupport:
    """Holds PROJ_ON high for a controller whose only firmware is the one that runs. Only heat ends it."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._holds: ExitStack | None = None

    @property
    def active(self) -> bool:
        return self._holds is not None

    def begin(self) -> None:
        hub = self._jobs.hub
        self.end()
        self._holds = ExitStack()
        for hold in (hub.requests.hold("update"), hub.requests.hold("vital"), hub.watching(self._watch)):
            self._holds.enter_context(hold)
        self._jobs.control.measure_during_update(True)

    def end(self) -> None:
        if self._holds is not None:
            self._holds.close()
            self._holds = None
            self._jobs.control.measure_during_update(False)

    def _watch(self, now: Snapshot) -> None:
        if now.state is not State.UPDATING:
            log.error("the controller loses its power without firmware; its flash now needs an SPI programmer")
            self.end()


async def write_flash(
    jobs: Jobs, writer: Writer, image: bytes, progress: Progress, life_support: LifeSupport | None = None
) -> None:
    """Powers the chipset if need be, and has it restarted afterwards, unless it fails and needs life support."""
    hub = jobs.hub
    if hub.snapshot.state is State.UPDATING and not (life_support and life_support.active):
        raise Refused("the controller is waiting for a firmware update")
    _ask_the_vehicle(hub.requests)

    def decided(now: Snapshot) -> bool:
        return now.request.update and (now.state in (State.UPDATING, State.FAULT) or not now.request.power)

    try:
        with hub.requests.hold("update"):
            now = await jobs.until(decided, "the controller to boot")
            if now.state is not State.UPDATING or not now.request.power:
                raise Refused(f"the flash cannot be written now: {why_dark(now)}")
            with ExitStack() as holds, jobs.control.finishing():
                await _Session(jobs, progress, life_support, holds).write(writer, in_words(image))
    finally:
        if hub.snapshot.state is State.UPDATING and not (life_support and life_support.active):
            await jobs.until(lambda now: now.state is not State.UPDATING, "the restart")


def _ask_the_vehicle(requests: Requests) -> None:
    if inhibit := requests.update_inhibit:
        raise Refused(f"the flash cannot be written now: {inhibit}")


class _Session:
    """One power cycle's tries. Only a failure that leaves the flash damaged is worth another."""

    def __init__(self, jobs: Jobs, progress: Progress, life_support: LifeSupport | None, holds: ExitStack) -> None:
        self._jobs, self._progress, self._life_support, self._holds = jobs, progress, life_support, holds
        self._damaged = False
        self._driver: Controller | None = None

    async def write(self, writer: Writer, image: bytes) -> None:
        await self._step(asyncio.sleep, 0)
        if self._life_support and self._life_support.active:
            self._commit()
            self._life_support.end()
        for tries_left in reversed(range(_TRIES)):
            try:
                await writer(self._driver, self._step, image, self._note)
                return
            except Refused as error:
                if not (self._damaged and await self._still_running()):
                    raise
                if not tries_left:
                    if self._life_support:
                        self._life_support.begin()
                    raise
                log.warning("%s; trying again without a restart", error)

    def _note(self, stage: Stage, done_bytes: int) -> None:
        """A writer gives its first note just before it erases."""
        if not self._damaged:
            self._commit()
        self._progress(stage, done_bytes)

    def _commit(self) -> None:
        """The vehicle has its last say. Only the DLPC431 has a boot ROM to fall back on after a loss of power."""
        requests = self._jobs.hub.requests
        _ask_the_vehicle(requests)
        self._holds.enter_context(requests.hold("flashing" if self._jobs.part == "dlpc431" else "vital"))
        self._damaged = True

    async def _still_running(self) -> bool:
        await asyncio.sleep(_RETRY_AFTER_S)
        with suppress(Refused):
            await self._step(asyncio.sleep, 0)
            return True
        return False

    async def _step(self, work: Callable[..., Awaitable[T]], /, *arguments: Any) -> T:
        async def checked(controller: Controller) -> T:
            self._driver = self._driver or controller
            if controller is not self._driver or self._jobs.hub.snapshot.state is not State.UPDATING:
                raise Refused("the chipset was powered down meanwhile")
            return await work(*arguments)

        if self._driver and 0 < (quiet_s := self._driver.quiet_s) < math.inf:
            await asyncio.sleep(quiet_s)
        return await self._jobs.control.call(checked)
