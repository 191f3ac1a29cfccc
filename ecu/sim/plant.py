"""The simulated DMD's temperatures, and the sensor that samples them.

Heat capacities in series: the die, optionally the package, and the ceramic with its heat sink. The resistances inside
the package come from the config. The capacities, the heat sink and the LEDs' behaviour are a scenario's assumptions.
"""

import math
import random

from ecu.config import Config
from ecu.model.values import MAX_LED_CODE
from ecu.physics.thermal import absorption
from ecu.sim.plant_spec import PlantSpec

_SUBSTEP_S = 0.02
_NEAR_SHARE = 1.2 / 2.5  # of the resistance from die to ceramic, which lies before the package's heat capacity
_LED_SINK_S, _LED_CURVES_C = 40.0, 25.0
_JUMP_K = 30.0


class Plant:
    def __init__(self, config: Config, spec: PlantSpec, seed: int) -> None:
        self.spec = spec
        self.time_s = 0.0
        self.ambient_c = self.die_c = self.package_c = self.ceramic_c = spec.start_c
        self.led_c = spec.start_c  # at the LEDs' thermistor
        self.sink_k_per_w = spec.sink_k_per_w
        self.fan_speed = 0.0  # 0 to 1; at full speed it halves the heat sink's resistance
        self.powered = False
        self.incident_w = 0.0
        self.colours_w = [0.0] * 3
        self._curves_w = [0.0] * 3  # what the LEDs would give at the temperature of their curves
        self.light_j = 0.0
        self.fault = "none"
        self.conversions = 0
        self.remote_c = self.local_c = 0.0  # the latest conversion, before any clamp
        self._config = config
        self._random = random.Random(seed)
        self._has_diode = config.dmd.array_to_diode_k_per_w is not None
        self._array_k_per_w = config.dmd.array_to_diode_k_per_w or 0.0
        self._die_k_per_w = config.dmd.array_to_ceramic_k_per_w - self._array_k_per_w
        self._goal_c, self._ramp_k_per_s = spec.start_c, 0.0
        self._black_absorption = absorption(config.dmd, config.optics)
        self.show(0.0)
        self._convert()

    def show(self, mirrors_on: float) -> None:
        self.mirrors_on = mirrors_on
        self._absorption = absorption(self._config.dmd, self._config.optics, mirrors_on)

    def shine(self, codes: list[int | None], scales: list[float]) -> None:
        """None is an LED that is off. A scale is its time on, over that in a picture."""
        leds = zip(self._config.leds.colours, codes, scales, strict=True)
        self._curves_w = [
            scale * _led_w(led.curve, code) if led and code is not None else 0.0 for led, code, scale in leds
        ]
        self._emit()

    def _emit(self) -> None:
        warming_k, fades_k = self.led_c - _LED_CURVES_C, self.spec.led_fade_k or (math.inf,) * 3
        self.colours_w = [
            self.spec.light_gain * watts * math.exp(-warming_k / fade_k)
            for watts, fade_k in zip(self._curves_w, fades_k, strict=True)
        ]
        self.incident_w = sum(self.colours_w)

    def ramp_ambient(self, goal_c: float, over_s: float) -> None:
        self._goal_c = goal_c
        if over_s:
            self._ramp_k_per_s = abs(goal_c - self.ambient_c) / over_s
        else:
            self.ambient_c = goal_c

    @property
    def ambient_goal_c(self) -> float:
        return self._goal_c

    @property
    def heat_w(self) -> float:
        return self._config.dmd.electrical_w * self.powered + self._absorption * self.incident_w

    @property
    def array_c(self) -> float:
        return self.die_c + self._array_k_per_w * self.heat_w

    @property
    def if_black_c(self) -> float:
        """The array, if the picture went black now on a die without mass."""
        dmd = self._config.dmd
        black_w = dmd.electrical_w * self.powered + self._black_absorption * self.incident_w
        return self.ceramic_c + dmd.array_to_ceramic_k_per_w * black_w

    def advance(self, time_s: float) -> None:
        if time_s == self.time_s:
            return
        while (conversion_s := self.conversions * self.spec.sensor_period_s) <= time_s:
            self._integrate(conversion_s)
            self._convert()
        self._integrate(time_s)

    def _integrate(self, time_s: float) -> None:
        span_s = time_s - self.time_s
        if span_s <= 1e-9:
            return
        self.time_s = time_s
        self.light_j += self.incident_w * span_s
        if self.ambient_c != self._goal_c:
            move_k = self._ramp_k_per_s * span_s
            self.ambient_c = max(self.ambient_c - move_k, min(self.ambient_c + move_k, self._goal_c))
        steps = math.ceil(span_s / _SUBSTEP_S - 1e-6) or 1
        spec, step_s, heat_w = self.spec, span_s / steps, self.heat_w
        sink_k_per_w = self.sink_k_per_w / (1 + self.fan_speed)
        near_k_per_w = self._die_k_per_w * (_NEAR_SHARE if spec.package_j_per_k else 1)
        die_c, package_c, ceramic_c = self.die_c, self.package_c, self.ceramic_c
        for _ in range(steps):
            if spec.package_j_per_k:
                leak_w = (die_c - package_c) / near_k_per_w
                through_w = (package_c - ceramic_c) / (self._die_k_per_w - near_k_per_w)
                package_c += (leak_w - through_w) / spec.package_j_per_k * step_s
            else:
                leak_w = through_w = (die_c - ceramic_c) / near_k_per_w
            die_c += (heat_w - leak_w) / spec.die_j_per_k * step_s
            ceramic_c += (through_w - (ceramic_c - self.ambient_c) / sink_k_per_w) / spec.sink_j_per_k * step_s
        self.die_c, self.package_c, self.ceramic_c = die_c, package_c, ceramic_c
        settled_c = self.ambient_c + spec.led_k_per_w * sum(self._curves_w)
        self.led_c += (settled_c - self.led_c) * span_s / _LED_SINK_S
        if spec.led_fade_k:
            self._emit()

    def _convert(self) -> None:
        self.conversions += 1
        warmed_k = self.spec.sensor_chip_k + self.spec.sensor_chip_coupling * (self.ceramic_c - self.ambient_c)
        self.local_c = self._sample(self.ambient_c + warmed_k)
        remote_c = self._sample(self.die_c if self._has_diode else self.ceramic_c)
        if self.fault == "diode-short":
            self.remote_c = -math.inf
        elif self.fault == "diode-jump":
            self.remote_c = remote_c - _JUMP_K * (self.conversions % 2)
        elif self.fault not in ("diode-stuck", "diode-open"):
            self.remote_c = remote_c

    def _sample(self, true_c: float) -> float:
        spec = self.spec
        reading_c = true_c + spec.sensor_offset_k + self._random.gauss(0, spec.sensor_noise_k)
        return round(reading_c / spec.sensor_step_k) * spec.sensor_step_k


def _led_w(curve: tuple[tuple[int, float], ...], code: int) -> float:
    last_code, last_w = 0, 0.0
    for next_code, next_w in (*curve, (MAX_LED_CODE + 1, curve[-1][1])):
        if code < next_code:
            break
        last_code, last_w = next_code, next_w
    return last_w + (next_w - last_w) * (code - last_code) / max(next_code - last_code, 1)
