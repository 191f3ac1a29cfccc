"""What a driver needs of a board. `ecu.linux` and `ecu.sim` each provide it."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from ecu.model.faults import Fault
from ecu.model.values import Temperatures

InputPin = Literal["host_irq", "sys_rdy", "print_active"]
_PIN_POLL_S = 0.002


class ChipError(Exception):
    """A failed exchange with the hardware, and the trouble code that it counts towards."""

    def __init__(self, message: str, fault: Fault = Fault.I2C_ERROR) -> None:
        super().__init__(message)
        self.fault = fault


class I2c(Protocol):
    async def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        """Write, then read after a repeated START, then STOP. Either half may be empty.

        Returns or raises within `board.io_timeout_s` plus the time that the bytes take at 100 kHz.
        Raises ChipError: I2C_HUNG past the deadline, else I2C_ERROR.
        """


class Query(NamedTuple):
    write: bytes
    read_count: int = 0
    is_usual: Callable[[bytes], bool] = lambda _: True  # of its reply. It may be called in another thread


@runtime_checkable
class SeriesI2c(Protocol):
    """A bus on which several transfers cost the host less together than one by one."""

    async def transfer_each(self, address: int, queries: Sequence[Query], host_irq: bool | None = None) -> list[bytes]:
        """Each is a `transfer`, with its own STOP and deadline. Nothing follows a failure or an unusual reply.

        With `host_irq`, none is made unless that pin has just been read at this level. PIN_ERROR means that none was.
        """


class Pins(Protocol):
    """Levels as the chip sees them. Works while I2C hangs. Raises ChipError with PIN_ERROR."""

    async def set_proj_on(self, high: bool) -> None: ...

    async def read(self, pin: InputPin) -> bool: ...


async def wait_for_level(pins: Pins, pin: InputPin, level: bool, deadline_s: float) -> bool:
    """Whether the pin has that level by the deadline, which is on the event loop's clock."""
    clock = asyncio.get_running_loop().time
    while await pins.read(pin) != level:
        if clock() >= deadline_s - 1e-6:
            return False
        await asyncio.sleep(_PIN_POLL_S)
    return True


class Spi(Protocol):
    max_write_bytes: int

    async def write(self, data: bytes) -> None:
        """One transfer under one chip select, in mode 3. Raises ChipError."""


class Thermometer(Protocol):
    async def temperatures(self) -> Temperatures:
        """Raises ChipError; a sensor apart from the controller uses TEMPERATURE_STALE or WRONG_SENSOR."""


class Gauge(Protocol):
    async def read_c(self) -> float:
        """Raises ChipError."""


class Fan(Protocol):
    """Raises ChipError with FAN_STALLED."""

    async def set_pct(self, drive_pct: float) -> None: ...

    async def rpm(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Board:
    i2c: I2c
    pins: Pins
    sensor_i2c: I2c  # the same object as `i2c` unless sensor.i2c is set
    hwmon: Thermometer | None = None
    fan: Fan | None = None
    spi: Spi | None = None
    led_gauge: Gauge | None = None
    ambient_gauge: Gauge | None = None
    doubts: tuple[str, ...] = ()  # about settings that were found in its devices, and are not ours to change
