"""The simulated board's thermometers, as Linux's hwmon drivers show them.

From the kernel's tmp401.c: it sets two conversions a second, and leaves the range of 0 to 127 °C unless the device
tree asks for the extended one. A board whose config has a negative `sensor.min_c` is taken to have asked.
"""

from collections.abc import Callable

from ecu.chips.board import ChipError
from ecu.model.faults import Fault
from ecu.model.values import Temperatures
from ecu.sim.controller import Surroundings

_PERIOD_S = 0.5
_STANDARD_C, _EXTENDED_C = (0.0, 127.0), (-64.0, 191.0)


class SimHwmon:
    """A TMP411 behind tmp401. For a DMD without a diode it is a thermistor, which has no such range."""

    def __init__(self, board: Surroundings) -> None:
        self._board = board
        standard = board.config.dmd.array_to_diode_k_per_w is not None and (board.config.sensor.min_c or 0) >= 0
        self._range_c = _STANDARD_C if standard else _EXTENDED_C
        self._conversion = -1
        self._latest = Temperatures(None)

    async def temperatures(self) -> Temperatures:
        conversion, plant = int(self._board.advance() / _PERIOD_S + 1e-6), self._board.plant
        if conversion != self._conversion:
            low_c, high_c = self._range_c
            dmd_c, local_c = (max(low_c, min(high_c, each_c)) for each_c in (plant.remote_c, plant.local_c))
            is_open = plant.fault == "diode-open"
            self._conversion = conversion
            self._latest = Temperatures(None if is_open else dmd_c, local_c, is_open, low_c, _PERIOD_S)
        self._board.temperature_was_read |= not self._latest.open_circuit
        return self._latest


class SimGauge:
    def __init__(self, board: Surroundings, true_c: Callable[[], float], open_with: str | None = None) -> None:
        self._board, self._true_c, self._open_with = board, true_c, open_with

    async def read_c(self) -> float:
        self._board.advance()
        if self._board.plant.fault == self._open_with:
            raise ChipError("the thermometer's driver reports a fault", Fault.TEMPERATURE_STALE)
        return round(self._true_c(), 1)
