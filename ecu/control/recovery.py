"""When a chipset that was stopped for a fault or for its temperature may be powered again."""

import math
from collections.abc import Set

from ecu.model.faults import LATCHING, Fault, Reaction
from ecu.model.values import Holdoff

_FIRST_RETRY_S, _LONGEST_RETRY_S, _HEALTHY_S = 1.0, 30.0, 60.0
_FIRST_LOOK_S, _LOOK_S_PER_K, _LONGEST_LOOK_S = 10.0, 15.0, 300.0
_PROGRESS_K = 1.0
_STOPPING = (Reaction.RETRY, Reaction.LATCH, Reaction.PARK)
_NO_BAR_TO_AN_UPDATE = {Fault.WRONG_CHIP, Fault.WRONG_SENSOR}  # wrong firmware looks like a wrong chip


def stops(fault: Fault) -> bool:
    return fault.reaction in _STOPPING


class Recovery:
    def __init__(self, before: Holdoff | None = None) -> None:
        """`before` is what the last run left."""
        before = before or Holdoff()
        self.tripped: set[Fault] = set()  # what has ended this power cycle
        self.latched = before.latched
        self._retry_s = _FIRST_RETRY_S
        self._retry_at_s = self._look_at_s = self._powered_at_s = -math.inf
        self._look_s, self._out_k = 0.0, math.inf  # the last wait for a look, and what it was for
        if before.out_of_range:
            self._look_s, self._out_k = min(max(before.look_s, _FIRST_LOOK_S), _LONGEST_LOOK_S), before.out_k
            self._look_at_s = self._look_s - before.waited_s

    def holdoff(self, out_of_range: Fault | None) -> Holdoff:
        if out_of_range is None:
            return Holdoff(self.latched)
        return Holdoff(self.latched, out_of_range, self._look_s, self._out_k)

    def clear(self, keep: Set[Fault] = frozenset()) -> None:
        """The next try comes at once, unless a latch is kept. A look at the temperature comes no sooner."""
        self.latched = self.latched.intersection(keep)
        self._retry_s, self._retry_at_s = _FIRST_RETRY_S, -math.inf

    def trip(self, faults: Set[Fault]) -> None:
        self.tripped.update(filter(stops, faults))
        self.latched |= LATCHING.intersection(faults)

    def powered_up(self, now_s: float) -> None:
        self.tripped.clear()
        self._powered_at_s = now_s

    def powered_down(self, now_s: float, out_of_range_k: float, *, past_rating: bool = False) -> None:
        """Past the rating each look is itself an exposure, so the wait doubles for as long as nothing improves."""
        in_vain = past_rating and out_of_range_k > self._out_k - _PROGRESS_K
        wait_s = max(_FIRST_LOOK_S + _LOOK_S_PER_K * out_of_range_k, 2 * self._look_s * in_vain)
        self._look_s, self._out_k = min(wait_s, _LONGEST_LOOK_S), out_of_range_k
        self._look_at_s = now_s + self._look_s
        if now_s - self._powered_at_s >= _HEALTHY_S:
            self._retry_s = _FIRST_RETRY_S
        if any(fault.reaction is Reaction.RETRY for fault in self.tripped):
            self._retry_at_s = now_s + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def barred(self, now_s: float, *, wanted: bool, update: bool) -> bool:
        if update:
            return bool(self.latched - _NO_BAR_TO_AN_UPDATE)
        return bool(self.latched) or (wanted and now_s < self._retry_at_s)

    def look_due(self, now_s: float) -> bool:
        return now_s >= self._look_at_s
