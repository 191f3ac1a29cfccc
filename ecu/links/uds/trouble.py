"""Feeds the fault memory from the snapshots, and keeps it on disk without wearing the flash."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from diagnostics.application import DataId
from diagnostics.codes import ALL_CODES
from diagnostics.memory import FaultMemory, freeze_frame
from ecu.core.hub import Hub
from ecu.core.store import StoreError
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.refusals import as_negative
from ecu.model.errors import Refused
from ecu.model.faults import LATCHING, Fault, Reaction, codes
from ecu.model.values import Snapshot

log = logging.getLogger(__name__)

CODES_KEY = "uds.codes"
LAZY_STORE_S = 600.0  # for what a fault that comes and goes keeps changing
_RETRY_S = 30.0
_TEMPERATURES = ("array_temp_c", "diode_temp_c", "sensor_temp_c")


class TroubleCodes:
    """A status changes only with a test's verdict, a clear or a new operation cycle.

    A cycle begins with the daemon, and whenever the vehicle's ignition comes back on. The memory has the vehicle
    maker's numbers and the disk has ours, so that the records outlast a change of table.
    """

    def __init__(self, hub: Hub, numbering: Numbering, encoded: Callable[[DataId, Snapshot], bytes]) -> None:
        self._dtcs = dtcs = numbering.dtcs
        self.memory = FaultMemory(
            dtcs.values(),
            aging_cycles=numbering.maker.aging_cycles,
            unlisted=(dtc for fault, dtc in dtcs.items() if fault not in numbering.listed_dtcs),
            present=numbering.present,
        )
        self._hub = hub
        self._captured = numbering.captured
        self._encoded = encoded
        self._before = Snapshot()
        self._ignition: bool | None = None
        self._known: frozenset[Fault] = frozenset()  # whose verdict would tell the memory nothing new
        self._known_for: object = None
        self._unrecorded_latches: dict[Fault, bytes] = {}
        self._wake = asyncio.Event()
        self._storing = asyncio.Lock()
        self._stored_keys = {f"{dtc:06X}": f"{fault.dtc:06X}" for fault, dtc in dtcs.items()}
        self._hidden_records: dict[str, object] = {}
        self._restore(hub.store.get(CODES_KEY))
        self.memory.next_cycle()
        for fault in hub.stored_latches & dtcs.keys():
            self.memory.still_failing(dtcs[fault])
        self.observe(Snapshot(faults=hub.stored_latches, tested=hub.stored_latches))
        # Control starts before the links do, and its tests have run in this cycle.
        now = hub.snapshot
        for snapshot in (*hub.changes, now._replace(tested=now.faults | now.passed)):
            self.observe(snapshot)

    def observe(self, snapshot: Snapshot) -> None:
        """Runs on every tick, so it does next to nothing unless a verdict is new."""
        memory, before, self._before = self.memory, self._before, snapshot
        if (ignition := snapshot.request.vehicle.ignition) is not None:
            if ignition and self._ignition is False:
                memory.next_cycle()
            self._ignition = ignition
        if snapshot.suspected or memory.suspicion:
            memory.suspicion = {self._dtcs[fault]: near for fault, near in snapshot.suspected if fault in self._dtcs}
        if (snapshot.faults, memory.enabled, memory.changes) != self._known_for:
            self._known = frozenset()
        elif snapshot.tested <= self._known:
            return
        self._record(before, snapshot)
        self._known |= snapshot.tested
        self._known_for = snapshot.faults, memory.enabled, memory.changes
        if memory.unstored_change:
            self._wake.set()

    def _record(self, before: Snapshot, now: Snapshot) -> None:
        memory, capture = self.memory, partial(self._capture, before, now)
        for fault in (now.tested - self._known) & self._dtcs.keys():
            if fault not in now.faults:
                memory.passed(self._dtcs[fault])
            elif memory.enabled:
                memory.failed(self._dtcs[fault], capture)
            elif fault in LATCHING:  # its test will not run again, and the unit would be dark unexplained
                self._unrecorded_latches.setdefault(fault, capture())
        while memory.enabled and self._unrecorded_latches:
            fault, frame = self._unrecorded_latches.popitem()
            if fault in now.faults:
                memory.failed(self._dtcs[fault], partial(bytes, frame))

    async def clear(self, group: int, unlocked: bool) -> None:
        """Control tries again at once. A latch and its code go only for a tester that has unlocked the unit."""
        failing = self._hub.snapshot.faults
        asked = {fault for fault in Fault if group in (ALL_CODES, self._dtcs.get(fault))}
        kept = LATCHING - asked if unlocked else LATCHING
        cleared = asked - (kept & failing)
        if group == ALL_CODES or any(fault.reaction in (Reaction.RETRY, Reaction.LATCH) for fault in cleared & failing):
            with suppress(Refused):
                await self._hub.perform("clear_latch", {"keep": codes(kept)})
        self._hub.forget(cleared)
        self.memory.clear(group, keep=[dtc for fault, dtc in self._dtcs.items() if fault not in cleared])
        if group == ALL_CODES:
            self._hidden_records = {}
        with as_negative():
            await self._store()

    async def store(self) -> bool:
        """The store itself logs a failure and raises its trouble code."""
        try:
            await self._store()
        except StoreError:
            return False
        return True

    async def keep_storing(self) -> None:
        while True:
            await self._wake.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(LAZY_STORE_S):
                    while not self.memory.unstored_milestone:
                        self._wake.clear()
                        await self._wake.wait()
            self._wake.clear()
            if not await self.store():
                await asyncio.sleep(_RETRY_S)
                self._wake.set()

    async def _store(self) -> None:
        async with self._storing:
            memory = self.memory
            counters = memory.milestones, memory.changes
            dump = self._hidden_records | {self._stored_keys[key]: entry for key, entry in memory.dump().items()}
            if dump != self._hub.store.get(CODES_KEY):
                await self._hub.store.put(CODES_KEY, dump)
            memory.mark_stored(*counters)

    def _restore(self, stored: object) -> None:
        if isinstance(stored, dict):
            shown = {ours: key for key, ours in self._stored_keys.items()}
            self._hidden_records = {key: entry for key, entry in stored.items() if key not in shown}
            stored = {shown[key]: entry for key, entry in stored.items() if key in shown}
        if stored is not None and not self.memory.restore(stored):
            log.warning("the stored trouble codes are damaged; keeping those that can be read")

    def _capture(self, before: Snapshot, now: Snapshot) -> bytes:
        """The snapshot that shows a fault also shows the reaction to it, so the one before tells more."""
        newer = {name: value for name in _TEMPERATURES if (value := getattr(now, name)) is not None}
        moment = before._replace(**newer, request=now.request)
        return freeze_frame({did.number: self._encoded(did, moment) for did in self._captured})
