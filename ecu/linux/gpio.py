"""PROJ_ON and the chipset's outputs, on the GPIO character device."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import gpiod
from gpiod.line import Direction, Value

from ecu.chips.board import ChipError, InputPin
from ecu.linux.devices import reason
from ecu.linux.line import Wire, request_line
from ecu.linux.worker import Worker
from ecu.model.faults import Fault


class LinuxPins:
    """PROJ_ON has a thread to itself, so that no other stuck call can keep it high."""

    def __init__(
        self, proj_on: Wire, inputs: Mapping[InputPin, Wire], park_s: float, writer: Worker, reader: Worker
    ) -> None:
        self._park_s = park_s
        self._line = proj_on.line
        self._parked_at_s = 0.0
        self._proj_on = request_line("board.proj_on", proj_on, Direction.OUTPUT)
        self._inputs: dict[InputPin, tuple[gpiod.LineRequest, int]] = {}
        self._writer, self._reader = writer, reader
        self._reading = threading.Lock()  # no input is released under a read in the bus's thread
        writer.at_exit, reader.at_exit = self._drop_and_release, self._release_inputs
        for pin, wire in inputs.items():
            self._inputs[pin] = request_line(f"board.{pin}", wire, Direction.INPUT), wire.line

    async def set_proj_on(self, high: bool) -> None:
        try:
            await self._writer.call(partial(self._drive, high), even_late=not high)
        except OSError as error:
            raise ChipError(f"board.proj_on: {reason(error)}", Fault.PIN_ERROR) from None

    async def read(self, pin: InputPin) -> bool:
        if pin not in self._inputs:
            raise ChipError(f"board.{pin} is not set", Fault.PIN_ERROR)
        try:
            return await self._reader.call(partial(self.level, pin))
        except OSError as error:
            raise ChipError(f"board.{pin}: {reason(error)}", Fault.PIN_ERROR) from None

    def level(self, pin: InputPin) -> bool:
        """For a worker's thread, since it may block. Raises OSError."""
        request, line = self._inputs[pin]
        with self._reading:
            return request.get_value(line) is Value.ACTIVE

    def _drive(self, high: bool) -> None:
        if high:
            self._parked_at_s = float("inf")
        self._proj_on.set_value(self._line, Value.ACTIVE if high else Value.INACTIVE)
        if not high:
            self._parked_at_s = min(self._parked_at_s, time.monotonic() + self._park_s)

    def _drop_and_release(self) -> None:
        with self._proj_on:
            self._drive(False)
            time.sleep(max(0.0, self._parked_at_s - time.monotonic()))

    def _release_inputs(self) -> None:
        with self._reading:
            for request, _ in self._inputs.values():
                request.release()


@contextmanager
def open_pins(proj_on: Wire, inputs: Mapping[InputPin, Wire], timeout_s: float, park_s: float) -> Iterator[LinuxPins]:
    with Worker("board.host_irq", timeout_s) as reader, Worker("board.proj_on", timeout_s, park_s) as writer:
        yield LinuxPins(proj_on, inputs, park_s, writer, reader)
