"""A TMP411 on the host's own bus. We set it to its extended range, unless the controller shares it."""

import asyncio
import math

from ecu.chips.board import ChipError, I2c, Query
from ecu.chips.device import Device
from ecu.config import Config
from ecu.model.faults import Fault
from ecu.model.values import Temperatures

STANDARD_FLOOR_C, EXTENDED_FLOOR_C = 0.0, -64.0  # what zero stands for in each range; anything colder reads so too

# Pointers. Several registers are written at another pointer than they are read at.
_LOCAL, _REMOTE, _STATUS, _READ_CONFIGURATION, _READ_RATE = 0x00, 0x01, 0x02, 0x03, 0x04
_WRITE_CONFIGURATION, _WRITE_RATE, _N_FACTOR = 0x09, 0x0A, 0x18
_LOCAL_HIGH, _LOCAL_LOW, _REMOTE_HIGH, _REMOTE_LOW = 0x0B, 0x0C, 0x0D, 0x0E
_REMOTE_THERM, _LOCAL_THERM = 0x19, 0x20
_MAKER_ID, _DEVICE_ID = 0xFE, 0xFF

_TEXAS_INSTRUMENTS, _TMP411_IDS = 0x55, (0x10, 0x12, 0x13)
_EXTENDED_RANGE, _SHUT_DOWN, _EIGHT_PER_SECOND, _OPEN = 0x04, 0x40, 0x07, 0x04
_LOCAL_MAX_C = 125
_SETTLE_S = 0.3  # a conversion in the old range may be running; the next one is good
_SLOWEST_PERIOD_S = 16.0  # at rate code 0; each further code halves it
_MEASURING = [
    Query(bytes((pointer,)), count)
    for pointer, count in ((_REMOTE, 2), (_LOCAL, 2), (_STATUS, 1), (_READ_CONFIGURATION, 1))
]


def n_factor_register(n_factor: float) -> int:
    return round(300 - 302.4 / n_factor) & 0xFF


class Tmp411:
    def __init__(self, config: Config, i2c: I2c) -> None:
        self._device = Device(i2c, config.sensor.address)
        self._sensor = config.sensor
        self._dmd = config.dmd
        self._is_set_up = False
        self._valid_from_s = 0.0
        self._configuration = _EXTENDED_RANGE
        self._period_s = _SLOWEST_PERIOD_S / 2**_EIGHT_PER_SECOND

    async def temperatures(self) -> Temperatures:
        try:
            return await self._measure()
        except ChipError as error:
            if error.fault is Fault.WRONG_SENSOR:
                raise
            raise ChipError(f"TMP411: {error}", Fault.TEMPERATURE_STALE) from error

    async def _measure(self) -> Temperatures:
        if not self._is_set_up:
            await self._set_up()
        if asyncio.get_running_loop().time() < self._valid_from_s:
            return Temperatures(None)
        await self._device.read_ahead(_MEASURING)
        floor_c = EXTENDED_FLOOR_C if self._configuration & _EXTENDED_RANGE else STANDARD_FLOOR_C
        diode_c, local_c = floor_c + await self._read_k(_REMOTE), floor_c + await self._read_k(_LOCAL)
        (status,) = await self._read(_STATUS)
        # Checked last: a chip that has reset is back in its standard range, and would read 64 K too low.
        if await self._read(_READ_CONFIGURATION) != bytes((self._configuration,)):
            self._is_set_up = False
            return Temperatures(None)
        if local_c == EXTENDED_FLOOR_C:  # both results are zero until the first conversion
            return Temperatures(None)
        is_open = bool(status & _OPEN)
        return Temperatures(None if is_open else diode_c, local_c, is_open, floor_c, self._period_s)

    async def _set_up(self) -> None:
        (maker,), (device,) = await self._read(_MAKER_ID), await self._read(_DEVICE_ID)
        if maker != _TEXAS_INSTRUMENTS or device not in _TMP411_IDS:
            raise ChipError(f"maker 0x{maker:02X}, device 0x{device:02X} is no TMP411", Fault.WRONG_SENSOR)
        # Another driver may have left it slow, and its next conversion need not come sooner for a new rate.
        (rate,) = await self._read(_READ_RATE)
        period_s = _SLOWEST_PERIOD_S / 2 ** min(rate, _EIGHT_PER_SECOND)
        if self._sensor.shared:
            await self._follow(period_s)
            return
        if rate < _EIGHT_PER_SECOND:
            self._distrust(period_s + _SETTLE_S)
        # The chip does not convert its limits with the range: left alone, THERM would trip at 21 °C.
        limits_c = {
            _REMOTE_THERM: self._dmd.max_array_c,
            _REMOTE_HIGH: self._dmd.max_array_c,
            _REMOTE_LOW: self._dmd.min_array_c,
            _LOCAL_THERM: _LOCAL_MAX_C,
            _LOCAL_HIGH: _LOCAL_MAX_C,
            _LOCAL_LOW: self._dmd.min_array_c,
        }
        settings = {pointer: math.floor(limit_c - EXTENDED_FLOOR_C) for pointer, limit_c in limits_c.items()}
        settings[_N_FACTOR] = n_factor_register(self._sensor.n_factor)
        settings[_WRITE_RATE] = _EIGHT_PER_SECOND
        settings[_WRITE_CONFIGURATION] = _EXTENDED_RANGE
        for pointer, value in settings.items():
            await self._device.transfer(bytes((pointer, value)))
        self._distrust(_SETTLE_S)
        self._is_set_up = True

    async def _follow(self, period_s: float) -> None:
        """Go by the settings that the controller's firmware has chosen, once a conversion has been made with them."""
        (self._configuration,) = await self._read(_READ_CONFIGURATION)
        if self._configuration & _SHUT_DOWN:
            raise ChipError("the controller has shut it down")
        self._period_s, self._is_set_up = period_s, True
        self._distrust(period_s + _SETTLE_S)

    def _distrust(self, for_s: float) -> None:
        self._valid_from_s = max(self._valid_from_s, asyncio.get_running_loop().time() + for_s)

    async def _read_k(self, pointer: int) -> float:
        """Above the bottom of the range."""
        high, low = await self._read(pointer, 2)  # one transfer, so both bytes come from one conversion
        return high + (low >> 4) / 16

    async def _read(self, pointer: int, count: int = 1) -> bytes:
        return await self._device.transfer(bytes((pointer,)), count)
