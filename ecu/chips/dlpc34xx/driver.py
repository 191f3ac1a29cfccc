"""A DLPC3439, DLPC3470, DLPC3479 or DLPC1438 as a `Controller` and a `Display`.

In its pattern and print modes the controller switches the LEDs itself. So a run starts only while control has the
LEDs enabled, and whatever control does to them next ends the run first.
"""

import asyncio
from contextlib import suppress
from enum import IntEnum
from typing import Any, Self

from ecu.chips.board import Board, ChipError
from ecu.chips.controller import CodeRange, ErrorEntry, from_thermistor
from ecu.chips.dlpc34xx.layers import Window
from ecu.chips.dlpc34xx.picture import LIGHT_SETTINGS, settings, test_pattern
from ecu.chips.dlpc34xx.port import Port
from ecu.chips.picture import Settings
from ecu.config import Config
from ecu.config.parts import has
from ecu.config.picture import PictureConfig
from ecu.model.faults import Fault
from ecu.model.values import MAX_LED_CODE, ChipStatus, Identity, LedCodes, Temperatures


class Mode(IntEnum):
    EXTERNAL = 0x00
    TEST_PATTERN = 0x01
    SPLASH = 0x02
    EXTERNAL_PATTERNS = 0x03
    INTERNAL_PATTERNS = 0x04
    PRINT = 0x06
    STANDBY = 0xFF


INITIALISED, MAIN_APPLICATION = 0x01, 0x80  # of the short status
_ADDRESS = 0x1B
_CONTROLLER_IDS = {"dlpc3439": 0x9, "dlpc3470": 0xF, "dlpc3479": 0xC}  # the DLPC1438's is not public
_STEADY_MODES = (Mode.EXTERNAL, Mode.TEST_PATTERN, Mode.SPLASH)
_STOP = {
    Mode.EXTERNAL_PATTERNS: ("mode", (Mode.STANDBY,)),
    Mode.INTERNAL_PATTERNS: ("pattern_control", (1, 0)),
    Mode.PRINT: ("print_control", (1, 0, 0)),
}
# Masks of the system status. Reading clears it, so we keep the errors that do not pass by themselves.
_FAULTS = {
    0x1000_0001: Fault.WRONG_CHIP,  # product configuration; DMD ID
    0x0000_0002: Fault.DMD_LINK,
    0x0000_0004: Fault.DMD_TRAINING,
    0x0000_3800: Fault.LED_FAULT,
    0x0003_0000: Fault.SEQUENCER,
    0x0004_0000: Fault.PMIC_SUPPLY_LOW,
    0x2000_0000: Fault.CONTROLLER_ERROR,  # watchdog
}
_ERROR_BITS, _LASTING_BITS, _SHINING_BITS, _LIGHT_CONTROL_SHIFT = sum(_FAULTS), 0x1000_3807, 0x0700, 19
_LIGHT_CONTROL_ERRORS = {
    1: "the exposure time",
    2: "the dark time before an exposure",
    3: "the dark time after an exposure",
    4: "the delay of trigger 1",
    5: "the delay of trigger 2",
    6: "so many rows in the order table",
}
_CAIC_SLACK = 4  # by which its codes may pass those that were set (TI DLPU116, command 5F)
_POLL_S, _START_S, _PRINTER_MODE_S, _SPLASH_S = 0.05, 1.0, 0.4, 0.5


class Dlpc34xx:
    dmd_buses = 1
    ready_level = signals_busy = False
    light_weight = 1.0
    quiet_s = 0.0  # a command of the wrong length is dropped, and the next one starts afresh

    def __init__(self, config: Config, board: Board) -> None:
        self.part = config.chipset.controller
        self.port = Port(board.i2c, config.chipset.address or _ADDRESS, config.board.i2c_max_bytes)
        self.settings = Settings(self.port.read, self.port.set)
        self.mode: Mode | None = None  # None if we do not know
        self.mode_since_s = 0.0
        self.run_problem: str | None = None  # what the controller has complained of since `start_run`
        self.idle = self.erasing = self.flash_erased = False
        self.has_layer = False  # the FPGA holds an image of ours
        self.windows: dict[int, Window] = {}  # for each of its buffers that is known, the part that is not black
        self._has_fpga = board.spi is not None
        self._led_mask = sum(1 << index for index, led in enumerate(config.leds.colours) if led)
        self._picture: PictureConfig | None = None
        self._codes: LedCodes | None = None
        self._range: CodeRange | None = None
        self._enabled = self._parked = self._running = self._caic = False
        self._errors_seen = 0

    async def short_status(self) -> int:
        """Some firmware answers with zeros for a while after HOST_IRQ has fallen."""
        for _ in range(round(_START_S / _POLL_S)):
            (status,) = await self.port.read("short_status")
            if status & INITIALISED:
                break
            await asyncio.sleep(_POLL_S)
        return status

    async def identify(self) -> Identity:
        if not await self.short_status() & MAIN_APPLICATION:
            raise ChipError("the controller runs its boot code, not the main application", Fault.NO_FIRMWARE)
        (controller_id,) = await self.port.read("controller_id")
        found = next((part for part, known in _CONTROLLER_IDS.items() if known == controller_id), None)
        if self.part in _CONTROLLER_IDS and found != self.part:
            name = f"a {found}" if found else f"of type 0x{controller_id:X}"
            raise ChipError(f"the controller is {name}, but chipset.controller is {self.part}", Fault.WRONG_CHIP)
        return Identity(
            controller_id=controller_id,
            dmd_id=(await self.port.read("dmd_id", 0))[0],
            firmware_version=".".join(map(str, reversed(await self.port.read("version")))),
            flash_version=".".join(map(str, reversed(await self.port.read("flash_version")))),
        )

    async def take_control(self) -> CodeRange:
        await self.enable_leds(False)
        if self._range is None:  # if the set-up is tried again, these registers may be ours already
            if has(self.part, "CAIC"):
                await self.port.set("caic", 0)
            red, green, blue = (min(code, MAX_LED_CODE) for code in await self.port.read("led_max_codes"))
            self._range = CodeRange((0, 0, 0), (red, green, blue))
        return self._range

    async def read_ahead(self, *, temperatures: bool, codes: bool, thermistor: bool, status: bool) -> bool:
        reads = ["temperature"] if temperatures and not self.erasing else []
        if codes:
            reads.append("led_max_codes" if self._caic else "led_codes")
        if thermistor:
            reads.append("temperature")
        if status:
            reads += ["led_enable", *["caic_codes"] * self._chooses_codes, "short_status", "system_status"]
        return await self.port.read_ahead(tuple(reads), self.ready_level)

    async def temperatures(self) -> Temperatures:
        if self.erasing:  # only the short status may be read then
            return Temperatures(None)
        reading_c = await self.thermistor_c()
        return Temperatures(reading_c, open_circuit=reading_c is None)

    async def thermistor_c(self) -> float | None:
        tenths, negative = await self.port.read("temperature")
        return from_thermistor(tenths | negative << 11, 0.1)

    @property
    def _chooses_codes(self) -> bool:
        return self._caic and self._enabled and self._codes is not None

    async def status(self) -> ChipStatus:
        leds_on = await self.port.read("led_enable") != (0,)
        chosen = await self.port.read("caic_codes") if self._chooses_codes else None
        (short,) = await self.port.read("short_status")
        (bits,) = await self.port.read("system_status")  # last in a series, since a failure would lose what it cleared
        self._errors_seen |= bits & _ERROR_BITS
        errors = bits & _ERROR_BITS | self._errors_seen & _LASTING_BITS
        faults = {fault for mask, fault in _FAULTS.items() if errors & mask}
        if short & (INITIALISED | MAIN_APPLICATION) != INITIALISED | MAIN_APPLICATION:
            faults.add(Fault.CONTROLLER_ERROR)
        pairs = zip(chosen, self._sent(self._codes), strict=True) if chosen and self._codes else ()
        if any(code > sent + _CAIC_SLACK for code, sent in pairs):
            faults.add(Fault.LED_READBACK)
        if code := bits >> _LIGHT_CONTROL_SHIFT & 0x1F:
            self.run_problem = f"the controller does not support {_LIGHT_CONTROL_ERRORS.get(code, f'it (code {code})')}"
        elif serious := faults - {Fault.PMIC_SUPPLY_LOW}:
            self.run_problem = "; ".join(sorted(fault.meaning for fault in serious))
        starved = self._enabled and not bits & _SHINING_BITS  # without VSYNC the sequencer leaves the LEDs off
        if self._enabled:
            self.idle = starved and not self._running
        return ChipStatus(
            faults=frozenset(faults),
            leds_on=leds_on,
            continuous_light=self.mode in _STEADY_MODES and not self._caic and not starved,
            status_bits=short,
            error_bits=errors,
        )

    async def enable_leds(self, on: bool) -> None:
        self._enabled = on
        try:
            await self.stop_run()  # the DLPC1438 ignores the enables during a layer
        finally:
            await self._write_enables()

    async def _write_enables(self) -> None:
        mask = self._led_mask
        if self.part == "dlpc1438" and mask & 0b101:  # TI's guide numbers these bits in both directions
            mask = 0b101
        await self.port.write("led_enable", mask if self._enabled else 0)

    async def write_led_codes(self, codes: LedCodes) -> None:
        """The maximum is always written too: CAIC, a look or a mode may set codes, but none above it."""
        if codes != self._codes:
            await self.stop_run()
        await self.port.write("led_max_codes", *self._sent(codes))
        await self.port.write("led_codes", *self._sent(codes))
        self._codes = codes

    def _sent(self, codes: LedCodes) -> LedCodes:
        """Under CAIC we ask for less, so that its slack cannot pass a limit."""
        red, green, blue = (max(0, code - _CAIC_SLACK * self._caic) for code in codes)
        return red, green, blue

    async def read_led_codes(self) -> LedCodes:
        red, green, blue = await self.port.read("led_max_codes" if self._caic else "led_codes")
        return self._codes if self._codes and (red, green, blue) == self._sent(self._codes) else (red, green, blue)

    async def settings_kept(self) -> bool:
        return True  # a look may change the codes, and HOST_IRQ shows every restart

    async def set_parked(self, parked: bool) -> None:
        self._parked = parked
        if self._picture is not None:
            await self.show(self._picture)

    async def error_history(self) -> list[ErrorEntry]:
        """These parts keep none, so this is the number of each system status bit seen since the boot."""
        return [ErrorEntry(bit, "operational") for bit in range(32) if self._errors_seen >> bit & 1]

    async def link_problem(self, bus: int) -> str | None:
        found = (await self.status()).faults & {Fault.DMD_LINK, Fault.DMD_TRAINING}
        return "; ".join(sorted(fault.meaning for fault in found)) or None

    # Picture

    @property
    def display(self) -> Self:
        return self

    def _mode_for(self, picture: PictureConfig) -> Mode:
        if self._parked and has(self.part, "standby mode"):
            return Mode.STANDBY
        mode = Mode[picture.source.upper()]
        return Mode.PRINT if mode is Mode.EXTERNAL and has(self.part, "printing") else mode

    def _must_enter(self, picture: PictureConfig) -> bool:
        mode, before = self._mode_for(picture), self._picture
        if before is None or mode is not self.mode:
            return True
        new_print_setup = has(self.part, "printing") and picture.degamma != before.degamma
        return new_print_setup or (mode is Mode.SPLASH and picture != before)

    def needs_dark(self, picture: PictureConfig) -> bool:
        changed = self.settings.changed(settings(self.part, picture))
        return self._must_enter(picture) or not LIGHT_SETTINGS.isdisjoint(changed)

    async def show(self, picture: PictureConfig) -> None:
        enter, mode = self._must_enter(picture), self._mode_for(picture)
        await self.settings.send(settings(self.part, picture))
        self._caic = bool(picture.caic) and "caic" not in self.settings.rejected
        with self.settings.noting("test_pattern"):
            if mode is Mode.TEST_PATTERN:
                await self.port.set(picture.test_pattern, *test_pattern(picture))
        if enter and mode is not Mode.STANDBY and has(self.part, "printing"):
            await self._set_up_printing(picture)
        if enter:
            await self.set_mode(mode)
        if enter and mode is Mode.SPLASH and "splash" not in self.settings.rejected:
            await self._load_splash()
        self._picture = picture

    async def settled(self) -> bool:
        return True

    async def video_status(self) -> dict[str, Any]:
        (number,) = await self.port.read("mode")
        source = next((mode.name.lower() for mode in Mode if mode == number), f"mode {number}")
        found = {"source": source, "locked": None}
        return found | {"three_d": bool((await self.port.read("three_d_active"))[0])} if has(self.part, "3D") else found

    async def set_mode(self, mode: Mode) -> None:
        """A mode may come with LED settings of its own, so ours are written again."""
        await self.stop_run()
        self.mode = None
        await self.port.write("mode", mode)
        if self.part == "dlpc1438":
            await asyncio.sleep(_PRINTER_MODE_S)
        await self._write_enables()
        if self._codes is not None:
            await self.write_led_codes(self._codes)
        if (found := await self.port.read("mode")) != (mode,):
            raise ChipError(f"the controller stays in mode {found[0]}, not {mode.name.lower()}", Fault.CONTROLLER_ERROR)
        self.mode, self.mode_since_s = mode, asyncio.get_running_loop().time()

    async def _set_up_printing(self, picture: PictureConfig) -> None:
        """This also chooses the LED, and standby may undo it."""
        if (await self.port.read("mode"))[0] not in (Mode.STANDBY, Mode.TEST_PATTERN):
            await self.set_mode(Mode.STANDBY)
        self.has_layer = False
        self.windows.clear()
        await self.port.set("print_setup", picture.degamma or 0, self._led_mask)
        if self._has_fpga:
            await self.port.set("fpga_control", 0, 0, 1, 0)
            await self.port.set("fpga_video", 1)

    async def _load_splash(self) -> None:
        """The controller takes no command while it loads, and TI does not say for how long."""
        await self.port.write("splash_execute")
        await asyncio.sleep(_SPLASH_S)
        for _ in range(round(_SPLASH_S / _POLL_S)):
            with suppress(ChipError):
                if (await self.port.read("short_status"))[0] & INITIALISED:
                    return
            await asyncio.sleep(_POLL_S)

    # Pattern runs and layers

    async def start_run(self, codes: LedCodes, name: str, *values: int) -> None:
        """Send the command that lets the controller switch the LEDs, if they are still at `codes`."""
        if not self._enabled or self._codes != codes:
            raise ChipError("the light changed just before the start")
        await self.status()  # what it reports from here on is about this run
        self.run_problem, self._running = None, True
        if name == "mode":
            self.mode = Mode(values[0])
        await self.port.set(name, *values)

    async def stop_run(self) -> None:
        if self._running and self.mode is not None:
            name, values = _STOP[self.mode]
            await self.port.write(name, *values)
            self.mode = Mode.STANDBY if self.mode is Mode.EXTERNAL_PATTERNS else self.mode
        self._running = False
