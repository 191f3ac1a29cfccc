"""All that a link can see of the unit and ask of it."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from pydantic import BaseModel, ValidationError

from ecu.config import Config
from ecu.config.load import coercions, problems
from ecu.control.requests import Requests, needed_to_flash
from ecu.core.pace import Pace
from ecu.core.store import Store
from ecu.model.errors import BadArgument, Refused
from ecu.model.faults import Fault
from ecu.model.values import Snapshot, Wear

log = logging.getLogger(__name__)
Json = dict[str, Any]
Arguments = TypeVar("Arguments", bound=BaseModel)


class Link(Protocol):
    """A constructor raises InputError for a bad setting. After that nothing may stop the daemon."""

    async def run(self) -> None:
        """Runs until cancelled, which happens after the DMD has parked. Say goodbye in `finally`, within 2 s."""


class Hub:
    """Lives for one run of the daemon: an ECU reset makes a new one, and new links."""

    def __init__(self, config: Config, store: Store) -> None:
        self.config = config
        self.store = store
        self.pace = Pace()
        self.requests = Requests(config.startup, self.pace.stir, needed_to_flash(config))
        self.snapshot = Snapshot()
        self.origin_s = 0.0  # of the ticks, on the loop's clock; a timer on the same grid shares their wake-up
        self.changes: deque[Snapshot] = deque(maxlen=32)  # of state or faults, for a link that starts late
        self.wear = Wear()
        self.calibration_lost = False
        self.stored_latches: frozenset[Fault] = frozenset()  # those that an earlier run left
        self.discards: Counter[tuple[str, str]] = Counter()  # received CAN frames, by message or signal and by reason
        self.restart_wanted = asyncio.Event()  # set it to park the DMD and start afresh
        self._watchers: list[Callable[[Snapshot], None]] = []
        self._operations: dict[str, Callable[[Mapping[str, Any]], Awaitable[Json]]] = {}
        self._failing: set[Fault] = set()
        self._passing: set[Fault] = set()
        self._tested: set[Fault] = set()

    def publish(self, snapshot: Snapshot) -> None:
        """For the control loop, once a tick."""
        self.report(Fault.STORE, self.store.problem is not None)
        self.report(Fault.CALIBRATION_LOST, self.calibration_lost)
        before = self.snapshot
        self.snapshot = snapshot._replace(
            faults=snapshot.faults | self._failing,
            passed=snapshot.passed | self._passing,
            tested=snapshot.tested | self._tested,
        )
        self._tested.clear()
        if self.snapshot.state is not before.state or self.snapshot.faults != before.faults:
            self.changes.append(self.snapshot)
        for watcher in tuple(self._watchers):
            try:
                watcher(self.snapshot)
            except Exception:
                log.exception("a watcher failed")

    @contextmanager
    def watching(self, watcher: Callable[[Snapshot], None]) -> Iterator[None]:
        """Have `watcher` called with every snapshot. It must not block."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)

    async def until(self, condition: Callable[[Snapshot], bool]) -> Snapshot:
        """The first snapshot from now on that meets the condition."""
        found: asyncio.Future[Snapshot] = asyncio.get_running_loop().create_future()

        def look(snapshot: Snapshot) -> None:
            self.pace.stir()
            if not found.done() and condition(snapshot):
                found.set_result(snapshot)

        self.pace.stir()
        with self.watching(look):
            return await found

    def report(self, fault: Fault, failed: bool) -> None:
        """The debounced result of a test that runs outside control. Call it each time that the test has really run.

        It shows in the next snapshot. A failure stands until a pass is reported or the code is cleared.
        """
        if failed != (fault in self._failing):
            self.pace.stir()
        self._tested.add(fault)
        (self._failing if failed else self._passing).add(fault)
        (self._passing if failed else self._failing).discard(fault)

    def forget(self, faults: Set[Fault]) -> None:
        """For cleared codes: what was reported of them so far no longer counts."""
        self._failing -= faults
        self._tested -= faults

    def offer(self, name: str, model: type[Arguments], operation: Callable[[Arguments], Awaitable[Json]]) -> None:
        """Make an operation available to every link."""

        async def validated(arguments: Mapping[str, Any]) -> Json:
            if arguments and (wrong_types := coercions(arguments, model)):
                raise BadArgument("; ".join(wrong_types))
            try:
                parsed = model.model_validate(arguments)
            except ValidationError as error:
                raise BadArgument("; ".join(problems(error, model))) from None
            return await operation(parsed)

        self._operations[name] = validated

    async def perform(self, name: str, arguments: Mapping[str, Any] | None = None) -> Json:
        """Run an operation of `ecu.core.operations` by name. Raises Refused."""
        if name not in self._operations:
            raise Refused(f"this {self.config.chipset.controller} unit has no operation {name!r}")
        return await self._operations[name](arguments or {})
