"""Fault memory: status bytes, operation cycles, aging, freeze frames and counters."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from diagnostics.codes import ALL_CODES, Status

AGING_CYCLES = 40
FIRST_FAILURE, LATEST_FAILURE = 1, 2  # freeze frame record numbers
OCCURRENCES, AGING = 1, 2  # extended data record numbers
_MAX_FRAME_BYTES = 1024

_STORED_BITS = 0x7E  # all but the latest result
_CLEARED = Status.UNTESTED_SINCE_CLEAR | Status.UNTESTED_THIS_CYCLE
_FAILURE = Status.FAILED | Status.FAILED_THIS_CYCLE | Status.PENDING | Status.CONFIRMED | Status.FAILED_SINCE_CLEAR


# Arithmetic on flags is slow, and every code goes through these two in each cycle.
@cache
def _after_pass(status: Status) -> tuple[Status, bool]:
    """Also whether it is a stored code's first pass, which earns it a cycle of aging even if the power is then cut."""
    return status & ~(Status.FAILED | _CLEARED), (Status.CONFIRMED | Status.UNTESTED_THIS_CYCLE) in status


@cache
def _after_cycle(status: Status) -> tuple[Status, bool]:
    """Also whether the cycle counts towards aging."""
    clean = not status & (Status.FAILED_THIS_CYCLE | Status.UNTESTED_THIS_CYCLE)
    ended = Status.FAILED_THIS_CYCLE | Status.PENDING if clean else Status.FAILED_THIS_CYCLE
    return status & ~ended | Status.UNTESTED_THIS_CYCLE, clean and Status.CONFIRMED in status


def freeze_frame(data: Mapping[int, bytes]) -> bytes:
    """A freeze frame as it goes on the wire, from encoded records by DID."""
    return len(data).to_bytes() + b"".join(did.to_bytes(2) + record for did, record in data.items())


@dataclass(slots=True)
class Entry:
    status: Status = _CLEARED
    occurrences: int = 0
    aging: int = 0
    frames: tuple[bytes, ...] = ()  # numbered from FIRST_FAILURE


class FaultMemory:
    """Takes debounced test results. A code is confirmed by its first failure.

    Two counters tell the host when to store `dump()`. `milestones` rises at most twice for each code between cycles and
    clears, so each can be stored at once. `changes` rises with every change, however often a fault comes and goes.

    An `unlisted` code is one that is not expected to occur. It is in no list until it has failed all the same.
    `present` turns a freeze frame as it is stored into what a tester gets.
    """

    def __init__(
        self,
        dtcs: Iterable[int],
        *,
        aging_cycles: int = AGING_CYCLES,
        unlisted: Iterable[int] = (),
        present: Callable[[bytes], bytes] = bytes,
    ) -> None:
        self.entries = {dtc: Entry() for dtc in dtcs}
        self.present = present
        self._aging_cycles = aging_cycles
        self._unlisted = frozenset(unlisted)
        self.suspicion: Mapping[int, float] = {}  # how near each code is to failing, 0 to 1; the host sets it
        self.enabled = True  # service 85
        self.milestones = self.changes = 0
        self._stored = (0, 0)

    @property
    def listed(self) -> dict[int, Entry]:
        return {
            dtc: entry
            for dtc, entry in self.entries.items()
            if dtc not in self._unlisted or entry.status & Status.FAILED_SINCE_CLEAR
        }

    @property
    def unstored_milestone(self) -> bool:
        return self.milestones != self._stored[0]

    @property
    def unstored_change(self) -> bool:
        return self.changes != self._stored[1]

    def mark_stored(self, milestones: int, changes: int) -> None:
        """The counters as they stood when the stored dump was taken."""
        self._stored = milestones, changes

    def is_failing(self, dtc: int) -> bool:
        return Status.FAILED in self.entries[dtc].status

    def failed(self, dtc: int, capture: Callable[[], bytes]) -> None:
        """`capture` gives the freeze frame, and is called only when the code starts to fail."""
        entry = self.entries[dtc]
        if not self.enabled or (entry.status & Status.FAILED and entry.status & Status.FAILED_THIS_CYCLE):
            return
        if not entry.status & Status.FAILED:
            entry.occurrences = min(entry.occurrences + 1, 0xFF)
            entry.frames = (*entry.frames[:1], capture())
        self._changed(milestone=not entry.status & Status.FAILED_THIS_CYCLE)
        entry.status, entry.aging = _FAILURE, 0

    def still_failing(self, dtc: int) -> None:
        """After `restore`, for a failure that has lasted. It then counts as no new occurrence."""
        if (entry := self.entries[dtc]).status & Status.CONFIRMED:
            entry.status |= Status.FAILED

    def passed(self, dtc: int) -> None:
        entry = self.entries[dtc]
        status, milestone = _after_pass(entry.status)
        if self.enabled and status != entry.status:
            entry.status = status
            self._changed(milestone)

    def next_cycle(self) -> None:
        """End the operation cycle and begin another."""
        for entry in self.entries.values():
            entry.status, ages = _after_cycle(entry.status)
            if ages:
                _age(entry, self._aging_cycles)
        self._changed(milestone=False)

    def clear(self, group: int = ALL_CODES, keep: Container[int] = ()) -> None:
        for dtc in self.entries if group == ALL_CODES else [group]:
            if dtc not in keep:
                self.entries[dtc] = Entry()
        self._changed(milestone=True)

    def dump(self) -> dict[str, Any]:
        """What must outlive the process, fit for JSON."""
        return {
            f"{dtc:06X}": [int(entry.status) & _STORED_BITS, entry.occurrences, entry.aging]
            + [frame.hex() for frame in entry.frames]
            for dtc, entry in self.entries.items()
            if entry.status != _CLEARED
        }

    def restore(self, dump: object) -> bool:
        """Take over what is sound in a dump, and say whether all was. Call `next_cycle` to end the cycle it was in."""
        if not isinstance(dump, dict):
            return False
        sound = True
        for key, stored in dump.items():
            try:
                dtc, entry = int(key, 16), _parse(stored)
            except (ValueError, TypeError):
                sound = False
                continue
            if dtc in self.entries:
                self.entries[dtc] = entry
        return sound

    def _changed(self, milestone: bool) -> None:
        self.changes += 1
        self.milestones += milestone


def _age(entry: Entry, limit: int) -> None:
    entry.aging += 1
    if entry.aging >= limit:
        entry.status &= ~Status.CONFIRMED
        entry.occurrences, entry.aging, entry.frames = 0, 0, ()


def _parse(stored: Any) -> Entry:
    if not isinstance(stored, list):
        raise TypeError
    status, occurrences, aging = bytes(stored[:3])
    frames = tuple(bytes.fromhex(text) for text in stored[3:5])
    if status > 0x7F or not all(0 < len(frame) <= _MAX_FRAME_BYTES for frame in frames):
        raise ValueError
    return Entry(Status(status & _STORED_BITS), occurrences, aging, frames)
