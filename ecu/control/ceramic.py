"""An upper bound on the ceramic's temperature that holds under any one fault. docs/safety.md gives the argument.

Its temperatures are as the sensor would read them. The target leaves room for the sensor's error.
"""

import math

from ecu.control.board import Heat, Sinks, Span
from ecu.control.lag import lag

# The target leaves 1 K for noise and rounding, which at the end of the promised range is 0.5 K rms in one reading.
_MEAN_S, _READING_WEIGHT = 2.0, 1 / 3  # each brings that down to 0.2 K rms
_ONE_READING_K = 1.0  # more room, for a reading that is taken alone


class CeramicBound:
    def __init__(self, heat: Heat) -> None:
        self.shown_c = 0.0  # the bound if nothing is wrong with the reading or the level
        self._heat = heat
        self._mean = Span(0.0, 0.0)
        self._by_reading_c = 0.0
        self._by_model_c = math.inf

    @property
    def most_c(self) -> float:
        return max(self._by_reading_c, self._by_model_c)

    def start(self, measured_c: float, unproven_c: float) -> None:
        """After a time without readings. This one may be frozen, so `unproven_c` counts until it changes."""
        self._mean = self._heat.ceramic_c(measured_c)
        self._by_reading_c = max(self._mean.most, unproven_c)
        self._by_model_c = min(self._mean.most, self._by_model_c)

    def update(
        self, measured_c: float, chip_c: float, sinks: Sinks, period_s: float, step_s: float, *, changed: bool
    ) -> None:
        heat_w, now = self._heat.most_w, self._heat.ceramic_c(measured_c)
        mean_s, age_s = _MEAN_S + period_s, _MEAN_S + 1.5 * period_s
        self._mean = mean = Span(
            lag(self._mean.least, now.least, step_s, mean_s), lag(self._mean.most, now.most, step_s, mean_s)
        )

        # If cooling is lost, the reading is true. The ceramic is under what it shows, once its age is allowed for.
        shown_c = max(mean.most, sinks.impaired.ceramic_c(mean.most, chip_c, heat_w, age_s))

        # If the reading has frozen, the cooling is healthy. Only a reading that changes can show a cooler ceramic.
        frozen_c = sinks.healthy.ceramic_c(self._by_reading_c, chip_c, heat_w, step_s)
        if changed:
            over_k = frozen_c - max(shown_c, now.most)
            frozen_c -= max(0.0, _READING_WEIGHT * over_k, over_k - _ONE_READING_K)

        # If the reported level is wrong, the cooling is healthy too, and no reading can show a cooler ceramic.
        wrong_c = sinks.nominal.ceramic_c(self._by_model_c, chip_c, heat_w, step_s)

        # Whatever the fault, it warms no faster than with lost cooling, unless the board is outside the range.
        # So the bound is at once as high as the reading proves, or as the reading and the hot air together suggest.
        proven_c = max(mean.least, min(now.most, chip_c - sinks.nominal.chip_k))

        def bound_c(before_c: float, healthy_c: float) -> float:
            fastest_c = sinks.impaired.ceramic_c(before_c, chip_c, heat_w, step_s)
            return max(proven_c, min(fastest_c, max(shown_c, healthy_c)))

        self._by_reading_c = bound_c(self._by_reading_c, frozen_c)
        self._by_model_c = bound_c(self._by_model_c, wrong_c)
        if not self._heat.level_used:
            self._by_model_c = min(self._by_model_c, self._by_reading_c)
        self.shown_c = min(shown_c, self._by_reading_c)
