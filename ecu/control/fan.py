"""The fan is at full speed before any light is given up."""

from ecu.config.hardware import FanConfig

_START_K, _FULL_K = 20.0, 8.0  # below the target
_FALL_PCT_PER_S = 1.0  # it rises at once and falls slowly, so that it does not hunt audibly


class FanControl:
    def __init__(self, config: FanConfig, target_c: float) -> None:
        self.drive_pct = 0.0
        self._config = config
        self._target_c = target_c

    def stalled(self, rpm: int) -> bool | None:
        """None while the fan is not meant to turn."""
        return rpm < self._config.stall_rpm if self.drive_pct >= self._config.min_pct else None

    def update(self, array_c: float | None, step_s: float, *, wanted: bool, urgent: bool, floor_pct: float) -> None:
        min_pct = self._config.min_pct
        if not wanted:
            self.drive_pct = floor_pct
            return
        warmth = 0.0 if array_c is None else (array_c - self._target_c + _START_K) / (_START_K - _FULL_K)
        goal_pct = 100.0 if urgent else min_pct + (100 - min_pct) * max(0.0, min(1.0, warmth))
        self.drive_pct = max(goal_pct, floor_pct, self.drive_pct - _FALL_PCT_PER_S * step_s)
