"""Keeps the wear record (DLP3944-Q1 data sheet 6.9 and 7.2.3). It counts, and predicts nothing."""

import asyncio
import logging
from bisect import bisect_right
from contextlib import suppress

from pydantic import BaseModel, ConfigDict, ValidationError

from ecu.core.hub import Hub
from ecu.core.store import StoreError
from ecu.model.values import WEAR_BANDS_C, Snapshot, State, Wear

log = logging.getLogger(__name__)

_KEY = "wear"
_SAVE_EVERY_S = 600.0  # the most that a power cut can lose
_LEAST_BETWEEN_SAVES_S = 5.0
_PUBLISH_EVERY_S = 1.0
_RUNNING = (State.READY, State.LIT, State.DERATED)


class _Record(BaseModel):
    """The stored form."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    powered_s_by_band: dict[int, float] = {}
    powered_s: float = 0.0
    lit_s: float = 0.0
    derated_s: float = 0.0
    landed_s: float = 0.0
    landed_on_s: float = 0.0
    normal_shutdowns: int = 0
    unclean_shutdowns: int = 0
    out_of_range_power_ups: int = 0
    out_of_range_s: float = 0.0
    min_array_c: float | None = None
    max_array_c: float | None = None
    max_incident_w: float = 0.0
    running: bool = False  # found true at start: the last run never parked the DMD


class WearRecorder:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._unreadable = None
        try:
            self._record = _Record.model_validate(hub.store.get(_KEY) or {})
        except ValidationError:
            log.error("the wear record is unreadable; it is kept as %s.unreadable and a new one begins", _KEY)
            self._record, self._unreadable = _Record(), hub.store.get(_KEY)
        self._due = asyncio.Event()
        if self._record.running:
            log.warning("the last run ended without parking the DMD")
            self._record.unclean_shutdowns += 1
            self._record.running = False
            self._due.set()
        self._last = self._previous = Snapshot()
        self._counted_s = self._saved_s = self._landed_on_s = 0.0
        self._unmeasured_s = 0.0  # powered since the last temperature
        self._exposed = False  # in this power cycle
        self._publish()

    def on_tick(self, snapshot: Snapshot) -> None:
        last, record = self._last, self._record
        self._count_landed_on(snapshot)
        # Counting whole stretches of like snapshots keeps most ticks free of work.
        if (
            snapshot.uptime_s - self._counted_s < _PUBLISH_EVERY_S
            and (snapshot.state, snapshot.powered) == (last.state, last.powered)
            and (snapshot.array_temp_c is None) == (last.array_temp_c is None)
            and not self._is_extreme(snapshot)
        ):
            return
        self._count(last, snapshot.uptime_s - self._counted_s)
        self._count_exposure(last, snapshot, snapshot.uptime_s - self._counted_s)
        self._note_extremes(snapshot)
        # A dark look at the temperature does not count as a run, which spares the disk while the DMD is parked.
        if snapshot.state in _RUNNING and not record.running:
            record.running = True
            self._due.set()
        elif record.running and not snapshot.powered:
            record.running = False
            record.normal_shutdowns += 1
            self._due.set()
        elif record.powered_s - self._saved_s >= _SAVE_EVERY_S:
            self._due.set()
        self._last, self._counted_s = snapshot, snapshot.uptime_s
        self._publish()

    async def run(self) -> None:
        try:
            while True:
                await self._due.wait()
                await self._save()
                await asyncio.sleep(_LEAST_BETWEEN_SAVES_S if self._record.running else 0)
        finally:
            await self._save()

    async def _save(self) -> None:
        self._due.clear()
        self._saved_s = self._record.powered_s
        with suppress(StoreError):  # the store reports it, and the next save carries the same counts
            if self._unreadable is not None:
                await self._hub.store.put(f"{_KEY}.unreadable", self._unreadable)
                self._unreadable = None
            await self._hub.store.put(_KEY, self._record.model_dump(mode="json"))

    def _count(self, snapshot: Snapshot, span_s: float) -> None:
        if not snapshot.powered:
            return
        record = self._record
        record.powered_s += span_s
        if snapshot.array_temp_c is not None:
            band_c = WEAR_BANDS_C[bisect_right(WEAR_BANDS_C, snapshot.array_temp_c, 1) - 1]
            record.powered_s_by_band[band_c] = record.powered_s_by_band.get(band_c, 0.0) + span_s
        if not snapshot.parked:
            record.landed_s += span_s
            record.landed_on_s += self._landed_on_s
        self._landed_on_s = 0.0
        if snapshot.state in (State.LIT, State.DERATED):
            record.lit_s += span_s
        if snapshot.state is State.DERATED:
            record.derated_s += span_s

    def _count_landed_on(self, now: Snapshot) -> None:
        """On every tick, as the level changes with each scene."""
        before, self._previous = self._previous, now
        if before.state in (State.LIT, State.DERATED):
            on = self._hub.config.optics.content_on_pct / 100 if now.picture_level is None else now.picture_level
            self._landed_on_s += (now.uptime_s - before.uptime_s) * on

    def _count_exposure(self, last: Snapshot, now: Snapshot, span_s: float) -> None:
        """The time of a boot counts at the temperature that the boot then finds."""
        record, dmd = self._record, self._hub.config.dmd
        if not last.powered:
            self._unmeasured_s, self._exposed = 0.0, False
            return
        array_c = last.array_temp_c if now.array_temp_c is None else now.array_temp_c
        self._unmeasured_s += span_s
        if array_c is None:
            return
        if not dmd.min_array_c <= array_c <= dmd.max_array_c:
            record.out_of_range_s += self._unmeasured_s
            record.out_of_range_power_ups += not self._exposed
            self._exposed = True
        self._unmeasured_s = 0.0
        if self._exposed and not now.powered:
            self._due.set()

    def _is_extreme(self, snapshot: Snapshot) -> bool:
        record, array_c = self._record, snapshot.array_temp_c
        if array_c is None:
            return False
        if record.min_array_c is None or record.max_array_c is None:
            return True
        return not record.min_array_c <= array_c <= record.max_array_c or snapshot.incident_w > record.max_incident_w

    def _note_extremes(self, snapshot: Snapshot) -> None:
        record, array_c = self._record, snapshot.array_temp_c
        record.max_incident_w = max(record.max_incident_w, snapshot.incident_w)
        if array_c is not None:
            record.min_array_c = array_c if record.min_array_c is None else min(record.min_array_c, array_c)
            record.max_array_c = array_c if record.max_array_c is None else max(record.max_array_c, array_c)

    def _publish(self) -> None:
        record = self._record
        self._hub.wear = Wear(
            powered_s_by_band=dict(record.powered_s_by_band),
            powered_s=record.powered_s,
            lit_s=record.lit_s,
            derated_s=record.derated_s,
            landed_on_pct=100 * record.landed_on_s / record.landed_s if record.landed_s else None,
            normal_shutdowns=record.normal_shutdowns,
            unclean_shutdowns=record.unclean_shutdowns,
            out_of_range_power_ups=record.out_of_range_power_ups,
            out_of_range_s=record.out_of_range_s,
            min_array_c=record.min_array_c,
            max_array_c=record.max_array_c,
            max_incident_w=record.max_incident_w,
        )
