"""Finds a reading that has frozen.

A whole-degree sensor on a steady DMD looks the same as a dead one. So after a silence the light dips, too slowly to
see, until the reading moves. If it does not, the light goes out, and no answer to that is a stuck sensor.
"""

from ecu.control.board_model import BoardModel

_NEAR_WAIT_S, _FAR_WAIT_S = 50.0, 120.0  # of silence before a dip, near the limit and far from it
_DIP_PER_S, _DIP_OF_FULL_PER_S = 0.0027, 0.001  # the most, of the present light and of full light
_ANSWER_STEPS = 1.7  # of the reading, under a white picture: one to be sure, and the rest for weak LEDs and drift
_DIE_ANSWER_S, _SINK_ANSWER_S = 8.0, 120.0
_LEAST_SINK_K_PER_W = 1.0  # assumed, for a DMD that is measured at TP1


class Liveness:
    def __init__(self, model: BoardModel, full_w: float) -> None:
        self.stuck = False
        self.proven = False  # the reading has changed at least once
        self.alive = False  # and it has since the last tick
        self.dipping = False
        self.depth = 0.0  # of the dip, as a part of the light
        self.step_k = 1.0  # the finest change seen so far
        self._model, self._full_w = model, full_w
        self._last_c: float | None = None
        self._silent_s = self._peak_w = self._dark_s = 0.0

    @property
    def light_factor(self) -> float:
        return 0.0 if self._dark_s else 1 - self.depth

    def observe(self, measured_c: float, limit_w: float, step_s: float, *, can_answer: bool, after_gap: bool) -> None:
        model, last_c, self._last_c = self._model, self._last_c, measured_c
        changed = last_c is not None and measured_c != last_c
        self.alive = changed and not after_gap  # a change across a gap may be the fault itself
        if changed:
            self.step_k, self.stuck, self.proven = min(self.step_k, abs(measured_c - (last_c or 0.0))), False, True
        if changed or not can_answer:
            self._silent_s = self._peak_w = self._dark_s = 0.0
        self._peak_w = max(self._peak_w, model.settled_w)
        self._silent_s += step_s
        enough_w = _ANSWER_STEPS * self.step_k / ((model.die_k_per_w or _LEAST_SINK_K_PER_W) * model.white)
        # A dim picture would have to dip visibly, which is worth it only where a second fault could do harm.
        wait_s, least_w = (_NEAR_WAIT_S, enough_w / 2) if limit_w < 2 * self._peak_w else (_FAR_WAIT_S, 2 * enough_w)
        self.dipping = self._silent_s > wait_s and self._peak_w >= least_w
        rate = min(_DIP_PER_S, _DIP_OF_FULL_PER_S * self._full_w / max(model.light_w, 1e-3))
        self.depth = max(0.0, min(1.0, self.depth + (rate if self.dipping else -rate) * step_s))
        if self._dark_s or (self.dipping and self.depth * self._peak_w >= min(enough_w, self._peak_w)):
            self._dark_s += step_s
            quick = model.die_k_per_w and self._peak_w >= 2 * enough_w
            self.stuck = self._dark_s > (_DIE_ANSWER_S if quick else _SINK_ANSWER_S)
