"""The DLPC1438's image port, on spidev."""

import fcntl
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import FileIO
from pathlib import Path

from ecu.chips.board import ChipError
from ecu.linux.devices import opening, reason
from ecu.linux.worker import Worker

# _IOW('k', n, type) of linux/spi/spidev.h, as x86, Arm and RISC-V number them.
WR_MODE = 0x40016B01
WR_BITS_PER_WORD = 0x40016B03
WR_MAX_SPEED_HZ = 0x40046B04
_BUFFER_SIZE = Path("/sys/module/spidev/parameters/bufsiz")
_DEFAULT_BUFFER_BYTES = 4096


class LinuxSpi:
    def __init__(self, port: FileIO, clock_hz: int, worker: Worker) -> None:
        self._port = port
        self._clock_hz = clock_hz
        self._worker = worker
        try:
            self.max_write_bytes = int(_BUFFER_SIZE.read_text())
        except OSError:
            self.max_write_bytes = _DEFAULT_BUFFER_BYTES

    async def write(self, data: bytes) -> None:
        # A controller divides its clock down to the next rate that it has, which can be half of what was asked.
        wire_s = 2 * 8 * len(data) / self._clock_hz
        try:
            sent = await self._worker.call(partial(self._port.write, data), wire_s)
        except OSError as error:
            raise ChipError(f"board.spi: {reason(error)}") from None
        if sent != len(data):
            raise ChipError(f"board.spi: only {sent} of {len(data)} bytes were sent")


@contextmanager
def open_spi(path: Path, clock_hz: int, timeout_s: float) -> Iterator[LinuxSpi]:
    with Worker("board.spi", timeout_s) as worker:
        with opening("board.spi", path, "SPI port"):
            port = FileIO(path, "r+")
            worker.at_exit = port.close
            fcntl.ioctl(port, WR_MODE, bytes([3]))
            fcntl.ioctl(port, WR_BITS_PER_WORD, bytes([8]))
            fcntl.ioctl(port, WR_MAX_SPEED_HZ, struct.pack("I", clock_hz))
        yield LinuxSpi(port, clock_hz, worker)
