"""A projector without its links: control loop, operations and wear record around one hub."""

import asyncio
import logging

from ecu.chips.board import Board
from ecu.config import Config
from ecu.core import operations
from ecu.core.hub import Hub
from ecu.core.loop import ControlLoop
from ecu.core.resume import ResumeRecord
from ecu.core.store import Store
from ecu.core.wear import WearRecorder
from ecu.model.values import BootStage, Snapshot

log = logging.getLogger(__name__)


class Unit:
    def __init__(self, config: Config, board: Board, store: Store) -> None:
        self.hub = Hub(config, store)
        self._resume = ResumeRecord(store)
        self.hub.stored_latches = self._resume.holdoff.latched
        self.loop = ControlLoop(self.hub, board, self._resume.stored_c, self._resume.holdoff)
        self._wear = WearRecorder(self.hub)
        self._logged = Snapshot()
        operations.install(self.hub, self.loop)

    async def run(self) -> None:
        """Until `loop.stop()`. It returns or raises only after the mirrors have parked."""
        savings = [asyncio.create_task(record.run()) for record in (self._wear, self._resume)]
        watching = self.hub.watching
        try:
            with watching(self._wear.on_tick), watching(self._resume.on_tick), watching(self._log_changes):
                await self.loop.run()
        finally:
            for saving in savings:
                saving.cancel()
            await asyncio.wait(savings)
            await self._resume.save()

    def _log_changes(self, now: Snapshot) -> None:
        before, self._logged = self._logged, now
        if now.faults != before.faults:
            unfinished = BootStage.NOT_STARTED < now.boot_stage < BootStage.TEMPERATURE_VALID
            stage = f". Boot stage: {now.boot_stage.label}" if unfinished else ""
            for fault in now.faults - before.faults:
                log.error("%s %s: %s%s", fault.code, fault.meaning, fault.reaction.value, stage)
            for fault in before.faults - now.faults:
                log.info("%s has cleared: %s", fault.code, fault.meaning)
        if now.state is not before.state:
            array = "unknown" if now.array_temp_c is None else f"{now.array_temp_c:.1f} °C"
            log.info("%s; array %s, limit %.1f W (%s)", now.state.label, array, now.limit_w, now.limited_by.label)
