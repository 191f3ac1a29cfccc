"""Notices that the picture is not black.

A bright picture absorbs less, so the governor gives it more light, and a cut to black then heats the die faster
than a sensor can tell. We cannot see the picture. But when the diode is cooler than any plant of our range could
be under a black one, the picture is bright.
"""

import math
from itertools import product

from ecu.control.lag import QUICKEST_SINK_S, lag
from ecu.control.plausibility import Sample

_DIE_LAGS_S, _LED_GAINS = (1.25, 2.5, 5.0), (0.88, 1.12)
_LIGHTEST_SINK_J_PER_K = 20.0
_DRIFT_K_PER_S = 0.1  # cooling that we cannot account for
_NOISE_K, _TICKS_TO_BE_SURE = 0.6, 4
_FORGET_S = 600.0  # of dark. A dim start in a hot cabin may not show again what the picture is


class ContentWatch:
    def __init__(self, die_k_per_w: float) -> None:
        self.bright = False
        self._die_k_per_w = die_k_per_w
        self._rises_k = [0.0] * len(_DIE_LAGS_S)
        self._outflow_w = self._cooling_k_per_s = self._dark_s = 0.0
        self._cool_ticks = 0
        self._cabin_c: float | None = None
        self._floors_c: list[float] = []  # the coldest that the ceramic can be, for each lag and gain

    def advance(self, heat_w: float, step_s: float, *, lit: bool) -> None:
        """Every tick. `heat_w` is that of a black picture."""
        self._dark_s = 0.0 if lit else self._dark_s + step_s
        if self._dark_s > _FORGET_S:
            self.bright, self._floors_c, self._cabin_c = False, [], None
        goal_k = self._die_k_per_w * heat_w
        self._rises_k = [lag(k, goal_k, step_s, lag_s) for k, lag_s in zip(self._rises_k, _DIE_LAGS_S, strict=True)]
        self._outflow_w = lag(self._outflow_w, heat_w, step_s, QUICKEST_SINK_S)
        self._cooling_k_per_s = _DRIFT_K_PER_S + max(0.0, self._outflow_w - heat_w) / _LIGHTEST_SINK_J_PER_K

    def observe(self, sample: Sample, step_k: float, step_s: float) -> None:
        cooling_k = self._cooling_k_per_s * step_s
        if sample.local_c is not None:
            before_c = sample.local_c if self._cabin_c is None else self._cabin_c
            self._cabin_c = lag(before_c, sample.local_c, step_s, QUICKEST_SINK_S)
            cooling_k += max(0.0, before_c - self._cabin_c)
        ceramics_c = [sample.measured_c - rise_k * gain for rise_k, gain in product(self._rises_k, _LED_GAINS)]
        floors_c = self._floors_c if self._floors_c and not sample.clamped else [-math.inf] * len(ceramics_c)
        pairs = [(floor_c - cooling_k, ceramic_c) for floor_c, ceramic_c in zip(floors_c, ceramics_c, strict=True)]
        self._floors_c = list(map(max, pairs))
        margin_k = max(step_k + _NOISE_K, 2 * _NOISE_K)
        too_cool = all(ceramic_c < floor_c - margin_k for floor_c, ceramic_c in pairs)
        self._cool_ticks = self._cool_ticks + 1 if too_cool else 0
        self.bright |= self._cool_ticks >= _TICKS_TO_BE_SURE
