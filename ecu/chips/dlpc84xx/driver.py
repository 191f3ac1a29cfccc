"""The DLPC431 as a `Controller`."""

import logging
from contextlib import suppress
from typing import Any

from ecu.chips.board import ChipError
from ecu.chips.controller import CodeRange, ErrorEntry, from_thermistor
from ecu.chips.dlpc84xx import packets, status
from ecu.chips.dlpc84xx.link import Link
from ecu.chips.dlpc84xx.picture import Picture
from ecu.chips.table import Rejected
from ecu.chips.tmp411 import EXTENDED_FLOOR_C, STANDARD_FLOOR_C
from ecu.config import Config
from ecu.model.faults import Fault, Reaction
from ecu.model.values import ChipStatus, Identity, LedCodes, Temperatures

log = logging.getLogger(__name__)

_FLASH_BUSY_S = 1.0
_IN_EEPROM, _IMMEDIATELY, _ON_COMMAND = 0, 0, 1
_MAIN_APPLICATION = 1
_NO_ERROR = 1  # among the detailed error codes, 0 is a failure
_EXTERNAL, _LOCKED = 0, 2
_DMD_BUSES, _PAIRS_PER_BUS = 4, 8  # DLP3944-Q1 data sheet, table 4-1
_STATUS_READS = ("system_status", "system_errors", "pmic_status", "source_status", "led_enable")
_ERROR_KINDS = ((15, "initialisation"), (14, "operational"), (13, "command"))


class Dlpc84xx:
    dmd_buses = _DMD_BUSES
    idle = False  # it reports lost video instead
    signals_busy = True

    def __init__(self, config: Config, link: Link) -> None:
        corrections = link.corrections
        self.link = link
        self.ready_level = corrections.host_irq_ready_high
        self.light_weight = 1.0
        self.max_transfer_bytes = config.board.i2c_max_bytes
        self._chipset = config.chipset
        self._c_per_count = corrections.scales.c_per_count or config.sensor.c_per_count
        self._thermistor_c_per_count = config.led_sensor.c_per_count if config.led_sensor else None
        self._counts_per_code = corrections.scales.counts_per_led_code
        self._leds = config.leds.colours
        self._led_mask = sum(1 << index for index, led in enumerate(self._leds) if led)
        self._has_pmic_status = True
        self._range: CodeRange | None = None
        self._written: dict[str, LedCodes] = {}
        self._errors: set[Fault] = set()
        self._dynamic_black = self._automatic = False  # under either algorithm we set the maximum codes
        self._updating = self._extended_range = False
        self.display = Picture(self.read, self.write, self._follow_algorithms)
        link.begin()

    @property
    def quiet_s(self) -> float:
        return self.link.quiet_s

    async def read(self, name: str, *query: int) -> tuple[Any, ...]:
        command = self.link.commands[name]
        size = query[0] if command.layout is None else command.size
        return command.unpack(await self.link.exchange(name, command.pack_query(*query), read=True, data_bytes=size))

    async def write(self, name: str, *values: Any, answered: bool = True) -> None:
        payload = self.link.commands[name].pack(*values)
        await self.link.exchange(name, payload, read=False, data_bytes=0 if answered else None)

    async def try_transfer(self, payload_bytes: int) -> None:
        """A read with that much padding, which changes nothing. Any reply shows that the adapter has carried it."""
        with suppress(Rejected):
            size = self.link.commands["version"].size
            await self.link.exchange("version", bytes(payload_bytes), read=True, data_bytes=size)

    async def identify(self) -> Identity:
        (mode,) = await self.read("mode")
        if mode & 0x07 != _MAIN_APPLICATION:
            raise ChipError("the controller runs its boot code, not the main application", Fault.NO_FIRMWARE)
        self.link.checksum = self._chipset.checksums
        return Identity(
            controller_id=(await self.read("controller_id"))[0],
            dmd_id=(await self.read("dmd_id"))[0],
            firmware_version=".".join(map(str, await self.read("version"))),
            flash_version=".".join(map(str, await self.read("flash_version"))),
            pmic_id=(await self.read("pmic_id"))[0],
        )

    async def take_control(self) -> CodeRange:
        await self.enable_leds(False)
        if self._range is None:  # if the set-up is tried again, these registers may be ours already
            await self._spare_the_eeprom()
            # Either algorithm would keep our codes from reaching the PMIC as written.
            await self.write("dynamic_black", 0)
            await self.write("white_point_correction", 0)
            lowest, highest = await self._read_codes("led_min_codes"), await self._read_codes("led_max_codes")
            pairs = zip(highest, self._leds, strict=True)
            red, green, blue = (min(code, led.max_code) if led else code for code, led in pairs)
            self._range = CodeRange(lowest, (red, green, blue))
        await self._lower_codes()
        return self._range

    async def stores_each_write(self) -> bool:
        """Whether each setting goes to the EEPROM as it changes. Raises Rejected if the firmware will not say."""
        return await self.read("storage") == (_IN_EEPROM,) and await self.read("commit_mode") == (_IMMEDIATELY,)

    async def _spare_the_eeprom(self) -> None:
        """The codes change thousands of times a day, and a stored LED enable would light the next boot."""
        try:
            if await self.stores_each_write():
                await self.write("commit_mode", _ON_COMMAND)
        except Rejected as error:
            if not self._chipset.accept_eeprom_writes:
                raise ChipError(f"LED codes may be going to an EEPROM: {error}", Fault.EEPROM_WRITES) from error

    async def _lower_codes(self) -> None:
        """In the dark. No stray command can then pass the LEDs' highest codes, and a restart shows by their loss."""
        assert self._range is not None
        self._written.clear()
        await self._write_codes("led_max_codes", self._range.highest)
        await self.write_led_codes(self._range.lowest)

    async def _follow_algorithms(self) -> None:
        """While dark, after the picture has switched one of them or changed the look."""
        self._dynamic_black = bool((await self.read("dynamic_black"))[0] & 1)
        self._automatic, self.light_weight = self._dynamic_black, 1.0
        if (await self.read("white_point_correction"))[0] & 1:
            await self.write("white_point_correction", 0)  # for the look's own duty cycles, and for good if that fails
            with self.display.settings.noting("white_point_correction"):
                weight = await self.largest_duty_ratio()
                await self.write("white_point_correction", 1)
                self._automatic, self.light_weight = True, weight
        if self._range is not None:
            await self._lower_codes()

    async def largest_duty_ratio(self) -> float:
        """By how much white point correction can lengthen any LED's part of a frame, and so raise its power."""
        duties, ratio = await self.read("duty_cycles"), 1.0
        for index in (index for index, led in enumerate(self._leds) if led):
            if not duties[index]:
                raise Rejected("white_point_correction", 0, "an LED has no duty cycle to compare with")
            ratio = max(ratio, (await self.read("duty_cycle_range", index))[1] / duties[index])
        return ratio

    async def begin_update(self) -> bool:
        """Put the LEDs out for good, and talk as the boot code needs it. True if that is what runs."""
        self.link.checksum, self.link.timeout_s = False, max(self.link.timeout_s, _FLASH_BUSY_S)
        booting = bool((await self.read("mode"))[0] & 0x07 != _MAIN_APPLICATION)
        if not booting:
            await self.enable_leds(False)
        self._updating = True
        return booting

    async def read_ahead(self, *, temperatures: bool, codes: bool, thermistor: bool, status: bool) -> bool:
        reads = [("dmd_temperature", b"\1"), ("dmd_temperature", b"\0")] if temperatures else []
        if codes:
            reads.append(("led_max_codes" if self._automatic else "led_codes", b""))
        if thermistor:
            reads.append(("thermistor", b""))
        if status:
            reads += [(name, b"") for name in _STATUS_READS if self._has_pmic_status or name != "pmic_status"]
        return await self.link.read_ahead(tuple(reads))

    async def temperatures(self) -> Temperatures:
        assert self._c_per_count is not None  # the config requires it for this route
        try:
            (diode,) = await self.read("dmd_temperature", 1)
            (local,) = await self.read("dmd_temperature", 0)
        except Rejected as error:
            raise ChipError(str(error), Fault.TEMPERATURE_STALE) from error
        self._extended_range |= min(diode, local) < 0
        floor_c = EXTENDED_FLOOR_C if self._extended_range else STANDARD_FLOOR_C
        return Temperatures(diode * self._c_per_count, local * self._c_per_count, floor_c=floor_c)

    async def thermistor_c(self) -> float | None:
        assert self._thermistor_c_per_count is not None  # the config requires it for this route
        try:
            return from_thermistor((await self.read("thermistor"))[0], self._thermistor_c_per_count)
        except Rejected:
            return None

    async def status(self) -> ChipStatus:
        status_bytes = bytes(await self.read("system_status"))
        (error_bits,) = await self.read("system_errors")
        pmic_bits = await self._pmic_status()
        faults = status.system_faults(error_bits) | status.pmic_faults(pmic_bits or 0, self._chipset.pmic)
        if not status_bytes[0] & 0x01 or (status_bytes[0] & 0x02 and not status.system_faults(error_bits)):
            faults.add(Fault.CONTROLLER_ERROR)  # not initialised, or an error that it does not name
        # Reading may clear these bits, so those that end a power cycle are kept until it has ended.
        self._errors |= {fault for fault in faults if fault.reaction in (Reaction.RETRY, Reaction.LATCH)}
        source, source_state = await self.read("source_status")
        return ChipStatus(
            faults=frozenset(faults | self._errors),
            leds_on=bool((await self.read("led_enable"))[0] & 0x07),
            video_locked=source_state == _LOCKED if source == _EXTERNAL else None,
            continuous_light=not self._automatic,
            status_bits=int.from_bytes(status_bytes, "little"),
            error_bits=error_bits,
            pmic_bits=pmic_bits,
        )

    async def _pmic_status(self) -> int | None:
        if self._has_pmic_status:
            try:
                return int((await self.read("pmic_status"))[0])
            except Rejected as error:
                if error.code != packets.UNKNOWN_COMMAND:
                    raise
                self._has_pmic_status = False  # early firmware lacks the command
        return None

    async def enable_leds(self, on: bool) -> None:
        if not self._updating:  # the boot code has no LED commands
            await self.write("led_enable", self._led_mask if on else 0)

    async def write_led_codes(self, codes: LedCodes) -> None:
        if self._automatic:
            await self._write_codes("led_max_codes", codes)
        if not self._dynamic_black:
            await self._write_codes("led_codes", codes)

    async def _write_codes(self, name: str, codes: LedCodes) -> None:
        await self.write(name, *(code * self._counts_per_code for code in codes))
        if name == "led_max_codes" or not self._automatic:  # an algorithm moves the others
            self._written[name] = codes

    async def read_led_codes(self) -> LedCodes:
        return await self._read_codes("led_max_codes" if self._automatic else "led_codes")

    async def settings_kept(self) -> bool:
        return all([await self._read_codes(name) == codes for name, codes in self._written.items()])

    async def _read_codes(self, name: str) -> LedCodes:
        red, green, blue = await self.read(name)
        return red // self._counts_per_code, green // self._counts_per_code, blue // self._counts_per_code

    async def set_parked(self, parked: bool) -> None:
        await self.write("sequencer_enable", not parked)

    async def error_history(self) -> list[ErrorEntry]:
        count, *words = await self.read("error_history")
        return [
            ErrorEntry(word & 0x1FFF, next((kind for bit, kind in _ERROR_KINDS if word >> bit & 1), "unknown"))
            for word in words[:count]
        ]

    async def link_problem(self, bus: int) -> str | None:
        for pair in range(_PAIRS_PER_BUS):
            bus_active, pair_active, *_, error = await self.read("dmd_training", bus, pair)
            if bus_active & pair_active & 1 and error != _NO_ERROR:
                return f"bus {bus} pair {pair} failed its training with error {error}"
        return None
