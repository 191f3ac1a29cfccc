"""Finds a reading that has frozen.

A whole-degree sensor on a steady DMD looks the same as a dead one. So after a silence the light dips, too slowly to
see, until the reading moves. If it does not, the light goes out, and no answer to that is a stuck sensor.
"""

from ecu.control.board import Heat
from ecu.control.lag import lag

_NEAR_WAIT_S, _FAR_WAIT_S = 50.0, 120.0  # of silence before a dip, near the limit and far from it
_DIP_PER_S, _DIP_OF_FULL_PER_S = 0.005, 0.0015  # too slow to see, of the present light and of full light
_ANSWER_STEPS = 1.5  # of the reading, under the least heat: one to be sure, and the rest for drift
_SETTLING_S = 6.0  # the slowest die and reading of the promised range
_DIE_ANSWER_S, _SINK_ANSWER_S = 8.0, 120.0
_LEAST_SINK_K_PER_W = 1.0  # assumed, for a DMD that is measured at TP1


class Liveness:
    def __init__(self, heat: Heat, full_w: float) -> None:
        self.stuck = False
        self.proven = False  # the reading has changed at least once
        self.alive = False  # and it has since the last tick
        self._depth = 0.0  # of the dip, as a part of the light
        self._step_k = 1.0  # the finest change seen so far
        self._heat, self._full_w = heat, full_w
        self._last_c: float | None = None
        self._silent_s = self._peak_w = self._dark_s = self._settled_w = self._from_w = 0.0

    def dipped_w(self, goal_w: float) -> float:
        """The light to give. Where the governor has dimmed it meanwhile, that counts towards the dip."""
        self._from_w = max(self._from_w, goal_w) if self._depth else goal_w
        return 0.0 if self._dark_s else min(goal_w, self._from_w * (1 - self._depth))

    def observe(self, measured_c: float, limit_w: float, step_s: float, *, can_answer: bool, after_gap: bool) -> None:
        heat, last_c, self._last_c = self._heat, self._last_c, measured_c
        changed = last_c is not None and measured_c != last_c
        self.alive = changed and not after_gap  # a change across a gap may be the fault itself
        if changed:
            self._step_k, self.stuck, self.proven = min(self._step_k, abs(measured_c - (last_c or 0.0))), False, True
        if changed or not can_answer:
            self._silent_s = self._peak_w = self._dark_s = 0.0
        self._settled_w = lag(self._settled_w, heat.light_w, step_s, _SETTLING_S)
        self._peak_w = max(self._peak_w, self._settled_w)
        self._silent_s += step_s
        enough_w = _ANSWER_STEPS * self._step_k / ((heat.die_k_per_w or _LEAST_SINK_K_PER_W) * heat.least_per_w)
        # A dim picture would have to dip visibly, which is worth it only where a second fault could do harm.
        wait_s, least_w = (_NEAR_WAIT_S, enough_w / 2) if limit_w < 2 * self._peak_w else (_FAR_WAIT_S, 2 * enough_w)
        dipping = self._silent_s > wait_s and self._peak_w >= least_w
        rate = min(_DIP_PER_S, _DIP_OF_FULL_PER_S * self._full_w / max(heat.light_w, 1e-3))
        self._depth = max(0.0, min(1.0, self._depth + (rate if dipping else -rate) * step_s))
        fall_w = self._depth * self._peak_w if heat.light_w or self._peak_w < enough_w else self._peak_w
        if self._dark_s or (dipping and fall_w >= min(enough_w, self._peak_w)):
            self._dark_s += step_s
            quick = heat.die_k_per_w and self._peak_w >= 2 * enough_w
            self.stuck = self._dark_s > (_DIE_ANSWER_S if quick else _SINK_ANSWER_S)
