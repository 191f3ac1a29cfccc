"""The vehicle link: snapshots go out as cyclic frames, and the vehicle's frames come in as requests."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import get_args

from dbc import j1939
from dbc.codec import Decoded, Layout
from ecu.config.can import Switch
from ecu.core.hub import Hub
from ecu.core.why import MUTED
from ecu.links.can.matrix import VITAL, Matrix, load_matrix
from ecu.links.can.monitors import Monitors
from ecu.links.can.outputs import Output
from ecu.links.can.sleep import Wakefulness, management_mask
from ecu.links.can.supervision import Supervised
from ecu.links.can.vehicle import REQUESTS, Vehicle
from ecu.links.frames import WHOLE_ID, Discard, Frame, FrameBus

log = logging.getLogger(__name__)

_SUPERVISION_MS = 100


class VehicleLink:
    def __init__(self, hub: Hub, bus: FrameBus, matrix: Matrix | None = None) -> None:
        assert hub.config.can is not None
        self._hub = hub
        self._bus = bus
        self._config = config = hub.config.can
        self._loop = asyncio.get_running_loop()
        now_s, matrix, dtcs = self._loop.time(), matrix or load_matrix(hub.config), hub.config.uds.maker.dtcs
        self._outputs = [Output(layout, dtcs) for layout in matrix.sent]
        self._inputs = [Supervised(source, config.timeout_s, now_s) for source in matrix.received]
        self._taken: dict[Supervised, Decoded] = {}  # most frames repeat the one before
        self._vehicle = Vehicle(hub, config)
        self._monitors = Monitors(hub, bus, self._vehicle, self._inputs, now_s)
        self._wakefulness = Wakefulness(config, now_s)
        self._alarm = asyncio.Event()
        self._alarm_s: float | None = None  # while asleep, when a signal next goes missing
        self._muted = False
        self._inhibit()

    async def run(self) -> None:
        with ExitStack() as stack:
            self._listen(stack)
            try:
                while True:
                    await self._stay_awake()
                    await self._sleep()
            finally:
                if self._loop.time() < self._wakefulness.until_s:
                    for output in self._outputs:
                        self._send(output)  # so that the last word on the bus is "off"

    def _listen(self, stack: ExitStack) -> None:
        for message in self._inputs:
            wire = message.layout.message
            mask = j1939.group_mask(wire.can_id) if wire.j1939 else WHOLE_ID
            stack.enter_context(self._bus.listening(wire.can_id, wire.extended, partial(self._receive, message), mask))
        if nm := self._config.nm:
            stack.enter_context(self._bus.listening(nm.first_id, nm.extended_ids, self._managed, management_mask(nm)))
        elif self._config.idle_s:
            uds = self._hub.config.uds
            for can_id in (uds.request_id, uds.functional_id):
                stack.enter_context(self._bus.listening(can_id, uds.extended_ids, self._rouse))

    async def _stay_awake(self) -> None:
        """Deadlines are whole milliseconds from one origin: they never drift, and coinciding ones share a wake-up."""
        jobs: list[tuple[int, Callable[[], None]]] = [
            (output.layout.message.cycle_ms, partial(self._send, output)) for output in self._outputs
        ]
        jobs.append((_SUPERVISION_MS, self._supervise))
        due_ms = [0] * len(jobs)
        origin_s = self._hub.origin_s
        self._monitors.excuse(self._loop.time())
        while True:
            self._rouse_if_needed()
            if (now_s := self._loop.time()) >= self._wakefulness.until_s:
                return
            now_ms = max(min(due_ms), int((now_s - origin_s) * 1000))
            for index, (period_ms, job) in enumerate(jobs):
                if due_ms[index] <= now_ms:
                    job()
                    due_ms[index] = now_ms - now_ms % period_ms + period_ms  # missed turns are skipped, not made up
            await asyncio.sleep(origin_s + min(due_ms) / 1000 - self._loop.time())

    async def _sleep(self) -> None:
        """No test runs, and the only timer is for a signal that was still arriving."""
        log.info("silent, so that the bus can sleep")
        self._bus.drop_cyclic()
        self._vehicle.set_asleep(True)
        self._taken.clear()
        for message in self._inputs:
            message.resynchronise()
        try:
            with self._hub.watching(self._rouse_if_needed):
                while self._loop.time() >= self._wakefulness.until_s:
                    self._expire(self._loop.time())
                    self._alarm_s = min((message.deadline_s for message in self._inputs), default=math.inf)
                    self._alarm.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout_at(None if self._alarm_s == math.inf else self._alarm_s + 0.001):
                            await self._alarm.wait()
        finally:
            self._alarm_s = None
        log.info("awake")
        self._vehicle.set_asleep(False)
        for message in self._inputs:
            message.results(self._loop.time(), counted=False)

    @property
    def _is_wanted(self) -> bool:
        now = self._hub.snapshot
        return now.powered or now.request.power or now.request.update

    def _rouse_if_needed(self, _: object = None) -> None:
        if self._config.idle_s and (self._is_wanted or self._vehicle.is_on or self._bus.in_session):
            self._rouse()

    def _rouse(self, _: object = None) -> None:
        if self._config.idle_s:
            self._wakefulness.needed(self._loop.time())
            self._alarm.set()

    def _managed(self, frame: Frame) -> None:
        self._wakefulness.hear(frame, now_s := self._loop.time())
        if now_s < self._wakefulness.until_s:
            self._alarm.set()

    def _send(self, output: Output) -> None:
        if self._bus.up and self._bus.application_tx:
            output.turn += self._bus.send(output.frame(self._hub.snapshot), newest_wins=True)

    def _receive(self, message: Supervised, frame: Frame) -> None:
        self._follow_muting(now_s := self._loop.time())
        was_lacking = bool(message.missing or message.awaited)
        outcome = message.accept(frame, now_s) if self._bus.application_rx else Discard.MUTED
        self.record(message.layout, frame, outcome)
        if isinstance(outcome, Discard):
            return
        if self._taken.get(message) is outcome and not was_lacking:
            self._vehicle.take_again(outcome.values, now_s)
        elif self._vehicle.take(outcome.values, now_s):
            self._rouse()
        self._taken[message] = outcome
        if was_lacking:
            self._inhibit()
        if self._alarm_s is not None:
            self._rouse_if_needed()
            if message.deadline_s < self._alarm_s:
                self._alarm.set()

    def record(self, layout: Layout, frame: Frame, outcome: Decoded | Discard) -> None:
        """Sees every frame of a message that we read, and what became of it."""
        name = layout.message.name
        if isinstance(outcome, Discard):
            self.discard(name, outcome, frame)
            return
        for ours, reason, _ in outcome.discards:
            if not (ours in REQUESTS and reason is Discard.NOT_AVAILABLE):  # that is how a sender asks for nothing
                self.discard(f"{name}.{layout.fields[ours].signal.name}", reason, frame)

    def discard(self, subject: str, reason: Discard, frame: Frame) -> None:
        counts, key = self._hub.discards, (subject, reason.value)
        counts[key] += 1
        if counts[key] == 1:
            level = logging.INFO if reason in (Discard.NOT_AVAILABLE, Discard.MUTED) else logging.WARNING
            log.log(level, "discarded %s, because %s (%s); more are only counted", subject, reason.meaning, frame.text)

    def _inhibit(self) -> None:
        """The policy "hold" keeps the values of a missing frame, but an awaited one has given none to keep."""
        deaf = self._muted and any(name in each.layout.fields for each in self._inputs for name in get_args(Switch))
        self._hub.requests.inhibit(MUTED, deaf)
        for message in self._inputs:
            lacking = message.awaited | message.missing if self._config.on_timeout == "off" else message.awaited
            self._hub.requests.inhibit(f"{message.layout.message.name} missing", bool(lacking & VITAL) and not deaf)

    def _follow_muting(self, now_s: float) -> None:
        was_muted, self._muted = self._muted, not self._bus.application_rx
        if self._muted:
            self._taken.clear()
            for message in self._inputs:
                message.postpone(now_s)
                self._vehicle.mute(message.layout.fields)
        if self._muted != was_muted:
            self._inhibit()

    def _supervise(self) -> None:
        now_s, bus = self._loop.time(), self._bus
        self._vehicle.advance(_SUPERVISION_MS / 1000, now_s)
        self._expire(now_s)
        if not (bus.application_rx and bus.application_tx):
            self._wakefulness.halt(now_s)
        # With no word of the ignition, a silent bus around an idle unit is a parked car's.
        parked = self._config.idle_s is not None and self._vehicle.ignition is None and not self._is_wanted
        self._monitors.run(now_s, may_be_asleep=parked)

    def _expire(self, now_s: float) -> None:
        self._follow_muting(now_s)
        for message in self._inputs:
            if late := message.expire(now_s):
                self.lose(message, late)

    def lose(self, message: Supervised, late: set[str]) -> None:
        level = logging.WARNING if self._alarm_s is None and self._vehicle.ignition != "off" else logging.INFO
        log.log(level, "no valid %s frame in time, for %s", message.layout.message.name, ", ".join(sorted(late)))
        self._vehicle.lose(late)
        self._inhibit()
