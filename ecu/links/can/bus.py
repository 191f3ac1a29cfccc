"""What all kinds of bus share: listeners, the transmit queue and reconnecting."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import lru_cache
from typing import NamedTuple

from ecu.config.can import CanConfig
from ecu.links.frames import WHOLE_ID, Frame
from ecu.model.errors import InputError

log = logging.getLogger(__name__)

MAX_QUEUED = 1024  # the longest ISO-TP message of classic frames fits
STALE_S = 1.0  # ISO-TP's N_As: by then the peer has given up on the message
RETRY_S = 0.5  # the longest pause between attempts
_FIRST_ATTEMPT_S = 1.0
_STEADY_S = 10.0
WORK_SHARE, WORK_BURST_S = 1 / 3, 0.005
_LONGEST_WORK_S = 0.002  # of one frame. More means that the process was not scheduled

Receive = Callable[[Frame], None]


class Listener(NamedTuple):
    can_id: int
    extended: bool
    mask: int
    receive: Receive


class Bus(ABC):
    """An `ecu.links.frames.FrameBus`."""

    def __init__(self, config: CanConfig) -> None:
        self.config = config
        self.up = False
        self.application_rx = True
        self.application_tx = True
        self.in_session = False
        self.outages = 0
        self.rest_until_s = 0.0  # whoever calls `deliver` reads no more until then
        self._loop = asyncio.get_running_loop()
        self._listen_with(())

    @abstractmethod
    def send(self, frame: Frame, *, newest_wins: bool = False) -> bool: ...

    def drop_cyclic(self) -> None:  # noqa: B027
        """For a bus that queues."""

    @contextmanager
    def listening(self, can_id: int, extended: bool, receive: Receive, mask: int = WHOLE_ID) -> Iterator[None]:
        listener = Listener(can_id & mask, extended, mask, receive)
        self._listen_with((*self._listeners, listener))
        try:
            yield
        finally:
            self._listen_with(tuple(other for other in self._listeners if other is not listener))

    def _listen_with(self, listeners: tuple[Listener, ...]) -> None:
        self._listeners = listeners

        @lru_cache(maxsize=4096)
        def receivers(can_id: int, extended: bool) -> list[Receive]:
            return [each.receive for each in listeners if (can_id & each.mask, extended) == each[:2]]

        self.receivers: Callable[[int, bool], list[Receive]] = receivers  # any thread may ask
        self._listeners_changed()

    def _listeners_changed(self) -> None:  # noqa: B027
        """For a bus that can filter."""

    def deliver(self, frame: Frame) -> None:
        """Listeners get WORK_SHARE of the time, after a short burst.

        Short turns alone would not do: a control tick takes several turns of the event loop for each I2C transfer.
        """
        if not (listeners := self.receivers(frame.can_id, frame.extended)):
            return
        began_s = self._loop.time()
        for receive in listeners:
            try:
                receive(frame)
            except Exception:
                log.exception("a listener failed on %s", frame)
        work_s = min(self._loop.time() - began_s, _LONGEST_WORK_S)
        self.rest_until_s = max(self.rest_until_s, began_s - WORK_BURST_S) + work_s / WORK_SHARE


class TransmitQueue:
    """Cyclic frames go first, one per ID, so that a long diagnostic reply cannot hold them up."""

    def __init__(self) -> None:
        self._newest: dict[tuple[int, bool], Frame] = {}
        self._ordered: deque[tuple[float, Frame]] = deque()

    def __len__(self) -> int:
        return len(self._newest) + len(self._ordered)

    def put(self, frame: Frame, newest_wins: bool, now_s: float) -> bool:
        if newest_wins:
            self._newest[frame.can_id, frame.extended] = frame
        elif len(self._ordered) < MAX_QUEUED:
            self._ordered.append((now_s, frame))
        else:
            return False
        return True

    def offer(self, transmit: Callable[[Frame], bool], most: int) -> int:
        """Hand frames to `transmit` until it refuses one. Returns how many it took."""
        for taken in range(most):
            if self._newest:
                key = next(iter(self._newest))
                if not transmit(self._newest[key]):
                    return taken
                del self._newest[key]
            elif self._ordered and transmit(self._ordered[0][1]):
                self._ordered.popleft()
            else:
                return taken
        return most

    def drop_newest(self) -> None:
        self._newest.clear()

    def drop_ordered(self, before_s: float) -> None:
        while self._ordered and self._ordered[0][0] < before_s:
            self._ordered.popleft()


class RemoteBus(Bus):
    """A bus behind an interface that can be full, or go away and come back."""

    _FRAMES_PER_TURN = 64

    def __init__(self, config: CanConfig) -> None:
        super().__init__(config)
        self._queue = TransmitQueue()
        self._retry: asyncio.TimerHandle | None = None
        self._progress_s = 0.0
        self._lost: asyncio.Future[str] = self._loop.create_future()

    @abstractmethod
    async def _connect(self) -> None:
        """Any exception but InputError means: not now."""

    @abstractmethod
    async def _disconnect(self) -> None:
        """Follows every `_connect`, also one that failed."""

    @abstractmethod
    def _transmit(self, frame: Frame) -> bool:
        """False if the interface has no room now. Never blocks."""

    def drop_cyclic(self) -> None:
        self._queue.drop_newest()

    def lose(self, reason: str) -> None:
        self.outages += self.up
        self.up = False
        if not self._lost.done():
            self._lost.set_result(reason)

    def send(self, frame: Frame, *, newest_wins: bool = False) -> bool:
        if self.up and self._retry is None and self._transmit(frame):  # without a retry, nothing is queued
            return True
        if not (self.up and self._queue.put(frame, newest_wins, self._loop.time())):
            return False
        if self._retry is None:
            self._progress_s = self._loop.time()
            self._flush()
        return True

    def _flush(self) -> None:
        self._retry = None
        if not self.up:
            return
        now_s = self._loop.time()
        if now_s - self._progress_s > STALE_S:
            self._queue.drop_ordered(now_s - STALE_S)
        if self._queue.offer(self._transmit, self._FRAMES_PER_TURN):
            self._progress_s = now_s
        if self._queue:
            # A full SocketCAN queue still polls as writable, so this takes a timer. It slows down because a node
            # that is alone on the bus gets no acknowledgement and stays full for hours.
            self._retry = self._loop.call_later(min(0.001 + (now_s - self._progress_s) / 4, 0.1), self._flush)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        attempted: asyncio.Future[None] = self._loop.create_future()
        task = asyncio.create_task(self._stay_connected(attempted), name="can-bus")
        try:
            await asyncio.wait([attempted], timeout=_FIRST_ATTEMPT_S)
            if not attempted.cancel():
                attempted.result()
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def _stay_connected(self, attempted: asyncio.Future[None]) -> None:
        name = f"CAN {self.config.interface} {self.config.channel}"
        logged: str | None = None
        trouble_began_s = self._loop.time()
        while True:
            self._lost = self._loop.create_future()
            began_s = self._loop.time()
            try:
                await self._connect()
                self.up = not self._lost.done()
                if not attempted.done():
                    attempted.set_result(None)
                log.info("%s is up", name)
                up_s = self._loop.time()
                reason = await self._lost
                if self._loop.time() - up_s > RETRY_S:
                    trouble_began_s = self._loop.time()
            except Exception as error:  # python-can's interfaces raise whatever their drivers do
                reason = str(error) or type(error).__name__
                if not attempted.done():
                    if isinstance(error, InputError):
                        attempted.set_exception(error)
                        return
                    attempted.set_result(None)
            finally:
                self.up = False
                self._queue = TransmitQueue()
                await self._disconnect()
            if reason != logged or self._loop.time() - began_s > _STEADY_S:
                log.warning("%s is down and will be retried: %s", name, reason)
                logged = reason
            # The kernel ends a bus-off within a tenth of a second, so the first attempts come quickly.
            await asyncio.sleep(min(0.01 + (self._loop.time() - trouble_began_s) / 8, RETRY_S))
