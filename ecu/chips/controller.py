"""What the lifecycle needs of any display controller. Every method raises ChipError on failure."""

from typing import NamedTuple, Protocol

from ecu.chips.board import Thermometer
from ecu.chips.picture import Display
from ecu.model.values import ChipStatus, Identity, LedCodes

_OPEN_BELOW_C = -100.0


class CodeRange(NamedTuple):
    lowest: LedCodes
    highest: LedCodes


class ErrorEntry(NamedTuple):
    code: int
    kind: str  # command, operational or initialisation


def from_thermistor(word: int, c_per_count: float) -> float | None:
    """Both families send a magnitude of 11 bits and a sign. An open thermistor reads as impossibly cold."""
    reading_c = round((word & 0x7FF) * c_per_count * (-1 if word & 0x800 else 1), 4)
    return None if reading_c < _OPEN_BELOW_C else reading_c


class Controller(Thermometer, Protocol):
    """One is made for each boot, so a driver may remember what it has written."""

    ready_level: bool  # of HOST_IRQ
    signals_busy: bool  # after the boot, HOST_IRQ also says "not ready" while a command runs
    light_weight: float  # the most power that the chip may make of given codes, over their calibrated power
    idle: bool  # when last enabled, the LEDs stayed dark for want of anything to show
    dmd_buses: int  # that `link_problem` tells apart

    @property
    def display(self) -> Display: ...

    @property
    def quiet_s(self) -> float:
        """For how much longer a failed exchange bars all others. Infinite if only a new boot will do."""

    async def identify(self) -> Identity:
        """Reads only. Raises with NO_FIRMWARE in the boot code and WRONG_CHIP for another part."""

    async def take_control(self) -> CodeRange:
        """Turn the LEDs off, end any automatic LED control, and return the codes that the chip will accept."""

    async def read_ahead(self, *, temperatures: bool, codes: bool, thermistor: bool, status: bool) -> bool:
        """True if HOST_IRQ said ready and these were fetched together. They must be read next, in this order."""

    async def status(self) -> ChipStatus: ...

    async def thermistor_c(self) -> float | None:
        """The board's thermistor. None if it is open or not fitted."""

    async def enable_leds(self, on: bool) -> None: ...

    async def write_led_codes(self, codes: LedCodes) -> None:
        """Set the codes, or their ceiling while the chip chooses them itself."""

    async def read_led_codes(self) -> LedCodes:
        """Read back what `write_led_codes` sets."""

    async def settings_kept(self) -> bool:
        """False if the LED settings show that the controller has restarted unseen."""

    async def set_parked(self, parked: bool) -> None:
        """Rest the mirrors with the power on, as far as the part can. The LEDs are already off."""

    async def error_history(self) -> list[ErrorEntry]: ...

    async def link_problem(self, bus: int) -> str | None:
        """What is wrong with the training of this bus of the DMD link, if anything."""
