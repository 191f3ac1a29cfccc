"""Keeps the light from following the picture. It can only lower the light, so no value here bears on safety."""

import math

from ecu.control.lag import lag

_SETTLING_S = 30.0  # of light, in which a slow die catches up and the bound sheds the worst case of a start
_FORGET_S = 120.0  # longer than most runs of bright scenes
_BRIGHTEN_PER_S = 0.005  # of the light; 5 % in 10 s is not seen
_LEAST_RISE = 0.002  # of full light, about two LED codes; smaller rises would only cost writes


class Comfort:
    def __init__(self) -> None:
        self._held_c = -math.inf
        self._lit_s = self._limit_w = 0.0

    def held_c(self, bound_c: float, shown_c: float, cooled_k: float, light_k: float, step_s: float) -> float:
        """The bound's recent peak. It sinks slowly towards `shown_c`, and at once by the model's `cooled_k`.

        `light_k` is what the present light adds to the array.
        """
        self._lit_s = self._lit_s + step_s if light_k else 0.0
        held_c = self._held_c - cooled_k if self._lit_s > _SETTLING_S else shown_c
        sunk_c = max(lag(held_c, shown_c, step_s, _FORGET_S), held_c - _BRIGHTEN_PER_S * light_k * step_s)
        self._held_c = max(bound_c, sunk_c)
        return self._held_c

    def stepped_w(self, limit_w: float, full_w: float) -> float:
        if not 0 <= limit_w - self._limit_w < _LEAST_RISE * full_w:
            self._limit_w = limit_w
        return self._limit_w
