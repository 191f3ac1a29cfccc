"""Keeps on disk what control must not forget in a reset, a crash or a restart: `resume_c` and the holdoff."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import Any

from ecu.core.store import Store, StoreError
from ecu.model.faults import LATCHING, Fault
from ecu.model.values import Holdoff, Snapshot

log = logging.getLogger(__name__)

_RESUME_KEY, _HOLDOFF_KEY = "resume_c", "holdoff"
_AHEAD_K = 1.0  # written ahead of a rise, as a crash gives no notice
_RETRY_S = 5.0
_STALE_K = 4.0  # a record that is too high costs only a moment's light, so a fall may wait
_OUT_OF_RANGE = {fault.code: fault for fault in (Fault.ARRAY_HOT, Fault.ARRAY_COLD)}


class ResumeRecord:
    def __init__(self, store: Store) -> None:
        stored = store.get(_RESUME_KEY)
        self.stored_c: float | None = stored if isinstance(stored, float) and math.isfinite(stored) else None
        self.holdoff = _restored(store.get(_HOLDOFF_KEY))
        self._store = store
        self._seen = self.holdoff._replace(waited_s=0.0), False
        self._unwritten: dict[str, Any] = {}
        self._due = asyncio.Event()
        if store.problem and (held := store.get(_HOLDOFF_KEY)):  # the run before this reset may have failed to write it
            self._keep(_HOLDOFF_KEY, held)

    def on_tick(self, now: Snapshot) -> None:
        if now.resume_c is not None and (self.stored_c is None or not 0 <= self.stored_c - now.resume_c <= _STALE_K):
            self.stored_c = now.resume_c + _AHEAD_K
            self._keep(_RESUME_KEY, self.stored_c)
        # The wait counts from the record's time, so both the start and the end of a look renew the record.
        if (seen := (now.holdoff, now.holdoff.out_of_range is not None and now.powered)) != self._seen:
            self._seen = seen
            self._keep(_HOLDOFF_KEY, _record(now.holdoff))

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            if not await self.save():
                await asyncio.sleep(_RETRY_S)
                self._due.set()

    async def save(self) -> bool:
        """Whether all is on disk. The store itself reports a failure."""
        with suppress(StoreError):
            while self._unwritten:
                key, value = next(iter(self._unwritten.items()))
                await self._store.put(key, value)
                if self._unwritten[key] is value:
                    del self._unwritten[key]
                else:
                    self._store.remember(key, self._unwritten[key])
        return not self._unwritten

    def _keep(self, key: str, value: Any) -> None:
        self._store.remember(key, value)
        self._unwritten[key] = value
        self._due.set()


def _clocks_s() -> list[float]:
    """The first cannot be set but starts again at a reboot. The second also counts while the host is off."""
    return [asyncio.get_running_loop().time(), time.time()]


def _record(holdoff: Holdoff) -> dict[str, Any]:
    return {
        "latched": sorted(fault.code for fault in holdoff.latched),
        "out_of_range": holdoff.out_of_range and holdoff.out_of_range.code,
        "look_s": holdoff.look_s,
        "out_k": holdoff.out_k,
        "clocks_s": _clocks_s(),
    }


def _restored(record: Any) -> Holdoff:
    """Each part that can be read counts."""
    holdoff = Holdoff()
    if record is not None:
        try:
            holdoff = Holdoff(frozenset(fault for fault in LATCHING if fault.code in record["latched"]))
            if out_of_range := _OUT_OF_RANGE.get(record["out_of_range"]):
                waited_s = max(0.0, *(now - then for now, then in zip(_clocks_s(), record["clocks_s"], strict=True)))
                return Holdoff(holdoff.latched, out_of_range, float(record["look_s"]), float(record["out_k"]), waited_s)
        except (LookupError, TypeError, ValueError):
            log.error("the stored record of latches and waits is damaged; keeping what can be read")
    return holdoff
