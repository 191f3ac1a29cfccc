"""The simulated board: pins, bus, fan and LEDs around the chips and the plant. It records every broken rule.

The rules for PROJ_ON, and that no I2C may come before HOST_IRQ, are those of the DLPC34xx data sheets. For the DLPC431
the times are inferred, so the board takes the config's. The adapter's limits are those of the kernel's hid-cp2112.c.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence

from ecu.chips.board import Board, ChipError, InputPin, Query
from ecu.config import Config
from ecu.model.faults import Fault
from ecu.model.values import TICK_S, Limit
from ecu.physics.optical import binding, optical_limits_w
from ecu.sim.assumptions import Assumptions
from ecu.sim.controller import SimController, Surroundings
from ecu.sim.dlpc34xx import SimDlpc3439
from ecu.sim.dlpc34xx_runs import SimDlpc1438, SimDlpc3470, SimDlpc3479
from ecu.sim.dlpc84xx import SimDlpc84xx
from ecu.sim.hwmon import SimGauge, SimHwmon
from ecu.sim.plant import Plant
from ecu.sim.scenario import Change, Event, Scenario
from ecu.sim.tmp411 import SimTmp411

log = logging.getLogger(__name__)

_CONTROLLERS: dict[str, Callable[[Surroundings], SimController]] = {
    "dlpc431": SimDlpc84xx,
    "dlpc3439": SimDlpc3439,
    "dlpc3470": SimDlpc3470,
    "dlpc3479": SimDlpc3479,
    "dlpc1438": SimDlpc1438,
}
_ROUNDING_S = 1e-6
_BLIP_S, _CUT_BYTES, _COMBINED_BYTES = 0.02, 4, 16
_UNGOVERNED_S = 0.6  # of light under a hung command or from the firmware's own start, beyond board.io_timeout_s
_FULL_FAN_RPM = 4000
_NTC_OPEN_C = -40.0  # what Linux's ntc_thermistor reads with a broken wire


class SimBoard:
    """Runs on the event loop's clock, real or virtual. The config describes the board, the scenario its world."""

    def __init__(self, config: Config, scenario: Scenario | None = None) -> None:
        self.assume = Assumptions()  # replace it while the board is unpowered
        self.adapter_bytes = config.board.i2c_max_bytes  # the longest write that the host's adapter can make
        self.scenario = scenario or Scenario(duration_s=TICK_S)
        self.config = config
        self.plant = Plant(config, self.scenario.plant, self.scenario.seed)
        self.violations: dict[str, float] = {}  # each broken rule, and when it first was
        self.temperature_was_read = False
        self.content = 0.0  # of the head unit's picture, from 0 for black to 1 for white
        self.changed = asyncio.Event()  # set by each change to the world
        self.controller = _CONTROLLERS[config.chipset.controller](self)
        self.sensor = SimTmp411(self)
        self._rated = binding({Limit.RATING: math.inf} | optical_limits_w(config.dmd, config.optics))
        self._loop = asyncio.get_running_loop()
        self._start_s = self._loop.time()
        self._edge_s = self._boot_start_s = 0.0  # the board cannot know how long PROJ_ON was low before
        self._ready_s = math.inf
        self._self_reset_s = self._bus_failed_s = -math.inf
        self._hanging = self._lit_at_reset = self._said_busy = False
        self._pending: str | None = None  # a fault that happens once, and waits for its moment
        self._blip_until_s = self._fault_s = 0.0
        self._boot_timer: asyncio.TimerHandle | None = None
        self._fan_drive = 0.0
        self._black = False  # the controller shows black, whatever the content
        self._lit_codes: list[int | None] = [None] * 3
        self._light_scales: list[float] | None = None

    def board(self) -> Board:
        config, plant = self.config, self.plant
        led = SimGauge(self, lambda: _NTC_OPEN_C if plant.fault == "led-thermistor-open" else plant.led_c)
        return Board(
            i2c=self,
            pins=self,
            sensor_i2c=self,
            hwmon=SimHwmon(self),
            fan=self if config.fan else None,
            spi=self if config.board.spi else None,
            led_gauge=led if config.led_sensor and config.led_sensor.input else None,
            ambient_gauge=SimGauge(self, lambda: plant.ambient_c, "second-thermometer")
            if config.sensor.ambient_input
            else None,
        )

    def advance(self) -> float:
        """Bring the plant up to the present, and return the time since the start."""
        now_s, plant = self._loop.time() - self._start_s, self.plant
        plant.advance(now_s)
        if plant.incident_w:
            dmd, array_c = self.config.dmd, plant.array_c
            if not dmd.min_array_c <= array_c <= dmd.max_array_c:
                self.violate(f"lit {'above' if array_c > dmd.max_array_c else 'below'} the rated array temperature")
            if plant.incident_w > self._rated[1] and self.controller.lit_by_firmware_s is None:
                self.violate(f"lit above the DMD's {self._rated[0].label} limit")
        return now_s

    def violate(self, rule: str) -> None:
        if rule not in self.violations:
            self.violations[rule] = self.plant.time_s
            log.error("simulated board at %.2f s: %s", self.plant.time_s, rule)

    async def play(self, ask: Callable[[Event], None]) -> None:
        """Carry out the scenario's events, each at the start of a trace row. Their requests go to `ask`."""
        for event in sorted(self.scenario.event, key=lambda event: event.at_s):
            delay_s = math.ceil(event.at_s / TICK_S - 1e-5) * TICK_S - self.advance()
            if delay_s > _ROUNDING_S:
                await asyncio.sleep(delay_s)
            self.apply(event)
            ask(event)

    def apply(self, change: Change) -> None:
        self.advance()
        plant = self.plant
        if change.ambient_c is not None:
            plant.ramp_ambient(change.ambient_c, change.over_s or 0.0)
        if change.sink_k_per_w is not None:
            plant.sink_k_per_w = change.sink_k_per_w
        if change.mirrors_on is not None:
            self.content = change.mirrors_on
            plant.show(0.0 if self._black else self.content)
        if change.fault is not None:
            plant.fault, self._hanging = change.fault, False
            self._pending, self._fault_s = change.fault, plant.time_s
            if change.fault in ("controller-reset", "settings-lost", "busy-blip", "cut-write"):
                plant.fault = "none"
            if change.fault == "controller-reset" and plant.powered:
                self.restart_controller()
            elif change.fault == "settings-lost":
                self.controller.reset()
        self.settle()
        self.changed.set()

    def restart_controller(self) -> None:
        self._lit_at_reset = bool(self.controller.led_mask)
        self.controller.reset()
        self._self_reset_s = self.advance()
        self._boot(self._self_reset_s)

    def remove_power(self) -> None:
        """What may happen as soon as the daemon has exited."""
        park_s = self.config.chipset.park_s
        if self.plant.powered or (self._edge_s and self.advance() - self._edge_s < park_s - _ROUNDING_S):
            self.violate("power removed before the mirrors had parked")

    def settle(self) -> None:
        """Work out the light and the airflow after any change."""
        plant, controller = self.plant, self.controller
        plant.fan_speed = 0.0 if plant.fault == "fan-stall" else self._fan_drive
        if controller.shows_black() != self._black:
            self._black = not self._black
            plant.show(0.0 if self._black else self.content)
        codes: list[int | None] = controller.lit_codes() if plant.powered else [None, None, None]
        scales = controller.light_scales()
        if codes != self._lit_codes or scales != self._light_scales:
            self._lit_codes, self._light_scales = codes, scales
            leds = zip(self.config.leds.colours, codes, scales or [1.0] * 3, strict=True)
            lit = [(led, code, scale) for led, code, scale in leds if code is not None]
            if controller.lit_by_firmware_s is not None:  # no host can prevent that, so `read` only times it
                lit = []
            if any(led is None or code > led.max_code for led, code, _ in lit):
                self.violate("an LED driven past its highest code")
            if lit and not controller.codes_written:
                self.violate("light before the LED codes were written")
            if lit and not self.temperature_was_read:
                self.violate("light before a temperature was read")
            plant.shine(codes, scales or [1.0] * 3)
        if plant.incident_w and controller.parked:
            self.violate("light on parked mirrors")

    def _boot(self, now_s: float) -> None:
        boots = self.plant.fault != "no-boot" and self.controller.boots
        self._boot_start_s, self._ready_s = now_s, now_s + self.assume.boot_s if boots else math.inf
        self.temperature_was_read = False
        self._end_boot()
        if boots:
            self._boot_timer = self._loop.call_later(self.assume.boot_s, self._booted)

    def _booted(self) -> None:
        self.advance()
        self.controller.booted()
        self.settle()

    def _end_boot(self) -> None:
        if self._boot_timer is not None:
            self._boot_timer.cancel()

    # Pins

    async def set_proj_on(self, high: bool) -> None:
        now_s, plant, controller = self.advance(), self.plant, self.controller
        if high == plant.powered:
            return
        if now_s - self._edge_s < self.config.chipset.shortest_pulse_s - _ROUNDING_S:
            self.violate("a PROJ_ON pulse shorter than allowed")
        if high:
            self._lit_at_reset = False
            self._boot(now_s)
        else:
            timed_out = now_s - self._boot_start_s >= self.config.chipset.boot_timeout_s - TICK_S
            like_a_hang = self._lit_at_reset and controller.signals_busy  # no host can tell the two apart
            if now_s < self._ready_s and not (timed_out or like_a_hang or self._just_reset(now_s)):
                self.violate("PROJ_ON dropped during a boot")
            if plant.incident_w and controller.lit_by_firmware_s is None and now_s - self._bus_failed_s > 1:
                self.violate("parked with the light on, although the bus worked")
            if controller.erased and not controller.boots:
                self.violate("power taken from a controller that cannot boot again")
            self._ready_s = math.inf
            self._end_boot()
        self._edge_s, plant.powered, self._hanging, self._said_busy = now_s, high, False, False
        controller.reset()
        self.settle()

    async def read(self, pin: InputPin) -> bool:
        if not self.plant.powered:
            return False
        now_s, controller = self.advance(), self.controller
        if pin != "host_irq":
            return controller.pin(pin)
        if self._pending == "busy-blip" and controller.signals_busy and now_s >= self._ready_s:
            self._pending, self._blip_until_s = None, now_s + _BLIP_S
        if self.plant.fault == "command-hang":
            self._bus_failed_s = now_s
            self._time_ungoverned_light(self._fault_s, "light left on under a hung command")
        if controller.lit_by_firmware_s is not None:
            self._time_ungoverned_light(controller.lit_by_firmware_s, "light left on that the firmware lit")
        self._said_busy = controller.busy or now_s < self._blip_until_s - _ROUNDING_S
        return (now_s >= self._ready_s and not self._said_busy) == controller.ready_level

    def _time_ungoverned_light(self, since_s: float, rule: str) -> None:
        if self.plant.incident_w and self.plant.time_s - since_s > self.config.board.io_timeout_s + _UNGOVERNED_S:
            self.violate(rule)

    def _just_reset(self, now_s: float) -> bool:
        """No host can know of a reset between its look at HOST_IRQ and what it does next."""
        return now_s - self._self_reset_s < TICK_S - _ROUNDING_S

    # I2C

    async def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        now_s = self.advance()
        if self.adapter_bytes:
            write = write[: len(write) % 256]  # the driver keeps the length in one byte
        if self.adapter_bytes and len(write) > (_COMBINED_BYTES if read_count else self.adapter_bytes):
            if self.controller.erased:
                self.violate("flash erased through an adapter that cannot write it")
            raise ChipError(f"I2C address 0x{address:02X}: Invalid argument")
        if address == self.controller.address:
            return await self._to_controller(now_s, write, read_count)
        if address == self.sensor.address and self.config.sensor.route != "controller":
            return self.sensor.transfer(write, read_count)
        raise ChipError(f"no acknowledgement from address 0x{address:02X}")

    async def transfer_each(self, address: int, queries: Sequence[Query], host_irq: bool | None = None) -> list[bytes]:
        if host_irq is not None and await self.read("host_irq") != host_irq:
            return []
        replies = []
        for query in queries:
            replies.append(await self.transfer(address, query.write, query.read_count))
            if not query.is_usual(replies[-1]):
                break
        return replies

    async def _to_controller(self, now_s: float, write: bytes, read_count: int) -> bytes:
        controller, fault = self.controller, self.plant.fault
        if now_s < self._ready_s and not self._just_reset(now_s):
            self.violate("I2C before HOST_IRQ said ready")
        if write and self._said_busy:
            self.violate("a command while HOST_IRQ said busy")
        if fault == "i2c-hang" or (fault == "command-hang" and not controller.signals_busy):
            self._bus_failed_s = now_s
            if not self._hanging:  # later calls fail at once, as they do behind a stuck call on Linux
                self._hanging = True
                await asyncio.sleep(self.config.board.io_timeout_s)
            raise ChipError("the I2C transfer did not finish in time", Fault.I2C_HUNG)
        if fault != "i2c-nak" and now_s >= self._ready_s:
            cut = self._pending == "cut-write" and len(write) > _CUT_BYTES and controller.is_led_write(write)
            reply = controller.transfer(write[:_CUT_BYTES], 0) if cut else controller.transfer(write, read_count)
            self.settle()
            if controller.deaf:
                self._bus_failed_s = now_s
            if not cut:
                return reply
            self._pending = None
        self._bus_failed_s = now_s
        raise ChipError(f"no acknowledgement from address 0x{controller.address:02X}")

    # SPI

    max_write_bytes = 65_536

    async def write(self, data: bytes) -> None:
        if self.plant.powered:
            self.controller.spi_write(data)

    # Fan

    async def set_pct(self, drive_pct: float) -> None:
        self.advance()
        self._fan_drive = drive_pct / 100
        self.settle()

    async def rpm(self) -> int:
        return round(self.plant.fan_speed * _FULL_FAN_RPM)
