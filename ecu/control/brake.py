"""Says how much heat may be hidden behind the picture, if a cut to black is still to be stopped at the next reading."""

from collections import deque

from ecu.control.lag import lag
from ecu.model.values import TICK_S

_AIM_K = 0.4  # over the target; rounding and noise take the rest of the kelvin that lies below the cut
_OVER_GAIN, _LOWEST_K = 5.0, -3.0  # past the aim, a die that is heavier than assumed has to be pulled back
_LATE_S = 0.06  # how long a fresh reading waits for its tick
_PACE = 0.5  # the part of a reading's period by which the estimate may advance in one tick
_NOISE_K, _ROUNDING_STEPS = 0.77, 0.7  # the most by which the estimate trails one reading, and two


def reach(period_s: float, die_s: float) -> float:
    """The part of its way that the die covers after a cut to black, before the next reading can act."""
    return lag(0.0, 1.0, period_s + _LATE_S, die_s)


class Brake:
    """All its temperatures are the array's, over the target."""

    def __init__(self) -> None:
        self._now_k = 0.0
        self._overs_k: deque[float] = deque(maxlen=3)  # the oldest is of an earlier reading, at 8 a second

    def start(self) -> None:
        self._overs_k.clear()

    def allowed_k(self, over_k: float, worst_k: float, period_s: float, die_s: float, step_k: float) -> float:
        """Where a cut to black may be headed. The reading is `over_k`, and at this light a cut heads for `worst_k`."""
        before_k = self._now_k if self._overs_k else over_k
        self._overs_k.append(over_k)
        # A reading that rises faster than the die can is mostly noise or rounding.
        fastest_k = lag(before_k, max(before_k, worst_k), _PACE * max(period_s, TICK_S), die_s)
        surely_k = max(over_k - _NOISE_K, min(over_k, self._overs_k[0]) - _ROUNDING_STEPS * step_k)
        self._now_k = max(surely_k, min(over_k, fastest_k))
        gain = 1 / reach(period_s, die_s)
        gain = max(gain, _OVER_GAIN) if self._now_k > _AIM_K else gain
        return max(_LOWEST_K, self._now_k + gain * (_AIM_K - self._now_k))
