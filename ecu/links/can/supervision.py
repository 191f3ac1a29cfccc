"""Decides for one received message which frames count, and when its signals are missing. No I/O and no clock."""

import math
from collections import Counter
from collections.abc import Mapping

from dbc import j1939
from dbc.codec import Decoded
from dbc.discards import Discard
from dbc.e2e import Verdict
from ecu.links.can.matrix import VITAL, Input
from ecu.links.frames import Frame
from ecu.model.faults import Fault

BAD_FRAMES_TO_FAIL = 3
GRACE_S = 3.0  # for other units to start, after our own start, a wake-up, ignition on or a crank

_REASONS = {
    Verdict.CORRUPT: Discard.CRC,
    Verdict.REPEATED: Discard.REPEATED,
    Verdict.WRONG_SEQUENCE: Discard.SEQUENCE,
    Verdict.UNTRUSTED: Discard.UNTRUSTED,
}
_FAULTS = {
    Discard.SHORT: Fault.E2E_CRC,
    Discard.CRC: Fault.E2E_CRC,
    Discard.REPEATED: Fault.E2E_COUNTER,
    Discard.SEQUENCE: Fault.E2E_COUNTER,
}


class Supervised:
    """A signal is supervised from the first valid frame that carries it, or at once if its message is required.

    For a vital signal, only a frame with a real value counts.
    """

    def __init__(self, source: Input, heal_s: float, now_s: float) -> None:
        self.source = source
        self.layout = layout = source.layout
        self.missing: set[str] = set()  # our signals that have timed out
        self.awaited = set(layout.fields) if source.required else set()  # and those that have yet to come
        self.failing: set[Fault] = set()
        self._timeout_s = source.timeout_s or math.inf
        self._heal_s = source.timeout_s or heal_s
        self._timeouts_s = {name: max(self._timeout_s, source.page_timeouts_s.get(name, 0)) for name in layout.fields}
        self._due_s = {name: now_s + max(GRACE_S, self._timeouts_s[name]) for name in self.awaited}
        self._frame_due_s = self._last_frame_s = math.inf
        self._receivers = [(guard.span, guard.receiver()) for guard in layout.guards]
        self._tests = (Fault.E2E_CRC, Fault.E2E_COUNTER) if layout.guards else (Fault.E2E_CRC,)
        timeouts = source.faults.values() if source.timeout_s else ()
        self._all_passed = dict.fromkeys((*self._tests, *timeouts), False)
        self._bad_frames: Counter[Fault] = Counter()
        self._heals_s: dict[Fault, float] = {}
        self._new_bad: list[Fault] = []  # these two since the last call of `results`
        self._new_good = False

    def accept(self, frame: Frame, now_s: float) -> Decoded | Discard:
        """What the frame says, or why it does not count."""
        message = self.layout.message
        if message.j1939 and not j1939.is_addressed(message.can_id, frame.can_id):
            return Discard.ADDRESS
        if now_s - self._last_frame_s > self._timeout_s:
            self.resynchronise()
        self._last_frame_s = now_s
        data = frame.data[: message.length]
        if reason := Discard.SHORT if len(data) < message.length else self._check(data):
            if reason in _FAULTS and self._new_bad.count(_FAULTS[reason]) < BAD_FRAMES_TO_FAIL:
                self._new_bad.append(_FAULTS[reason])
            return reason
        decoded = self.layout.decode(data)
        self._new_good = True
        self._frame_due_s = now_s + self._timeout_s
        heard = [name for name, value in decoded.values.items() if value is not None or name not in VITAL]
        for name in heard:
            self._due_s[name] = now_s + self._timeouts_s[name]
        if self.missing or self.awaited:
            self.missing.difference_update(heard)
            self.awaited.difference_update(heard)
        return decoded

    def _check(self, data: bytes) -> Discard | None:
        reason = None
        for span, receiver in self._receivers:  # each must see every frame, to follow its counter
            verdict = receiver.check(data[span])
            reason = reason or _REASONS.get(verdict)
        return reason

    def resynchronise(self) -> None:
        """After a silence, the sender's counter may stand anywhere."""
        for _, receiver in self._receivers:
            receiver.resynchronise()

    def postpone(self, now_s: float) -> None:
        """We are not listening, which is not the sender's fault. What is vital must be heard anew."""
        self.awaited |= VITAL.intersection(self._due_s)
        self._frame_due_s = max(self._frame_due_s, now_s + self._timeout_s)
        for name, due_s in self._due_s.items():
            self._due_s[name] = max(due_s, now_s + self._timeouts_s[name])

    @property
    def deadline_s(self) -> float:
        """When `expire` next has something to say."""
        return min(self._frame_due_s, *self._due_s.values()) if self._due_s else math.inf

    def expire(self, now_s: float) -> set[str]:
        """The signals that go missing now."""
        if now_s < self.deadline_s:
            return set()
        late = {name for name, due_s in self._due_s.items() if now_s >= min(due_s, self._frame_due_s)}
        for name in late:
            del self._due_s[name]
        self.missing |= late
        return late

    def results(self, now_s: float, *, counted: bool) -> Mapping[Fault, bool]:
        """Failed or passed, for the tests that the time since the last call gives a result for.

        A bad frame is forgiven by a good one that comes at least a time-out's length after it.
        """
        bad, good, self._new_bad, self._new_good = self._new_bad, self._new_good, [], False
        if not counted:
            return {}
        if good and not (bad or self._bad_frames or self.failing or self.missing or self.awaited):
            return self._all_passed
        results: dict[Fault, bool] = {}
        for fault in self._tests if good or bad else ():
            if fault in bad:
                self._bad_frames[fault] += bad.count(fault)
                self._heals_s[fault] = now_s + self._heal_s
            elif good and now_s >= self._heals_s.get(fault, 0):
                del self._bad_frames[fault]
            failing = self._bad_frames[fault] >= BAD_FRAMES_TO_FAIL
            if fault in bad if failing else good:
                results[fault] = failing
        if good and self.source.timeout_s:
            results |= {fault: False for name, fault in self.source.faults.items() if name not in self.awaited}
        results |= {self.source.faults[name]: True for name in self.missing}
        for fault, failed in results.items():
            (self.failing.add if failed else self.failing.discard)(fault)
        return results
