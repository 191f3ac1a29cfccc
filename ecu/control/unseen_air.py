"""Stands in for the sensor chip's channel, on a board that has none."""

from ecu.control.board import Heat, Sink
from ecu.control.lag import lag

_CABIN_K_PER_S = 0.05  # the promised range for such a board


class UnseenAir:
    def __init__(self, heat: Heat) -> None:
        self._heat = heat
        self._shed_w = self._air_c = self._warmed_k = 0.0

    def chip_c(self, measured_c: float, sink: Sink, step_s: float, *, trusted: bool) -> float:
        """The air is cooler than the ceramic by the heat that it takes away, and may have warmed since."""
        heat, k_per_w = self._heat, sink.k_per_w.most
        self._shed_w = min(heat.least_w, lag(self._shed_w, heat.least_w, step_s, k_per_w * sink.j_per_k.most))
        self._warmed_k += _CABIN_K_PER_S * step_s
        if trusted:
            self._air_c = heat.ceramic_c(measured_c).most - k_per_w * self._shed_w
            self._warmed_k = _CABIN_K_PER_S * k_per_w * sink.j_per_k.least  # how far the heat sink trails it
        # Without this cap, a reading that is merely steady would forbid all light, and could then never change.
        return self._air_c + min(self._warmed_k, k_per_w * heat.most_w) + sink.chip_k
