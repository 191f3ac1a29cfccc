"""Blocking device calls, off the event loop and under a deadline."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple, Self, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")


class Overdue(OSError):
    """Our own deadline. A kernel's ETIMEDOUT is another matter: some adapters report a plain NAK that way."""


class _Job(NamedTuple):
    future: asyncio.Future[Any]
    work: Callable[[], Any]
    deadline_s: float


class Worker:
    """One thread for one device. A call that never returns costs that thread, and the process can still exit.

    `at_exit` runs last and in the thread, so that nothing is released under a call that is still using it.
    """

    def __init__(self, name: str, timeout_s: float) -> None:
        self.at_exit: Callable[[], object] = lambda: None
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._bell = threading.Lock()  # unlocked means "look for work"; several times cheaper than a Condition
        self._jobs: deque[_Job] = deque()
        self._owed: Callable[[], object] | None = None
        self._closing = False
        self._stuck_from_s = inf  # the deadline of the call that is running
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    async def call(self, work: Callable[[], T], extra_s: float = 0.0, *, even_late: bool = False) -> T:
        """Raises Overdue past the deadline. Work that has not begun by then never does, unless `even_late`."""
        now_s = time.monotonic()
        if now_s >= self._stuck_from_s and not even_late:
            raise Overdue("an earlier call has still not returned")
        loop = asyncio.get_running_loop()
        allowed_s = self._timeout_s + extra_s
        future: asyncio.Future[T] = loop.create_future()
        job = _Job(future, work, inf if even_late else now_s + allowed_s)
        timer = loop.call_later(allowed_s, _expire, future, allowed_s)
        with self._lock:
            self._jobs.append(job)
            self._ring()
        try:
            return await future
        except BaseException:
            with self._lock, suppress(ValueError):  # not in the queue: it has begun
                self._jobs.remove(job)
                if even_late:
                    self._owed = work
            raise
        finally:
            timer.cancel()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closing = True
            self._ring()
        self._thread.join(max(1.0, 2 * self._timeout_s))
        if self._thread.is_alive():
            log.error("%s: a call is stuck in the kernel, so the device could not be closed", self._thread.name)

    def _ring(self) -> None:
        if self._bell.locked():
            self._bell.release()

    def _serve(self) -> None:
        while True:
            with self._lock:
                owed, self._owed = self._owed, None
                closing = self._closing
                job = self._jobs.popleft() if self._jobs and not owed else None
            if owed:
                self._unattended(owed)
            elif closing:
                self._unattended(self.at_exit)
                return
            elif job is None:
                self._bell.acquire()
            elif time.monotonic() < job.deadline_s:
                self._run(job)

    def _run(self, job: _Job) -> None:
        result, failure = None, None
        self._stuck_from_s = job.deadline_s
        try:
            result = job.work()
        except Exception as error:
            failure = error
        self._stuck_from_s = inf
        with suppress(RuntimeError):  # the loop has closed meanwhile
            job.future.get_loop().call_soon_threadsafe(_settle, job.future, result, failure)

    def _unattended(self, work: Callable[[], object]) -> None:
        try:
            work()
        except OSError as error:
            log.error("%s: %s", self._thread.name, error)


def _settle(future: asyncio.Future[Any], result: object, failure: Exception | None) -> None:
    if future.done():
        return
    if failure is None:
        future.set_result(result)
    else:
        future.set_exception(failure)


def _expire(future: asyncio.Future[Any], allowed_s: float) -> None:
    _settle(future, None, Overdue(f"no answer within {allowed_s * 1000:.0f} ms"))
