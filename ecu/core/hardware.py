"""The hardware as control sees it: one reading a tick, and one decision carried out in a safe order."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ecu.chips import controller_factory
from ecu.chips.board import Board, ChipError
from ecu.chips.controller import CodeRange, Controller
from ecu.config import Config
from ecu.control.reading import Decision, Reading
from ecu.core.findings import Findings
from ecu.core.periphery import SLOW_TICKS, Periphery
from ecu.core.power import Power
from ecu.model.faults import Fault
from ecu.model.values import BootStage, ChipStatus, Identity, LedCodes, Temperatures

_STOP_POLL_S = 0.02
_BUS_TESTS = (Fault.I2C_ERROR, Fault.I2C_HUNG)
_STATUS_TESTS = frozenset(
    {fault for fault in Fault if fault.name.startswith(("PMIC_", "DMD_"))}
    | {Fault.CONTROLLER_ERROR, Fault.CONTROLLER_HOT, Fault.CONTROLLER_PORT, Fault.LED_FAULT, Fault.SEQUENCER}
    | {Fault.WRONG_CHIP, Fault.NO_FIRMWARE, Fault.EEPROM_WRITES, Fault.SETTINGS_LOST, Fault.VIDEO_LOST}
)


class Hardware:
    def __init__(self, config: Config, board: Board, on_code_range: Callable[[CodeRange], None]) -> None:
        self.identity: Identity | None = None
        self.after_boot: list[Callable[[Controller], Awaitable[None]]] = []
        self.always_measure = False  # read the temperature even from a controller that is not polled
        self._config = config
        self._has_thermistor = config.led_sensor is not None and config.led_sensor.route == "controller"
        self._on_code_range = on_code_range
        self._new_controller = controller_factory(config, board)
        self.controller = self._new_controller()
        self._findings = Findings()
        self._periphery = Periphery(config, board, self._findings)
        self._power = Power(board.pins, config.board.io_timeout_s, self._findings)
        self._parked = self._poll = self._may_be_lit = False
        self._cut = False  # PROJ_ON must be low, whatever control has decided, until control knows of it
        self._stage = BootStage.NOT_STARTED
        self._codes: LedCodes | None = None
        self._chip: ChipStatus | None = None
        self._led_c: float | None = None  # from the controller
        self._tick = 0

    def state(self) -> Reading:
        """What is known without any I/O."""
        power, periphery = self._power, self._periphery
        return Reading(
            powered=power.on,
            steady_s=power.steady_s,
            host_ready=power.ready,
            boot_stage=self._stage,
            led_codes=self._codes,
            chip=self._chip,
            fan_rpm=periphery.fan_rpm,
            led_c=periphery.led.value_c if self._led_c is None else self._led_c,
            ambient_c=periphery.ambient.value_c,
            idle=self.controller.idle,
            light_weight=self.controller.light_weight,
        )

    async def sense(self, *, everything: bool = False) -> Reading:
        """With `everything`, the gauges and the fan do not wait for their turns."""
        self._tick += 1
        periphery, temperatures, shone = self._periphery, None, self._codes
        try:
            ready = await self._read_ahead() or (await self.host_ready() and not self.controller.quiet_s)
            if ready and (self._poll or self.always_measure):
                temperatures = await self._poll_controller()
                self._findings.tested.update(_BUS_TESTS)
        except ChipError as error:
            self._findings.note(error)
        await self._heed_silence()
        if periphery.dmd_sensor is not None:
            temperatures = await periphery.temperatures(periphery.dmd_sensor)
        fan_rpm = await periphery.poll(self._tick, everything=everything)
        tested, seen, certain = self._findings.take()
        return self.state()._replace(
            led_codes=shone, temperatures=temperatures, fan_rpm=fan_rpm, tested=tested, seen=seen, certain=certain
        )

    async def _read_ahead(self) -> bool:
        """A steady tick looks at HOST_IRQ and makes its reads in one series. False if that has not happened."""
        if not (self._poll and self._power.ready and self._stage is BootStage.CONFIGURED) or self._power.was_busy:
            return False
        status_due = self._status_due
        if done := await self.controller.read_ahead(
            temperatures=self._periphery.dmd_sensor is None,
            codes=self._codes is not None,
            thermistor=status_due and self._has_thermistor,
            status=status_due,
        ):
            self._findings.tested.add(Fault.PIN_ERROR)
        return done

    @property
    def _status_due(self) -> bool:
        return self._chip is None or self._tick % SLOW_TICKS == 0

    async def host_ready(self) -> bool:
        """Look at HOST_IRQ. No I2C may go to the controller unless that pin has just said yes."""
        power = self._power
        if not power.on:
            return False
        was_ready = power.ready
        await power.look(self.controller)
        if power.ready:
            self._stage = max(self._stage, BootStage.HOST_IRQ)
        elif was_ready and self.controller.signals_busy and self._may_be_lit:
            # A restart would have put the LEDs out, but a hung command looks the same and leaves them on.
            await self._give_up(ChipError("HOST_IRQ stays busy with the light on", Fault.CONTROLLER_RESET))
        elif was_ready:
            self._forget_settings()
        return power.ready

    def _forget_settings(self) -> None:
        """The controller has restarted, and what we wrote is gone."""
        self._codes = self._chip = self._led_c = None
        self._may_be_lit = self._poll

    async def _heed_silence(self) -> None:
        """After a failed exchange a controller may take no command for a while, not even the one for darkness."""
        if self._power.on and (quiet_s := self.controller.quiet_s):
            not_yet_darkened = self._poll and self._stage < BootStage.CONFIGURED
            if quiet_s == math.inf:
                await self._give_up(ChipError("the controller is out of step until it restarts", Fault.I2C_HUNG))
            elif self._may_be_lit or not_yet_darkened:
                await self._give_up(ChipError("the controller is out of step, and its LEDs may be on"))

    async def _give_up(self, error: ChipError) -> None:
        """End this power cycle. If there may be light, only the pin is sure to put it out, and that cannot wait."""
        self._findings.note(error, certain=True)
        if self._may_be_lit:
            self._cut = True
            await self._set_power(False)

    async def _poll_controller(self) -> Temperatures | None:
        controller, findings = self.controller, self._findings
        if self._poll and self._stage < BootStage.CONFIGURED:
            await self._set_up()
        temperatures = None if self._periphery.dmd_sensor else await self._periphery.temperatures(controller)
        if not self._poll:
            return temperatures
        if self._power.was_busy and not await controller.settings_kept():
            findings.note(ChipError("the controller has restarted", Fault.CONTROLLER_RESET), certain=True)
            self._forget_settings()
        self._power.was_busy = False
        if self._codes is not None and await controller.read_led_codes() != self._codes:
            findings.note(ChipError("the LED codes changed by themselves", Fault.SETTINGS_LOST), certain=True)
        if self._status_due:
            await self._read_status()
        return temperatures

    async def _read_status(self) -> None:
        if self._has_thermistor:
            self._led_c = await self.controller.thermistor_c()
        self._chip = chip = await self.controller.status()
        self._findings.tested |= _STATUS_TESTS
        if self._codes is not None:  # they have just been read back
            self._findings.tested.add(Fault.LED_READBACK)
        self._findings.seen |= chip.faults
        if chip.video_locked is False and self._config.chipset.video_lock:
            self._findings.seen.add(Fault.VIDEO_LOST)
        if chip.leds_on != (self._codes is not None) and (chip.leds_on or chip.continuous_light):
            self._may_be_lit = True
            self._findings.note(ChipError("the LEDs switched by themselves", Fault.SETTINGS_LOST))

    async def _set_up(self) -> None:
        self.identity = identity = await self.controller.identify()
        for key in ("controller_id", "dmd_id"):
            found, expected = getattr(identity, key), getattr(self._config.chipset, key)
            if expected not in (None, found):
                raise ChipError(f"the chip reports 0x{found:X}, but chipset.{key} is 0x{expected:X}", Fault.WRONG_CHIP)
        self._stage = BootStage.IDENTIFIED
        self._on_code_range(await self.controller.take_control())
        for restore in self.after_boot:
            await restore(self.controller)
        self._stage = BootStage.CONFIGURED

    async def apply(self, decision: Decision) -> None:
        self._poll = decision.poll
        if self._power.ready and not self.controller.quiet_s:
            try:
                await self._apply_light(decision)
            except ChipError as error:  # we no longer know what the LEDs do
                with suppress(ChipError):
                    await self._go_dark()
                await self._give_up(error)
        if (powered := decision.powered and not self._cut) != self._power.on:
            await self._set_power(powered)
        self._cut &= decision.powered or self._power.on
        if decision.fan_pct is not None:
            await self._periphery.drive_fan(decision.fan_pct, self._tick)

    async def _apply_light(self, decision: Decision) -> None:
        if decision.led_codes and not self._codes and not await self.controller.settings_kept():
            raise ChipError("the controller has lost its settings in the dark", Fault.SETTINGS_LOST)
        try:
            await self._write_light(decision)
        except ChipError as error:  # one glitch is not worth a power cycle, where the chip allows another try
            if error.fault is Fault.I2C_HUNG or self.controller.quiet_s:
                raise
            await self._write_light(decision)

    async def _write_light(self, decision: Decision) -> None:
        codes = decision.led_codes
        if codes is None:
            await self._go_dark()
        if decision.parked != self._parked and decision.poll and self._stage is BootStage.CONFIGURED:
            await self.controller.set_parked(decision.parked)
            self._parked = decision.parked
        if codes is not None and codes != self._codes:
            await self.controller.write_led_codes(codes)
            if (found := await self.controller.read_led_codes()) != codes:
                raise ChipError(f"wrote LED codes {codes} and read back {found}", Fault.LED_READBACK)
            self._findings.tested.add(Fault.LED_READBACK)
            if self._codes is None:
                self._may_be_lit = True
                await self.controller.enable_leds(True)
            self._codes = codes

    async def _go_dark(self) -> None:
        if self._may_be_lit:
            await self.controller.enable_leds(False)
            self._codes, self._may_be_lit = None, False

    async def _set_power(self, on: bool) -> None:
        if on:
            self._stage, self.controller = BootStage.POWERED, self._new_controller()
        if await self._power.switch(on):
            self._parked = self._may_be_lit = False
            self._codes = self._chip = self._led_c = None

    async def shut_down(self) -> None:
        """Light off, normal park, and the wait until power may go. It relies on nothing in control."""
        power, chipset, clock = self._power, self._config.chipset, asyncio.get_running_loop().time
        try:
            deadline_s = clock() + chipset.boot_timeout_s
            while not await self.host_ready() and power.on and not self._cut and clock() < deadline_s:  # noqa: ASYNC110
                await asyncio.sleep(_STOP_POLL_S)
            if power.ready:
                with suppress(ChipError):
                    await self._go_dark()
            if power.on and not self._may_be_lit:
                await asyncio.sleep(chipset.shortest_pulse_s - power.steady_s)
        finally:
            if power.on:
                await self._set_power(False)
            await asyncio.sleep(chipset.park_s - power.steady_s)
