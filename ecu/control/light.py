"""The only way from a request to LED codes. Every limit is applied here."""

import math
from functools import lru_cache

from ecu.config import Config
from ecu.control.led_heat import LedHeat
from ecu.model.values import MAX_LED_CODE, LedCodes, Limit
from ecu.physics.leds import UNIT_GAINS, Gains, LightSource, light_ratio, lightness, share_at
from ecu.physics.optical import allowed_w, binding

_DERATED_BELOW = 0.98  # of the request; it ends only once the whole request is allowed
_FOLLOW_K = 0.25  # a quarter of a per cent of red light


class Light:
    def __init__(self, config: Config) -> None:
        self.limit_w = 0.0
        self.limited_by = Limit.OFF
        self.limited = False
        self._config = config
        self._optical_w = allowed_w(config)
        self._gains = UNIT_GAINS
        self._range: tuple[LedCodes, LedCodes] = ((0, 0, 0), (MAX_LED_CODE,) * 3)
        self._weight = 1.0
        self._level_w = 0.0
        self._follows = config.leds.follow_temperature
        self._led_c: float | None = None
        self._led_heat_w = math.inf
        self._rebuild()

    def calibrate(self, gains: Gains) -> None:
        self._gains = gains
        self._rebuild()

    def weigh(self, weight: float) -> None:
        self._weight = weight
        self._rebuild()

    def restrict(self, lowest: LedCodes, highest: LedCodes) -> None:
        """To the codes that the controller accepts. It would clamp others silently, and shift the white point."""
        self._range = lowest, highest
        self._rebuild()

    def follow(self, heat: LedHeat, *, steady_codes: bool) -> None:
        """The LEDs' temperature. A pattern run or a layer needs `steady_codes`, and keeps the curves of its start."""
        self._led_heat_w, now_c, before_c = heat.limit_w, heat.temperature_c, self._led_c
        moved = now_c is not before_c if now_c is None or before_c is None else abs(now_c - before_c) >= _FOLLOW_K
        if self._follows and moved and not (steady_codes and self._level_w):
            self._led_c = now_c
            self._rebuild()

    def _rebuild(self) -> None:
        leds = self._config.leds
        red, green, blue = (light_ratio(led, self._led_c) if led and self._follows else 1.0 for led in leds.colours)
        self.source = LightSource(leds, self._gains, *self._range, self._weight, (red, green, blue))
        self._codes = lru_cache(maxsize=1)(self.source.codes)  # steady light asks for the same on every tick
        # If the colours share no range of brightness, none is safe to show.
        usable_w = self.source.max_w if self.source.max_w >= self.source.min_w else 0.0
        self._fixed = binding(self._optical_w | {Limit.LED: usable_w})

    def set_limit(self, thermal_w: float, requested_w: float, *, pmic_warns: bool) -> None:
        limits_w = {self._fixed[0]: self._fixed[1], Limit.THERMAL: thermal_w}
        limits_w[Limit.LED] = min(limits_w.get(Limit.LED, math.inf), self._led_heat_w)
        if pmic_warns:
            limits_w[Limit.PMIC] = self._config.leds.full_w * self._config.governor.pmic_warning_pct / 100
        self.limited_by, self.limit_w = binding(limits_w)
        self.limited = self.limit_w < requested_w * (1.0 if self.limited else _DERATED_BELOW) - 1e-9

    def go_dark(self) -> None:
        self._level_w = 0.0

    def fade(self, goal_w: float, step_s: float) -> LedCodes | None:
        """Towards the goal in steps that are even to the eye, but under the limit at once."""
        source = self.source
        now, move = lightness(self._level_w / source.full_w), 100 * step_s / self._config.governor.fade_s
        faded_w = max(source.full_w * share_at(now - move), min(source.full_w * share_at(now + move), goal_w))
        self._level_w = min(faded_w, self.limit_w)
        if self._level_w <= 0 or self.limit_w < source.min_w:
            return None
        return self._codes(max(self._level_w, source.min_w))
