"""Timed layer exposure on the DLPC1438."""

import asyncio
from functools import partial
from itertools import chain
from typing import Self

from pydantic import Field, StrictBytes, model_validator

from ecu.chips.board import ChipError, InputPin
from ecu.chips.dlpc34xx.driver import Dlpc34xx, Mode
from ecu.chips.dlpc34xx.layers import WIDTH_PX, Layer, Window, transfers
from ecu.config.base import Section
from ecu.core.hub import Json
from ecu.core.operations.dose import Run, Runs
from ecu.core.operations.jobs import Jobs
from ecu.model.errors import BadArgument, Refused
from ecu.model.values import TICK_S

_FRAME_HZ, _SLOWEST_HZ, _FASTEST_HZ = 60, 58, 62
_MOST_FRAMES = 0xFFFE  # one more means endless
_MOST_SPI_BYTES = 65_536  # a run can be stopped only between two transfers
_POLL_S, _LATENCY_S, _OVERRUN_S = 0.02, 0.05, 0.5
_READY_WITHOUT_PIN_S, _READY_TIMEOUT_S = 1.0, 5.0


class Exposure(Section):
    seconds: float | None = Field(None, ge=0.5 / _FRAME_HZ, le=_MOST_FRAMES // _FRAME_HZ)
    frames: int | None = Field(None, ge=1, le=_MOST_FRAMES)
    dark_frames: int = Field(5, ge=3, le=600)  # in which the video settles
    data: StrictBytes | None = None
    width_px: int = Field(WIDTH_PX, ge=1)
    x_px: int = Field(0, ge=0)
    y_px: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _timed(self) -> Self:
        if (self.seconds is None) == (self.frames is None):
            raise ValueError("give the exposure as seconds or as frames")
        return self


def install(jobs: Jobs) -> None:
    runs = Runs(jobs)
    jobs.hub.offer("expose", Exposure, lambda asked: runs.perform("the exposure", partial(_expose, asked)))


async def _expose(asked: Exposure, run: Run) -> Json:
    jobs = run.jobs
    layer = None if asked.data is None else Layer(asked.data, asked.width_px, asked.x_px, asked.y_px)
    if layer is not None:
        if jobs.control.board.spi is None:
            raise BadArgument("layer images need the FPGA; without board.spi the layer is the video input")
        layer.check()
    # Print mode stays afterwards: a test pattern must not return between two layers.
    await jobs.change(jobs.picture.model_copy(update={"source": "external"}), None)
    driver = await run.call(_in_print_mode)
    if layer is not None:
        await _send(run, driver, layer)
    elif jobs.control.board.spi is not None and not driver.has_layer:
        raise Refused("the FPGA holds no layer; give an image")
    await _wait_for_sys_rdy(run, driver)

    frames = asked.frames or int((asked.seconds or 0) * _FRAME_HZ + 0.5)
    await run.start("print_control", 0, asked.dark_frames, frames)
    await _follow(run, asked.dark_frames, frames)
    board = jobs.hub.config.board
    assumed = [what for what, pin in (("start", board.sys_rdy), ("end", board.print_active)) if pin is None]
    return {"frames": frames, "duration_s": frames / _FRAME_HZ, "unverified": assumed} | await run.finish()


async def _in_print_mode(driver: Dlpc34xx) -> Dlpc34xx:
    if await driver.port.read("mode") != (Mode.PRINT,):
        raise Refused("the controller has left print mode")
    return driver


async def _send(run: Run, driver: Dlpc34xx, layer: Layer) -> None:
    """Into the buffer that is not shown, which would keep its old content around a window."""
    driver.has_layer = False
    (buffer,) = await run.read("fpga_buffer")
    for part in chain(layer.blanks(driver.windows.pop(buffer, Window())), [layer]):
        await _upload(run, part)
    driver.windows[buffer] = layer.window
    await run.set("fpga_buffer", 1 - buffer)
    driver.has_layer = True


async def _upload(run: Run, layer: Layer) -> None:
    """Raises Refused unless the FPGA's CRC agrees with ours."""
    spi = run.jobs.control.board.spi
    assert spi is not None
    for transfer in transfers(layer, min(spi.max_write_bytes, _MOST_SPI_BYTES)):
        await run.pause()
        try:
            await spi.write(transfer)
        except ChipError as error:
            raise Refused(str(error)) from None
        await asyncio.sleep(0)
    sent, (received,) = int.from_bytes(transfer[-4:], "little"), await run.read("fpga_crc")
    if received != sent:
        raise Refused(f"the image reached the FPGA with CRC {received:04X}, not {sent:04X}; try a lower board.spi_hz")


async def _level(run: Run, pin: InputPin) -> bool:
    return await run.call(lambda _: run.jobs.control.board.pins.read(pin))


async def _wait_for_sys_rdy(run: Run, driver: Dlpc34xx) -> None:
    if run.jobs.hub.config.board.sys_rdy is None:
        await run.pause(driver.mode_since_s + _READY_WITHOUT_PIN_S - run.clock())
        return
    deadline_s = run.clock() + _READY_TIMEOUT_S
    while not await _level(run, "sys_rdy"):
        if run.clock() > deadline_s:
            raise Refused("SYS_RDY stays low")
        await run.pause(_POLL_S)


async def _follow(run: Run, dark_frames: int, frames: int) -> None:
    """The controller times the layer. We check PRINT_ACTIVE against what its frame rate's tolerance allows."""
    assert run.started_s is not None
    surely_on_s = run.clock() + dark_frames / _SLOWEST_HZ + _LATENCY_S
    earliest_end_s = run.started_s + (dark_frames + frames) / _FASTEST_HZ
    latest_end_s = surely_on_s + frames / _SLOWEST_HZ
    if run.jobs.hub.config.board.print_active is None:
        await run.pause(latest_end_s - run.clock())
        return
    was_active = False
    while True:
        before_s = run.clock()
        if await _level(run, "print_active"):
            was_active = True
            if before_s > latest_end_s + _OVERRUN_S:
                raise Refused("PRINT_ACTIVE stays high after the layer's time")
        elif was_active or before_s > surely_on_s:
            if run.clock() < earliest_end_s:
                await run.pause(2 * TICK_S)  # control may know why
                raise Refused("PRINT_ACTIVE is low before the layer's end")
            if was_active or before_s > latest_end_s:
                return
        await run.pause(_POLL_S)
