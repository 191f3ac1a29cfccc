"""Decides whether a reading is a temperature at all. A sensor's own flags miss a short and a jump."""

import math
from typing import NamedTuple

from ecu.config import Config
from ecu.control.lag import lag
from ecu.model.faults import Fault
from ecu.model.values import Temperatures

_JUMP_K, _JUMP_K_PER_S = 6.0, 20.0  # besides what the light and the picture can do
_SINK_LAG_S = 300.0  # how far the heat sink may trail a warming cabin
_SELF_HEATING_K = 15.0  # how far the sensor chip may sit above the DMD's heat sink
TESTS = frozenset({Fault.DIODE_OPEN, Fault.DIODE_SHORT, Fault.DIODE_JUMP, Fault.DIODE_IMPLAUSIBLE})


class Sample(NamedTuple):
    measured_c: float
    local_c: float | None
    clamped: bool  # the truth may be any colder
    period_s: float  # between fresh readings: the config's, or the driver's if that is longer


class Plausibility:
    def __init__(self, config: Config) -> None:
        self._min_c = config.sensor.min_c
        self._coldest_c = config.dmd.min_array_c
        self._max_below_k = config.sensor.max_below_local_k
        self._period_s = config.thermal.sensor_period_s
        self._last: tuple[float, float] | None = None  # time and value of the latest good reading
        self._cabin: tuple[float, float] | None = None  # time and value of the lagging local temperature
        self._shorted = False

    def check(
        self, temperatures: Temperatures, now_s: float, least_rise_k: float, most_move_k: float
    ) -> Sample | Fault:
        """The light has lifted the measured point at least `least_rise_k`, and can move it `most_move_k` at once."""
        measured_c, local_c, open_circuit, floor_c, period_s = temperatures
        if open_circuit:
            return Fault.DIODE_OPEN
        if measured_c is None:
            return Fault.TEMPERATURE_STALE
        clamp_c = next(celsius for celsius in (self._min_c, floor_c, -math.inf) if celsius is not None)
        chip_is_cold = local_c is not None and local_c <= clamp_c
        cabin_c = self._follow_cabin(min(clamp_c, self._coldest_c) if chip_is_cold else local_c, now_s)
        clamped = measured_c <= clamp_c
        jumped = self._last is not None and (
            abs(measured_c - self._last[1]) > _JUMP_K + most_move_k + _JUMP_K_PER_S * (now_s - self._last[0])
        )
        # A cold car and a short both read as the clamp. Only the way there and the sensor chip tell them apart.
        too_warm = cabin_c - _SELF_HEATING_K + least_rise_k > measured_c
        self._shorted = clamped and (jumped or too_warm or (self._shorted and not chip_is_cold))
        if self._shorted:
            return Fault.DIODE_SHORT
        if jumped:
            return Fault.DIODE_JUMP
        if measured_c < cabin_c - self._max_below_k:
            return Fault.DIODE_IMPLAUSIBLE
        self._last = now_s, measured_c
        return Sample(measured_c, local_c, clamped, max(self._period_s, period_s or 0.0))

    def _follow_cabin(self, cabin_c: float | None, now_s: float) -> float:
        """The sensor chip's temperature, trailing on the way up as a heat sink does."""
        if cabin_c is None:
            return -math.inf
        if self._cabin is not None:
            then_s, then_c = self._cabin
            # We do not know when in a gap the cabin warmed, so a gap counts as one second.
            cabin_c = min(cabin_c, lag(then_c, cabin_c, min(now_s - then_s, 1.0), _SINK_LAG_S))
        self._cabin = now_s, cabin_c
        return cabin_c
