"""Keeps the governor's `resume_c` on disk, so that a reset, a crash or a restart forgets nothing that it needs."""

import asyncio
import math

from ecu.core.store import Store, StoreError
from ecu.model.values import Snapshot

_KEY = "resume_c"
_AHEAD_K = 1.0  # written ahead of a rise, as a crash gives no notice
_RETRY_S = 5.0
_STALE_K = 4.0  # a record that is too high costs only a moment's light, so a fall may wait


class ResumeRecord:
    def __init__(self, store: Store) -> None:
        stored = store.get(_KEY)
        self.stored_c: float | None = stored if isinstance(stored, float) and math.isfinite(stored) else None
        self._store = store
        self._due = asyncio.Event()

    def on_tick(self, now: Snapshot) -> None:
        if now.resume_c is not None and (self.stored_c is None or not 0 <= self.stored_c - now.resume_c <= _STALE_K):
            self.stored_c = now.resume_c + _AHEAD_K
            self._due.set()

    async def run(self) -> None:
        """The store's thread finishes a write that has begun, so there is nothing to do at the end."""
        while True:
            await self._due.wait()
            self._due.clear()
            try:
                await self._store.put(_KEY, self.stored_c)
            except StoreError:  # the store reports it
                await asyncio.sleep(_RETRY_S)
                self._due.set()
