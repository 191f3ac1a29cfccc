"""Blocking device calls, off the event loop and under a deadline."""

import asyncio
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any, Self, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")
Step = tuple[Callable[[], bool], float]  # a call that says whether to go on, and its `extra_s`


class Overdue(OSError):
    """Our own deadline. A kernel's ETIMEDOUT is another matter: some adapters report a plain NAK that way."""


@dataclass(slots=True, eq=False)
class _Job:
    future: asyncio.Future[Any]
    work: Callable[[], Any]
    allowed_s: float  # these two are of the call that is running or next
    deadline_s: float
    even_late: bool
    further: Sequence[Step]
    timer: asyncio.TimerHandle | None = None
    abandoned: bool = False


class Worker:
    """One thread for one device. A call that never returns costs that thread, and the process can still exit.

    `at_exit` runs last and in the thread, so that nothing is released under a call that is still using it.
    Every tick makes a trip here, so the two sides wake each other by eventfd, which is cheaper than an executor.
    """

    def __init__(self, name: str, timeout_s: float, exit_s: float = 0.0) -> None:
        self._exit_s = exit_s  # that `at_exit` takes
        self.at_exit: Callable[[], object] = lambda: None
        self._timeout_s = timeout_s
        self._loop: asyncio.AbstractEventLoop | None = None
        self._lock = threading.Lock()
        self._jobs: deque[_Job] = deque()
        self._outcomes: deque[tuple[asyncio.Future[Any], object, Exception | None]] = deque()
        self._owed: Callable[[], object] | None = None
        self._closing = False
        self._stuck_from_s = inf  # the deadline of the call that is running
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._asked, self._answered = os.eventfd(0), os.eventfd(0)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._loop is not None:
            self._loop.remove_reader(self._answered)
        self._closing = True
        os.eventfd_write(self._asked, 1)
        self._thread.join(max(1.0, 2 * self._timeout_s) + self._exit_s)
        if self._thread.is_alive():
            log.error("%s: a call is stuck in the kernel, so the device could not be closed", self._thread.name)
        else:
            os.close(self._asked)
            os.close(self._answered)

    @property
    def stuck(self) -> bool:
        return time.monotonic() >= self._stuck_from_s

    async def call(self, work: Callable[[], T], extra_s: float = 0.0, *, even_late: bool = False) -> T:
        """Raises Overdue past the deadline. Work that has not begun by then never does, unless `even_late`."""
        result: T = await self._trip(work, extra_s, even_late, ())
        return result

    async def call_each(self, steps: Sequence[Step]) -> None:
        """In one trip, until a step returns False or raises. Each has its own deadline, and none follows a late one."""
        await self._trip(*steps[0], False, steps[1:])

    async def _trip(self, work: Callable[[], Any], extra_s: float, even_late: bool, further: Sequence[Step]) -> Any:
        if self._closing:
            raise OSError("the device is closed")
        if self.stuck and not even_late:
            raise Overdue("an earlier call has still not returned")
        if (loop := asyncio.get_running_loop()) is not self._loop:
            self._loop = loop
            loop.add_reader(self._answered, self._deliver)
        allowed_s = self._timeout_s + extra_s
        job = _Job(loop.create_future(), work, allowed_s, time.monotonic() + allowed_s, even_late, further)
        job.timer = loop.call_later(self._timeout_s, self._expire, job)
        with self._lock:
            self._jobs.append(job)
        os.eventfd_write(self._asked, 1)
        try:
            return await job.future
        except BaseException:
            with self._lock, suppress(ValueError):  # not in the queue: it has begun
                job.abandoned = True
                self._jobs.remove(job)
                if even_late:
                    self._owed = work
            raise
        finally:
            job.timer.cancel()

    def _expire(self, job: _Job) -> None:
        """Looks again within the timeout, since no step that begins meanwhile can be due any sooner."""
        with self._lock:
            if (left_s := job.deadline_s - time.monotonic()) > 0:
                job.timer = job.future.get_loop().call_later(min(left_s, self._timeout_s), self._expire, job)
            elif not job.future.done():
                job.future.set_exception(_overdue(job))

    def _deliver(self) -> None:
        os.eventfd_read(self._answered)
        while self._outcomes:
            future, result, failure = self._outcomes.popleft()
            if future.done():
                continue
            if failure is None:
                future.set_result(result)
            else:
                future.set_exception(failure)

    def _serve(self) -> None:
        while not self._closing:
            with self._lock:
                owed, self._owed = self._owed, None
                job = self._jobs.popleft() if self._jobs and not owed else None
            if owed:
                self._unattended(owed)
            elif job:
                self._run(job)
            else:
                os.eventfd_read(self._asked)
        self._unattended(self.at_exit)

    def _run(self, job: _Job) -> None:
        if time.monotonic() >= job.deadline_s and not job.even_late:
            return
        result, failure = None, None
        self._stuck_from_s = inf if job.even_late else job.deadline_s
        try:
            result = job.work()
            for work, extra_s in job.further:
                if not result:
                    break
                self._renew(job, self._timeout_s + extra_s)
                result = work()
        except Exception as error:
            failure = error
        self._stuck_from_s = inf
        self._outcomes.append((job.future, result, failure))
        os.eventfd_write(self._answered, 1)

    def _renew(self, job: _Job, allowed_s: float) -> None:
        with self._lock:
            if job.abandoned or (now_s := time.monotonic()) >= job.deadline_s:
                raise _overdue(job)
            job.allowed_s = allowed_s
            job.deadline_s = self._stuck_from_s = now_s + allowed_s

    def _unattended(self, work: Callable[[], object]) -> None:
        try:
            work()
        except OSError as error:
            log.error("%s: %s", self._thread.name, error)


def _overdue(job: _Job) -> Overdue:
    return Overdue(f"no answer within {job.allowed_s * 1000:.0f} ms")
