"""Says how much heat may be hidden behind the picture, if a cut to black is still to be stopped in time.

All its temperatures are the array's, over the target.
"""

from ecu.control.lag import lag

_CUT_K = 1.0  # where a sensor that reads low leaves the array at its rating
_AIM_K, _GAIN, _SHORT_K = 0.3, 2.0, 1.0  # steep, so that noise far below the aim dims nothing
_LOWEST_K = -3.0  # enough to pull any die back, and the light is slow to return from more
_TRAIL_K, _MOST_TRAIL_K = 0.6, 1.0  # how far the smoothing may trail a die that passes the cut, and one reading
_SMOOTH_S, _STALE_READINGS = 0.75, 1.5  # the longest smoothing, less the time that the sensor itself takes


class Brake:
    def __init__(self) -> None:
        self._now_k: float | None = None

    def start(self) -> None:
        self._now_k = None

    def allowed_k(
        self, over_k: float, headed_k: float, share: float, *, period_s: float, die_s: float, step_s: float
    ) -> float:
        """Where a cut to black may be headed. The reading is `over_k`, and at this light a cut heads for `headed_k`.

        The die covers `share` of its way before the light can follow. The slower it would pass the cut, the more time
        there is to tell a rise from noise.
        """
        smooth_s = min(_SMOOTH_S, _TRAIL_K * die_s / max(headed_k - _CUT_K, 0.01)) - _STALE_READINGS * period_s
        smooth_k = over_k if self._now_k is None or smooth_s <= 0 else lag(self._now_k, over_k, step_s, smooth_s)
        self._now_k = now_k = max(over_k - _MOST_TRAIL_K, min(over_k, smooth_k))
        return max(_LOWEST_K, now_k + _GAIN * (_AIM_K - now_k) / share - _SHORT_K)
