"""Runs the UDS server on the event loop and the CAN bus."""

import asyncio
import logging
from functools import partial
from math import inf

from diagnostics.application import Job
from diagnostics.isotp import Settings
from diagnostics.security import Security
from diagnostics.server import Server
from ecu.config import Config
from ecu.core.hub import Hub
from ecu.links.frames import Frame, FrameBus
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.secret import secret_or_none
from ecu.links.uds.unit import Unit

log = logging.getLogger(__name__)


def transport_settings(config: Config) -> Settings:
    uds = config.uds
    return Settings(
        frame_bytes=64 if config.can and config.can.fd else 8,
        pad=uds.pad,
        padding_byte=uds.padding_byte,
        block_size=uds.block_size,
        st_min_s=uds.st_min_ms / 1000,
        require_padding=uds.require_padding,
    )


class UdsLink:
    """Whatever needs no waiting is answered inside the bus's receive callback."""

    def __init__(self, hub: Hub, bus: FrameBus) -> None:
        self._hub = hub
        self._bus = bus
        self._ids = hub.config.uds
        self._loop = asyncio.get_running_loop()
        numbering = Numbering(hub.config)
        secret, scheme = secret_or_none(hub.config.uds), load_scheme(hub.config.uds.maker)
        self._unit = unit = Unit(hub, bus, numbering, lambda: self._server.refusal)
        settings = transport_settings(hub.config)
        self._fd = settings.frame_bytes > 8
        security = Security(secret, self._loop.time(), unit.stored_attempts(), scheme=scheme)
        self._server: Server = Server(
            self, numbering.catalogue, unit, unit.codes.memory, security, settings, admit=unit.flashing.admit
        )
        self._job: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = inf

    async def run(self) -> None:
        ids, codes = self._ids, self._unit.codes
        try:
            with (
                self._hub.watching(codes.observe),
                self._bus.listening(ids.request_id, ids.extended_ids, self._receive),
                self._bus.listening(ids.functional_id, ids.extended_ids, partial(self._receive, functional=True)),
            ):
                await codes.keep_storing()
        finally:
            if self._timer:
                self._timer.cancel()
            self._timer_due = inf
            self.cancel_job()
            self._server.close()
            await self._unit.close()

    def send_frame(self, frame: bytes) -> bool:
        return self._bus.send(Frame(self._ids.reply_id, frame, self._ids.extended_ids, self._fd))

    def start_job(self, job: Job) -> None:
        self._job = self._loop.create_task(self._work(job))

    def cancel_job(self) -> None:
        if self._job:
            self._job.cancel()

    def reset(self) -> None:
        log.info("a tester asked for a reset")
        self._hub.restart_wanted.set()

    def _receive(self, frame: Frame, functional: bool = False) -> None:
        self._server.receive(frame.data, self._loop.time(), functional=functional)
        self._hub.pace.stir()
        self._arm()

    async def _work(self, job: Job) -> None:
        outcome: bytes | Exception
        try:
            outcome = await job()
        except Exception as error:
            outcome = error
        self._server.finish(job, outcome, self._loop.time())
        self._arm()

    def _arm(self) -> None:
        """A timer that is set too early stays: it costs one idle poll, where moving it would cost every request."""
        if (deadline := self._server.deadline) < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer, self._timer_due = self._loop.call_at(deadline, self._expire), deadline

    def _expire(self) -> None:
        now, self._timer_due = max(self._loop.time(), self._timer_due), inf
        self._server.poll(now)
        self._arm()
