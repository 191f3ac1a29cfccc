"""What the LEDs' thermistor says: their temperature, the light that it allows, and whether it can be believed."""

import math

from ecu.config import Config
from ecu.control.lag import lag
from ecu.model.faults import Fault

_LOWEST_C, _HIGHEST_C = -55.0, 160.0  # an open or shorted thermistor reads beyond these
_HWMON_OPEN_C = -40.0  # Linux's ntc_thermistor gives the first entry of its table for any higher resistance
_MOST_FALL_K, _MOST_BELOW_K = 20.0, 40.0  # under its own recent mean, and under the sensor chip; no LED gets there
_WARMED_S = 60.0  # of light, after which even the coldest LEDs are above that
_FILTER_S, _LOST_S = 5.0, 3.0
_DERATING_K, _HOT_K, _HYSTERESIS_K = 15.0, 5.0, 3.0  # under leds.max_c
_BLIND_SHARE = 0.5  # of full light, with no temperature


class LedHeat:
    def __init__(self, config: Config) -> None:
        self.temperature_c: float | None = None
        self.limit_w = math.inf
        self.results: dict[Fault, bool] = {}  # of this tick's tests; True is failed
        self._leds, self._fitted = config.leds, config.led_sensor is not None
        self._open_c = _HWMON_OPEN_C if config.led_sensor and config.led_sensor.route == "hwmon" else _LOWEST_C
        self._lost_s = self._lit_s = 0.0
        self._trusted_c = -math.inf  # the last temperature of this power cycle
        self._hot = False

    def observe(self, led_c: float | None, chip_c: float | None, step_s: float, *, readable: bool, lit: bool) -> None:
        self.results = {}
        if not self._fitted:
            return
        self._lit_s = self._lit_s + step_s if lit else 0.0
        least_c = max(self._trusted_c - _MOST_FALL_K, -math.inf if chip_c is None else chip_c - _MOST_BELOW_K)
        may_be_as_cold = led_c == self._open_c >= least_c and self._lit_s < _WARMED_S
        if led_c is not None and max(self._open_c, least_c) < led_c < _HIGHEST_C:
            self._trusted_c = self.temperature_c = lag(
                led_c if self.temperature_c is None else self.temperature_c, led_c, step_s, _FILTER_S
            )
            self._lost_s, self.results[Fault.LED_THERMISTOR] = 0.0, False
        elif may_be_as_cold or not readable:
            self.temperature_c, self._lost_s, self._trusted_c = None, 0.0, -math.inf
        else:
            self._lost_s += step_s
            if self._lost_s >= _LOST_S:
                self.temperature_c, self.results[Fault.LED_THERMISTOR] = None, True
        if self.temperature_c is None:
            self.limit_w = min(self.limit_w, _BLIND_SHARE * self._leds.full_w)
        else:
            assert self._leds.max_c is not None, "a config with [led_sensor] has it"
            room_k = self._leds.max_c - self.temperature_c
            self.limit_w = max(0.0, self._leds.full_w * room_k / _DERATING_K)
            self._hot = self.results[Fault.LED_HOT] = room_k < _HOT_K + _HYSTERESIS_K * self._hot
