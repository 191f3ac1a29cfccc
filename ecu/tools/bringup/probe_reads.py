"""What `probe` asks of a booted board, and which answers are the expected ones."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ecu.chips.board import Board, ChipError, I2c
from ecu.chips.controller import Controller
from ecu.chips.dlpc34xx import commands as dlpc34xx
from ecu.chips.dlpc34xx.driver import Dlpc34xx
from ecu.chips.dlpc84xx.commands import load_corrections
from ecu.chips.dlpc84xx.driver import Dlpc84xx
from ecu.config import Config
from ecu.config.parts import has
from ecu.model.faults import Fault
from ecu.model.values import MAX_LED_CODE, Temperatures

Result = Literal["pass", "warn", "fail"]


class NoAnswer(ChipError):
    """A transfer failed, as opposed to bringing a reply that the driver cannot use."""

    def __init__(self, error: ChipError, address: int) -> None:
        super().__init__(str(error), error.fault)
        self.address = address


class Check(NamedTuple):
    name: str
    result: Result
    detail: str
    setting: str | None = None  # that follows from it, as "table.key = value"


class Read(NamedTuple):
    name: str
    query: tuple[int, ...] = ()
    most: int | None = None  # of every value in the reply
    feature: str | None = None  # the daemon runs without it; None if it cannot


_DLPC84XX = (
    Read("mode", most=0x3F),
    Read("version"),
    Read("flash_version"),
    Read("controller_id"),
    Read("dmd_id"),
    Read("pmic_id"),
    Read("system_status"),
    Read("system_errors"),
    Read("pmic_status", feature="LED control and status"),
    Read("error_history", feature="LED control and status"),
    Read("dmd_training", (0, 0), feature="LED control and status"),
    Read("source_status", most=2),
    Read("led_enable", most=7),
    Read("led_codes", most=MAX_LED_CODE),
    Read("led_min_codes", most=MAX_LED_CODE),
    Read("led_max_codes", most=MAX_LED_CODE),
    Read("dynamic_black", most=3),
    Read("white_point_correction", most=1),
    Read("sequencer_enable", most=1),
)
_DLPC34XX = (
    Read("short_status"),
    Read("version"),
    Read("flash_version"),
    Read("controller_id"),
    Read("dmd_id", (0,)),
    Read("mode"),
    Read("led_enable"),
    Read("led_codes", most=MAX_LED_CODE),
    Read("led_max_codes", most=MAX_LED_CODE),
    Read("curtain", feature="curtain and freeze"),
    Read("freeze", feature="curtain and freeze"),
    Read("orientation", feature="flips"),
    Read("input_size", most=4096, feature="sizes and border"),
    Read("look", feature="looks"),
    Read("caic", most=1, feature="CAIC"),
    Read("labb", feature="LABB"),
    Read("keystone", feature="keystone"),
    Read("pattern_status", feature="light control"),
    Read("print_setup", feature="printing"),
)
_I2C_PORT = 2
_ADDRESSES_84XX, _ADDRESSES_34XX = (0x1B, 0x1A), (0x1B, 0x1D)
_SCALES_C = (1, 0.5, 0.25, 0.125, 0.1, 1 / 16, 0.01, 1 / 256)
_ROOM_C = (15.0, 45.0)  # a dark DMD on a bench
_BELOW_K, _ABOVE_K = 5.0, 15.0  # how far it may be from a thermometer beside the board


async def check_commands(config: Config, controller: Controller) -> AsyncIterator[Check]:
    """Raises ChipError if the bus itself fails."""
    part = config.chipset.controller
    counts_per_code = load_corrections(config.chipset.command_file).scales.counts_per_led_code
    for read in _DLPC84XX if part == "dlpc431" else _DLPC34XX:
        if read.feature and not has(part, read.feature):
            continue
        opcode, values, problem = await _ask(controller, read)
        most = (MAX_LED_CODE + 1) * counts_per_code - 1 if read.most == MAX_LED_CODE else read.most
        shown = " ".join(map(str, values[:6])) + " …" * (len(values) > 6)
        if not problem and most is not None and max(values) > most:
            problem = f"answers {shown}, but no value should be over {most}"
        result: Result = "pass" if not problem else "warn" if read.feature else "fail"
        yield Check(f"read 0x{opcode:02X} {read.name}", result, problem or shown)


async def _ask(controller: Controller, read: Read) -> tuple[int, tuple[Any, ...], str | None]:
    """The opcode, the reply's values, and what is wrong with the reply."""
    if isinstance(controller, Dlpc84xx):
        opcode = controller.link.commands[read.name].opcode
        try:
            return opcode, await controller.read(read.name, *read.query), None
        except ChipError as error:
            if error.fault is Fault.I2C_HUNG or isinstance(error, NoAnswer):
                raise
            await asyncio.sleep(controller.quiet_s)
            return opcode, (), f"{error}; chipset.command_file can correct it"
    assert isinstance(controller, Dlpc34xx)
    # These chips answer anything with some bytes, and own up only in another register, which a read clears.
    await controller.port.read("communication_status", _I2C_PORT)
    values = await controller.port.read(read.name, *read.query)
    errors, _ = await controller.port.read("communication_status", _I2C_PORT)
    problem = f"the controller flags it, with communication status 0x{errors:02X}" if errors else None
    return dlpc34xx.COMMANDS[read.name].read or 0, values, problem


async def other_addresses(config: Config, i2c: I2c, failure: NoAnswer) -> Check:
    """Only the family's other address is tried, and nothing is sent to it: it may belong to another chip."""
    for address in _ADDRESSES_84XX if config.chipset.controller == "dlpc431" else _ADDRESSES_34XX:
        if address != failure.address and failure.fault is not Fault.I2C_HUNG:
            with suppress(ChipError):
                await i2c.transfer(address, b"", 1)
                setting = f"chipset.address = 0x{address:02X}"
                return Check("address", "fail", f"{failure}; a chip answers as {setting}", setting)
    return Check("address", "fail", f"{failure}; check board.i2c, the pull-ups and chipset.address")


def plausible_c(ambient_c: float | None) -> tuple[float, float]:
    return _ROOM_C if ambient_c is None else (ambient_c - _BELOW_K, ambient_c + _ABOVE_K)


async def check_sensor(
    config: Config, board: Board, controller: Controller, ambient_c: float | None
) -> AsyncIterator[Check]:
    low_c, high_c = plausible_c(ambient_c)
    counts = None
    try:
        if config.sensor.route == "tmp411":
            dmd_c, local_c, open_circuit = (await _read_tmp411(board.sensor_i2c, config.sensor.address))[:3]
        elif config.sensor.route == "hwmon" and board.hwmon:
            dmd_c, local_c, open_circuit = (await board.hwmon.temperatures())[:3]
        else:
            dmd_c, local_c, open_circuit = (await controller.temperatures())[:3]
            if isinstance(controller, Dlpc84xx):
                (counts,) = await controller.read("dmd_temperature", 1)
    except ChipError as error:
        yield Check("temperature", "fail", str(error))
        return
    if dmd_c is None:
        yield Check("temperature", "fail", "the sensor is open-circuit" if open_circuit else "there is no reading")
        return
    if dmd_c == 0 > high_c:
        yield Check("temperature", "warn", "the reading stops at 0 °C, so only a second thermometer can see the cold")
        return
    plausible = low_c <= dmd_c <= high_c
    seen = f"{dmd_c:.1f} °C" + ("" if local_c is None else f", and {local_c:.1f} °C at the sensor chip")
    expected = f"{low_c:g} to {high_c:g} °C is plausible " + (
        "in a room (see --ambient-c)" if ambient_c is None else "here"
    )
    yield Check("temperature", "pass" if plausible else "fail", f"{seen}; {expected}")
    if counts is not None:
        fitting = [scale for scale in _SCALES_C if low_c <= counts * scale <= high_c]
        detail = f"{counts} counts are plausible with c_per_count = {' or '.join(f'{each:g}' for each in fitting)}"
        if not plausible:
            setting = f"sensor.c_per_count = {float(fitting[0])}" if len(fitting) == 1 else None
            detail = detail if fitting else f"{counts} counts fit no usual scale; check the diode"
            yield Check("scale", "fail", detail, setting)
        else:
            detail += "; probe again with a warmer board, and give --ambient-c" * (len(fitting) > 1)
            yield Check("scale", "fail" if len(fitting) > 1 else "pass", detail if fitting else f"{counts} counts")


async def _read_tmp411(i2c: I2c, address: int) -> Temperatures:
    """In whichever range it is now. The daemon's driver would first write its settings."""

    async def read(pointer: int, count: int = 1) -> bytes:
        return await i2c.transfer(address, bytes((pointer,)), count)

    maker, device = await read(0xFE) + await read(0xFF)
    if maker != 0x55 or device not in (0x10, 0x12, 0x13):
        raise ChipError(f"maker 0x{maker:02X}, device 0x{device:02X} at sensor.address is no TMP411")
    zero_c = -64 if (await read(0x03))[0] & 0x04 else 0
    local_c, diode_c = [zero_c + int.from_bytes(await read(pointer, 2)) / 256 for pointer in (0x00, 0x01)]
    return Temperatures(None, local_c, True) if (await read(0x02))[0] & 0x04 else Temperatures(diode_c, local_c)
