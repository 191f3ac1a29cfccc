"""Whether the array is too hot or too cold to be powered."""

import math

from ecu.config import Config
from ecu.model.faults import Fault
from ecu.model.values import TICK_S

_HYSTERESIS_K = 3.0
_OVER_K = 1.0
_AWAITED_S = 3.0  # after power is asked for; the frame with the cabin's temperature may follow the request
_SINK_LAG_S = 300.0  # how far an unpowered DMD may trail the air around it


class OperatingRange:
    """Judged without the light, which is cut long before, so that only what that cannot cure parks the DMD."""

    def __init__(self, config: Config) -> None:
        self.held: Fault | None = None
        self.out_k = 0.0  # how far the array must still move before light may return
        self.past_rating = False
        self._dmd = config.dmd
        self._target_c = config.target_c

    def check(self, measured_c: float, dark_c: float, *, first: bool) -> tuple[Fault, bool] | None:
        """The fault that this reading shows, and whether it is certain. `dark_c` is the array without light."""
        if self.held is Fault.ARRAY_HOT:
            hot_k = dark_c - (self._target_c - _HYSTERESIS_K)
        else:
            hot_k = dark_c - (self._target_c + _OVER_K)
        cold_k = self._dmd.min_array_c + _HYSTERESIS_K * (self.held is Fault.ARRAY_COLD) - measured_c
        self.out_k = max(hot_k, cold_k, 0.0)
        self.past_rating = dark_c > self._dmd.max_array_c or measured_c < self._dmd.min_array_c
        if not self.out_k:
            self.held = None
            return None
        # Before the first light, and past the rating, there is nothing to wait for.
        sure = bool(self.held) or first or dark_c > self._dmd.max_array_c + _OVER_K
        return Fault.ARRAY_HOT if hot_k > 0 else Fault.ARRAY_COLD, sure

    def hold(self, confirmed: set[Fault]) -> None:
        """Once confirmed, a temperature fault lasts until its hysteresis is passed."""
        for fault in confirmed & {Fault.ARRAY_HOT, Fault.ARRAY_COLD}:
            self.held = fault


def has_second_thermometer(config: Config) -> bool:
    return config.sensor.ambient_input is not None or (config.can is not None and "cabin_c" in config.can.signals)


class SecondThermometer:
    """Speaks for the DMD when its own sensor cannot: while it is unpowered, or colder than the sensor's range."""

    def __init__(self, config: Config) -> None:
        self.present = self.awaited = self.too_hot = self.too_cold = False
        self.configured = has_second_thermometer(config)
        self._wanted, self._unwanted_s = True, 0.0
        self._hottest_c, self._coldest_c = config.target_c + _OVER_K, config.dmd.min_array_c
        self._warm_c, self._cool_c, self._at_s = -math.inf, math.inf, 0.0

    def update(self, ambient_c: float | None, now_s: float, *, wanted: bool) -> None:
        """A change for the worse counts at once, and one for the better only as the DMD can follow it."""
        self.present = ambient_c is not None
        if not (wanted and self._wanted):  # a request comes within the last tick, however long ago the one before was
            self._unwanted_s = now_s - TICK_S * wanted
        self._wanted = wanted
        self.awaited = self.configured and not self.present and now_s - self._unwanted_s < _AWAITED_S
        if ambient_c is None:
            self.too_hot = self.too_cold = False
            return
        kept, self._at_s = math.exp((self._at_s - now_s) / _SINK_LAG_S), now_s
        self._warm_c = ambient_c + kept * max(self._warm_c - ambient_c, 0.0)
        self._cool_c = ambient_c - kept * max(ambient_c - self._cool_c, 0.0)
        self.too_hot = self._warm_c > self._hottest_c
        self.too_cold = self._cool_c < self._coldest_c + _HYSTERESIS_K * self.too_cold
