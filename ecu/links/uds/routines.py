"""The catalogue's routines: each runs as a task that a tester starts, polls and stops."""

import asyncio
import json
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from diagnostics.application import Routine
from diagnostics.codes import Negative, Nrc, RoutineStep, Session
from diagnostics.records import Values
from ecu.core.hub import Hub, Json
from ecu.links.uds import catalogue as cat
from ecu.links.uds.flashing import Flashing
from ecu.links.uds.refusals import as_negative
from ecu.links.uds.staging import Staging
from ecu.model.errors import BadArgument, Refused
from ecu.model.values import Snapshot

log = logging.getLogger(__name__)

_REFUSAL_WAIT_S = 0.01  # a routine that is refused this soon gets a negative reply instead of a status
_PARK_WAIT_S = 5.0
_MAX_DETAIL_BYTES = 4000
_MAX_ARGUMENT_BYTES = 1 << 20
_MAX_ARGUMENT_VALUES = 4096  # each is checked on the event loop. The largest pattern program has fewer
_OURS = {routine.name: routine for routine in cat.CATALOGUE.routines.values()}
_NOT_RUN = dict.fromkeys(cat.SELF_TEST_CHECKS, "not_run")


class Routines:
    """Runs are kept under our own routines, whatever numbers a vehicle maker has given them."""

    def __init__(self, hub: Hub, staging: Staging, flashing: Flashing) -> None:
        self._hub = hub
        self._staging = staging
        self._flashing = flashing
        self._runs: dict[Routine, asyncio.Task[Json]] = {}
        self._stopped: set[Routine] = set()
        self._tasks: set[asyncio.Task[Any]] = set()

    async def step(self, routine: Routine, step: RoutineStep, options: Values) -> Values:
        routine = _OURS[routine.name]
        if step is RoutineStep.START:
            await self._start(routine, options)
        elif routine not in self._runs:
            raise Negative(Nrc.OUT_OF_SEQUENCE, f"{routine.name} has not been started")
        elif step is RoutineStep.STOP:
            if routine is cat.CHECK_IMAGE and self._running(routine):
                raise Negative(Nrc.CONDITIONS_NOT_MET, "stopping now would leave the controller without firmware")
            self._stop(routine)
        return await self._results(routine)

    def session_entered(self, session: Session) -> None:
        for routine in list(self._runs):
            # An update outlives its session, so that a tester that lost contact can come back for the result.
            if session not in routine.access.sessions and routine is not cat.CHECK_IMAGE:
                self._stop(routine)
                del self._runs[routine]

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._staging.discard()

    def _running(self, routine: Routine) -> bool:
        return routine in self._runs and not self._runs[routine].done()

    async def _start(self, routine: Routine, options: Values) -> None:
        if self._running(routine):
            raise Negative(Nrc.OUT_OF_SEQUENCE, f"{routine.name} is running already")
        if routine is cat.CHECK_IMAGE:
            try:
                await self._flashing.check_write()
            except asyncio.CancelledError:  # the tester has asked for results, and must not get an earlier write's
                self._runs.pop(routine, None)
                raise
        task = self._spawn(self._work(routine, options))
        if not routine.awaited:
            await asyncio.wait([task], timeout=_REFUSAL_WAIT_S)
            _raise_refusal(task)
        self._runs[routine] = task
        self._stopped.discard(routine)
        if routine.awaited:  # it is on record first, since the tester may give up this wait and ask for results
            await asyncio.wait([task])
            _raise_refusal(task)

    def _stop(self, routine: Routine) -> None:
        if routine in self._stopped:
            return
        if routine is cat.PARK:
            self._hub.requests.tester.park = False
        elif routine is cat.TEST_PATTERN:
            self._spawn(self._hub.perform("test_pattern", {"name": None}))
        elif not self._running(routine):
            return
        self._runs[routine].cancel()
        self._stopped.add(routine)

    async def _results(self, routine: Routine) -> Values:
        results: Json = {"status": "running", "detail": ""} | _NOT_RUN
        task = self._runs[routine]
        if routine in self._stopped or task.cancelled():
            results["status"] = "stopped"
        elif task.done():
            error = task.exception()
            results |= {"status": "failed", "detail": str(error)} if error else {"status": "done"} | task.result()
        if routine is cat.CHECK_IMAGE:
            with as_negative():
                progress = await self._hub.perform("firmware_status")
            results |= {key: progress[key] for key in ("stage", "done_bytes", "total_bytes")}
        results["detail"] = results["detail"].encode(errors="replace")[:_MAX_DETAIL_BYTES].decode(errors="ignore")
        return results

    def _spawn(self, work: Coroutine[Any, Any, Json]) -> asyncio.Task[Json]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[Json]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) and not isinstance(error, Refused | Negative):
            log.error("a routine failed", exc_info=error)

    async def _work(self, routine: Routine, options: Values) -> Json:
        """What the results hold beyond a plain "done"."""
        if routine is cat.SELF_TEST:
            return _self_test_results((await self._hub.perform("self_test"))["checks"])
        if routine is cat.TEST_PATTERN:
            await self._hub.perform("test_pattern", {"name": options["pattern"]})
        elif routine is cat.PARK:
            self._hub.requests.tester.park = True
            await self._await("the DMD has not parked", lambda now: now.parked)
        elif routine is cat.UNPARK:
            if cat.PARK in self._runs:
                self._stop(cat.PARK)
            await self._await("the DMD stays parked", lambda now: not now.parked)
        elif routine is cat.PRECONDITIONS:
            await self._flashing.check_conditions()
        elif routine is cat.ERASE:
            await self._flashing.begin()
        elif routine is cat.CHECK_IMAGE:
            await self._flashing.write(bytes.fromhex(options["checksum"]))
        else:
            arguments = await self._arguments(options)
            if arguments and not routine.access.needs_unlock:  # explaining each key would cost control milliseconds
                raise BadArgument(f"{routine.name} takes no arguments")
            result = await self._hub.perform(routine.name, arguments)
            return {"detail": json.dumps(result, separators=(",", ":"))}
        return {}

    async def _await(self, complaint: str, condition: Callable[[Snapshot], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARK_WAIT_S):
                await self._hub.until(condition)
                return
        raise Refused(f"{complaint}; the state is {self._hub.snapshot.state.label}")

    async def _arguments(self, options: Values) -> Json:
        attachment, text = options["attachment"], options["arguments"]
        data = b"" if attachment == "none" else await asyncio.to_thread(self._staging.path(cat.ATTACHMENT).read_bytes)
        if attachment == "arguments":
            if len(data) > _MAX_ARGUMENT_BYTES:
                raise BadArgument(f"arguments may have at most {_MAX_ARGUMENT_BYTES} bytes")
            if sum(map(data.count, b",[{")) > _MAX_ARGUMENT_VALUES:
                raise BadArgument(f"arguments may have at most {_MAX_ARGUMENT_VALUES} values; give pixels as hex text")
            text = data
        try:
            arguments = json.loads(text or "{}")
        except (ValueError, RecursionError) as error:
            raise BadArgument(f"the arguments are not JSON: {error}") from None
        if not isinstance(arguments, dict):
            raise BadArgument("the arguments must be a JSON object")
        return arguments | {"data": data} if attachment == "data" else arguments


def _raise_refusal(task: asyncio.Task[Json]) -> None:
    if task.done():
        with as_negative():
            task.result()


def _self_test_results(checks: dict[str, str | None]) -> Json:
    problems = [f"{name}: {problem}" for name, problem in checks.items() if problem]
    verdicts = {name: "failed" if problem else "passed" for name, problem in checks.items()}
    return verdicts | {"status": "failed" if problems else "done", "detail": "; ".join(problems)}
