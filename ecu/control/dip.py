"""Asks a silent sensor for an answer, by lowering the light too slowly to see."""

from ecu.control.lag import lag

_RATE_PER_S = 0.0017  # under 2 % in 10 s, with LEDs 10 % stronger than calibrated
_PATIENCE_S = 2.0
_HELD_BACK_K, _HELD_BACK_S, _CLIMB_S = 0.44, 20.0, 60.0


class Dip:
    """A dip that cancels a slow rise would hold the reading on one step for good. So once it holds back
    nearly half a kelvin, it gives way for long enough to let the die climb to the next step."""

    def __init__(self) -> None:
        self.depth = 0.0  # of the requested light
        self._held_back_k = self._climb_s = 0.0

    def update(self, quiet_s: float, rise_k: float, step_s: float, *, close: bool, overdue: bool) -> None:
        """`rise_k` is how far the present light lifts the die."""
        answered = quiet_s <= _PATIENCE_S
        self._held_back_k = lag(self._held_back_k, self.depth * rise_k, step_s, _HELD_BACK_S)
        self._climb_s -= step_s
        if answered and self._held_back_k > _HELD_BACK_K:
            self._held_back_k, self._climb_s = 0.0, _CLIMB_S
        dipping = overdue or (close and not answered and self._climb_s < 0)
        self.depth = max(0.0, min(1.0, self.depth + (_RATE_PER_S if dipping else -_RATE_PER_S) * step_s))
