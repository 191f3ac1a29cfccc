"""What the picture, pattern, print and flash operations share: the wanted picture, and one job at a time."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar

from pydantic import ConfigDict

from ecu.chips.controller import Controller
from ecu.chips.picture import Display
from ecu.config.base import Section
from ecu.config.picture import PictureConfig, TestPattern
from ecu.core.hub import Hub, Json
from ecu.core.loop import ControlLoop, why_dark
from ecu.model.errors import Refused
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, State

log = logging.getLogger(__name__)
T = TypeVar("T")

RUNNING = frozenset({State.READY, State.LIT, State.DERATED})
_SETTLE_POLL_S, _SETTLE_POLLS = 0.02, 50  # a display that waits for its video may take for ever
_SLACK_S = 5.0


class Anything(Section):
    model_config = ConfigDict(extra="allow")


class Jobs:
    def __init__(self, hub: Hub, control: ControlLoop) -> None:
        self.hub = hub
        self.control = control
        self.part = hub.config.chipset.controller
        self.picture = hub.config.picture
        self.test_pattern: TestPattern | None = None  # laid over the picture's source
        self.job: str | None = None
        self.turn = asyncio.Lock()  # held by whoever changes the picture or the mode
        self._tasks: set[asyncio.Task[Any]] = set()
        control.after_boot(self._restore)

    @property
    def shown(self) -> PictureConfig:
        if self.test_pattern is None:
            return self.picture
        changes = {"source": "test_pattern", "test_pattern": self.test_pattern}
        uncovered = {"curtain": self.picture.curtain and "off", "freeze": self.picture.freeze and False}
        return self.picture.model_copy(update=changes | uncovered)

    def lacks(self, feature: str, *operations: str) -> None:
        async def refuse(_: Anything) -> Json:
            raise Refused(f"the {self.part} has no {feature}")

        for name in operations:
            self.hub.offer(name, Anything, refuse)

    @contextmanager
    def busy(self, job: str) -> Iterator[None]:
        if self.job is not None:
            raise Refused(f"the unit is busy with {self.job}")
        self.job = job
        try:
            with self.control.awake():
                yield
        finally:
            self.job = None

    async def to_the_end(self, work: Coroutine[Any, Any, T]) -> T:
        """A caller that is cancelled must not leave the controller half way."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(task)

    async def until(self, condition: Callable[[Snapshot], bool], what: str) -> Snapshot:
        """Waits as long as two boots and a fade can take."""
        config = self.hub.config
        try:
            async with asyncio.timeout(2 * config.chipset.boot_timeout_s + config.governor.fade_s + _SLACK_S):
                return await self.hub.until(condition)
        except TimeoutError:
            raise Refused(f"timed out waiting for {what}; {why_dark(self.hub.snapshot)}") from None

    @asynccontextmanager
    async def dark(self) -> AsyncIterator[None]:
        with self.hub.requests.hold("dark"):
            if self.hub.snapshot.powered:
                await self.until(lambda now: now.led_codes is None, "the light to go out")
            yield

    async def change(self, picture: PictureConfig, test_pattern: TestPattern | None) -> None:
        """With `turn` held. A controller that is not running gets it at its next boot. All or nothing."""
        before = self.picture, self.test_pattern
        if self.hub.snapshot.powered and self.hub.snapshot.state not in (*RUNNING, State.UPDATING):
            await self.until(lambda now: not now.powered or now.state in (*RUNNING, State.UPDATING), "the boot")
        self.picture, self.test_pattern = picture, test_pattern
        self.control.picture_level.forget()
        if self.hub.snapshot.state in RUNNING:
            try:
                with self.control.awake():  # the new picture may be the one that has something to show
                    await self.apply()
            except Refused:
                self.picture, self.test_pattern = before
                with suppress(Refused):
                    await self.apply()
                raise

    async def apply(self) -> None:
        """Bring the running controller in line with `shown`. Raises Refused with what it has newly declined."""
        shown, call = self.shown, self.control.call

        async def show_if_harmless(controller: Controller) -> tuple[Display, dict[str, str], bool]:
            display = controller.display
            declined, harmless = dict(display.settings.rejected), not display.needs_dark(shown)
            if harmless:
                await display.show(shown)
            return display, declined, harmless

        display, declined, done = await call(show_if_harmless)
        if not done:
            async with self.dark():
                await call(lambda controller: controller.display.show(shown))
        await _settle(lambda: call(lambda controller: controller.display.settled()))
        if new := [cause for name, cause in display.settings.rejected.items() if declined.get(name) != cause]:
            raise Refused("; ".join(new))  # the caller hears of it, so it is no trouble code
        self.hub.report(Fault.PICTURE_REJECTED, bool(display.settings.rejected))

    async def _restore(self, controller: Controller) -> None:
        display = controller.display
        await display.show(self.shown)
        await _settle(display.settled)
        for cause in display.settings.rejected.values():
            log.error("%s", cause)
        self.hub.report(Fault.PICTURE_REJECTED, bool(display.settings.rejected))


async def _settle(settled: Callable[[], Awaitable[bool]]) -> None:
    for _ in range(_SETTLE_POLLS):
        if await settled():
            return
        await asyncio.sleep(_SETTLE_POLL_S)
