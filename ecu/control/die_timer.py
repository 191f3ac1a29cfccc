"""Times the die when the light comes on, for a config that does not give `thermal.die_s`.

The reading is compared with dies of several speeds under a black picture. A white picture can make a die look about
twice as slow, so the timing ends early in the rise. docs/safety.md says what that leaves uncovered.
"""

import math

from ecu.config.thermal import QUICKEST_DIE_S
from ecu.control.board_model import BoardModel
from ecu.control.lag import lag

_DIES_S = (QUICKEST_DIE_S, 0.33, 0.42, 0.54, 0.7, 0.9, 1.15, 1.5)
_RESTED_K, _FIRST_LIGHT_K = 0.13, 1.1  # what the past light and the start of a fade may be worth to a die at rest
_REST_S = 0.28  # over which the readings at rest are averaged
_ENOUGH_K, _LONGEST_S = 4.5, 4.0  # the rise that decides, and the time that it may take


class DieTimer:
    def __init__(self, model: BoardModel) -> None:
        self._model = model
        self._timed_s: float | None = None
        self._rises_k = self._errors = [0.0] * len(_DIES_S)
        self._rest_c = self._lit_s = math.inf

    @property
    def die_s(self) -> float:
        """The quickest that the die has been timed at, or the quickest possible until it has been."""
        return self._timed_s or QUICKEST_DIE_S

    def stop(self) -> None:
        """This rise proves nothing, because the light or the reading is in doubt."""
        self._rest_c = self._lit_s = math.inf

    def observe(self, measured_c: float, step_s: float, *, alive: bool) -> None:
        model = self._model
        k_per_w = model.die_k_per_w * model.black
        if k_per_w * model.settled_w < _RESTED_K and k_per_w * model.light_w < _FIRST_LIGHT_K:
            self._rest_c = measured_c if self._lit_s else lag(self._rest_c, measured_c, step_s, _REST_S)
            self._rises_k = self._rises_k if model.light_w else [0.0] * len(_DIES_S)
            self._errors, self._lit_s = [0.0] * len(_DIES_S), 0.0
        else:
            self._lit_s += step_s
        if self._lit_s >= _LONGEST_S or not (self._lit_s or k_per_w * model.light_w):
            return
        before_k, goal_k = self._rises_k, k_per_w * model.light_w
        self._rises_k = [lag(rise_k, goal_k, step_s, die_s) for rise_k, die_s in zip(before_k, _DIES_S, strict=True)]
        if alive and self._lit_s:  # only a reading that has just changed is known to be fresh, half a tick old
            self._compare(measured_c - self._rest_c, before_k)

    def _compare(self, rise_k: float, before_k: list[float]) -> None:
        self._errors = [
            error + (rise_k - (then_k + now_k) / 2) ** 2
            for error, then_k, now_k in zip(self._errors, before_k, self._rises_k, strict=True)
        ]
        if rise_k >= _ENOUGH_K:
            best_s = _DIES_S[self._errors.index(min(self._errors))]
            self._timed_s = min(best_s, self._timed_s or best_s)
            self.stop()
