"""What TI's documents leave open about a board, and reads can settle."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

from ecu.chips.board import Board, ChipError, I2c
from ecu.chips.controller import Controller
from ecu.chips.dlpc34xx import flash as dlpc34xx
from ecu.chips.dlpc34xx.driver import Dlpc34xx
from ecu.chips.dlpc84xx import flash as dlpc84xx
from ecu.chips.dlpc84xx.driver import Dlpc84xx
from ecu.chips.flash import chunk_sizes, largest_chunk
from ecu.chips.table import Rejected
from ecu.config import Config
from ecu.model.errors import Refused
from ecu.tools.bringup.probe_reads import Check, plausible_c

T = TypeVar("T")


async def settle(config: Config, board: Board, controller: Controller, ambient_c: float | None) -> AsyncIterator[Check]:
    """Those that may put the controller out of step come last."""
    for doubt in board.doubts:
        yield Check("trip point", "fail", doubt)
    if board.ambient_gauge:
        yield await _thermometer("second thermometer", board.ambient_gauge.read_c, ambient_c)
    if config.led_sensor:
        read_c = board.led_gauge.read_c if board.led_gauge else controller.thermistor_c
        yield await _thermometer("LED thermistor", read_c, ambient_c)
    if isinstance(controller, Dlpc84xx):
        for question in (_eeprom, _duty_cycles, _pace, _checksums):
            await regain_step(controller)
            yield await question(config, controller)
    yield await _adapter(config, controller)


async def regain_step(controller: Controller) -> None:
    if controller.quiet_s < math.inf:
        await asyncio.sleep(controller.quiet_s)


async def _thermometer(name: str, read_c: Callable[[], Awaitable[float | None]], ambient_c: float | None) -> Check:
    try:
        reading_c = await read_c()
    except ChipError as error:
        return Check(name, "fail", str(error))
    if reading_c is None:
        return Check(name, "fail", "it is open or not fitted")
    low_c, high_c = plausible_c(ambient_c)
    detail = f"{reading_c:.1f} °C; {low_c:g} to {high_c:g} °C is plausible"
    return Check(name, "pass" if low_c <= reading_c <= high_c else "fail", detail)


async def _eeprom(_: Config, driver: Dlpc84xx) -> Check:
    try:
        stores = await driver.stores_each_write()
    except Rejected as error:
        return Check("eeprom", "warn", f"{error}; ask TI whether each LED code is written to an EEPROM")
    if stores:
        return Check("eeprom", "pass", "settings are stored as they change, so the daemon will switch that off")
    return Check("eeprom", "pass", "settings are stored only on command")


async def _duty_cycles(config: Config, driver: Dlpc84xx) -> Check:
    try:
        ratio = await driver.largest_duty_ratio()
    except Rejected as error:
        detail = f"{error}; white point correction will stay off"
        return Check("duty cycles", "fail" if config.picture.white_point_correction else "warn", detail)
    return Check("duty cycles", "pass", f"white point correction would lower the LED power to {1 / ratio:.0%}")


async def _pace(_: Config, driver: Dlpc84xx) -> Check:
    if driver.link.answers_late:
        return Check("replies", "pass", "some say busy, so the daemon will wait for HOST_IRQ before it reads each")
    return Check("replies", "pass", "none has said busy")


async def _checksums(config: Config, driver: Dlpc84xx) -> Check:
    wanted = config.chipset.checksums
    driver.link.checksum = True
    try:
        await driver.read("version")
    except ChipError as error:
        detail = f"a request with a checksum fails: {error}"
        return (
            Check("checksums", "fail", detail, "chipset.checksums = false")
            if wanted
            else Check("checksums", "warn", detail)
        )
    finally:
        driver.link.checksum = False
    return Check("checksums", "pass", "a request with one is answered", None if wanted else "chipset.checksums = true")


async def _adapter(config: Config, controller: Controller) -> Check:
    async def step(work: Callable[..., Awaitable[T]], /, *arguments: Any) -> T:
        await regain_step(controller)
        try:
            return await work(*arguments)
        except ChipError as error:
            raise Refused(str(error)) from None

    if isinstance(controller, Dlpc84xx):
        trial, header_bytes = controller.try_transfer, dlpc84xx.HEADER_BYTES
    else:
        assert isinstance(controller, Dlpc34xx)
        trial, header_bytes = controller.port.try_transfer, dlpc34xx.HEADER_BYTES
    sizes = chunk_sizes(config.board.i2c_max_bytes, header_bytes)
    try:
        size = await largest_chunk(step, trial, sizes)
    except Refused:
        return Check("adapter", "warn", f"no write of {header_bytes + sizes[-1]} bytes gets through, so no update can")
    setting = None if size == sizes[0] else f"board.i2c_max_bytes = {dlpc84xx.HEADER_BYTES + size}"
    return Check("adapter", "pass", f"a firmware update would write {size} bytes at a time", setting)


async def tmp411_settings(config: Config, i2c: I2c) -> bytes | None:
    """Its range and rate. If a boot changes them, the controller's firmware uses this chip too."""
    if config.sensor.route != "tmp411" or config.sensor.shared:
        return None
    try:
        return b"".join([await i2c.transfer(config.sensor.address, bytes((pointer,)), 1) for pointer in (0x03, 0x04)])
    except ChipError:
        return None  # the check of the temperature says why
