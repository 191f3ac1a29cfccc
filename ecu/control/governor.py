"""The thermal limit: the light at which a black picture would be safe at once. docs/safety.md gives the argument."""

import math

from ecu.config import Config
from ecu.control.board import Heat, sinks
from ecu.control.ceramic import CeramicBound
from ecu.control.comfort import Comfort
from ecu.control.plausibility import Sample
from ecu.control.unseen_air import UnseenAir


class Governor:
    def __init__(self, config: Config, resume_c: float | None) -> None:
        self.heat = Heat(config)
        self.sinks = sinks(config, 0.0)
        self.limit_w = 0.0
        self.resume_c = resume_c  # what the ceramic is taken to be after a pause in the readings, or a restart
        self.modelled = False  # the heat sink was measured, and the sensor chip shows the air around it
        self.model_c = -math.inf  # the ceramic under a black picture, by the config's values
        self._config, self._target_c, self._k_per_w = config, config.target_c, config.dmd.array_to_ceramic_k_per_w
        self._bound, self._comfort, self._air = CeramicBound(self.heat), Comfort(), UnseenAir(self.heat)
        self._fan_speed, self._at_rest = 0.0, self.sinks.healthy

    def observe(self, sample: Sample, fan_speed: float, step_s: float, *, changed: bool, after_gap: bool) -> None:
        heat, bound, chip_c = self.heat, self._bound, sample.local_c
        if fan_speed != self._fan_speed:
            self._fan_speed, self.sinks = fan_speed, sinks(self._config, fan_speed)
        self.modelled = self._config.thermal.measured and chip_c is not None
        settled_c = -math.inf if chip_c is None else self._hottest_settled_c(chip_c)
        if after_gap:
            self._start(sample.measured_c, settled_c)
            step_s = 0.0
        if chip_c is None:
            chip_c = self._air.chip_c(sample.measured_c, self.sinks.healthy, step_s, trusted=changed or after_gap)
        bound.update(sample.measured_c, chip_c, self.sinks, sample.period_s, step_s, changed=changed)
        self.resume_c = max(bound.most_c, settled_c)

        ceramic_c = max(bound.most_c, self._steady_c(sample.local_c, step_s))
        heat_w = (self._target_c - ceramic_c) / self._k_per_w
        limit_w = max(0.0, (heat_w - self._config.dmd.electrical_w) / heat.most_per_w)
        self.limit_w = self._comfort.stepped_w(limit_w, self._config.leds.full_w)

    def _start(self, measured_c: float, settled_c: float) -> None:
        self._bound.start(measured_c, settled_c if self.resume_c is None else max(settled_c, self.resume_c))
        least_c, most_c = self.heat.ceramic_c(measured_c)
        self.model_c = max(least_c, min(most_c, self.model_c))

    def _hottest_settled_c(self, chip_c: float) -> float:
        """Where the ceramic settles in this air, under the most light that the target allows."""
        air_c, k_per_w = chip_c - self._at_rest.chip_k, self._at_rest.k_per_w.most
        return air_c + k_per_w * max(0.0, self._target_c - air_c) / (k_per_w + self._k_per_w)

    def _steady_c(self, chip_c: float | None, step_s: float) -> float:
        """Does not follow the picture. A measured model also guards against a sensor that reads far too low."""
        heat, before_c = self.heat, self.model_c
        if chip_c is not None:
            self.model_c = self.sinks.nominal.ceramic_c(before_c, chip_c, heat.nominal_w, step_s)
        cooled_k, light_k = max(0.0, before_c - self.model_c), self._k_per_w * heat.most_per_w * heat.light_w
        held_c = self._comfort.held_c(self._bound.most_c, self._bound.shown_c, cooled_k, light_k, step_s)
        return max(held_c, self.model_c) if self.modelled else held_c
