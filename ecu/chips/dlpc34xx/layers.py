"""A layer image as the DLPC1438's FPGA takes it over SPI. No I/O."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ecu.model.errors import BadArgument

WIDTH_PX, HEIGHT_PX = 2560, 1440
_BLOCK_PX = 128
_OVERHEAD_BYTES = 14  # command, index, dummy, length and CRC


def crc16(data: bytes, crc: int = 0xFFFF) -> int:
    """Polynomial 8005, on the data as one big number: a loop over the bytes of a layer would take seconds.

    The polynomial is (x + 1)(x^15 + x + 1). Modulo the first factor a number is its parity. Modulo the second,
    x^(15 k) is x^k + 1 for every power of two k, so the upper part can be folded into the lower.
    """
    number = int.from_bytes(data) << 16 ^ crc << 8 * len(data)
    parity = number.bit_count() & 1
    while (length := number.bit_length()) > 15:
        k = 1 << ((length - 1) // 15).bit_length() - 1
        upper = number >> 15 * k
        number = number & (1 << 15 * k) - 1 ^ upper ^ upper << k
    return number if number.bit_count() & 1 == parity else number ^ 0x8003


class Window(NamedTuple):
    columns: range = range(WIDTH_PX)
    rows: range = range(HEIGHT_PX)


class Layer(NamedTuple):
    """A window of the FPGA's buffer: one byte a pixel, row after row."""

    pixels: bytes
    width_px: int = WIDTH_PX
    x_px: int = 0
    y_px: int = 0

    def check(self) -> None:
        if self.width_px % _BLOCK_PX or self.x_px % _BLOCK_PX or self.y_px % 2:
            raise BadArgument(f"a layer's width and x must be multiples of {_BLOCK_PX}, and its y even")
        rows, rest = divmod(len(self.pixels), self.width_px)
        if rest or not rows:
            raise BadArgument(f"{len(self.pixels)} bytes are not whole rows of {self.width_px} pixels")
        if self.x_px + self.width_px > WIDTH_PX or self.y_px + rows > HEIGHT_PX:
            raise BadArgument(f"the layer reaches outside {WIDTH_PX} x {HEIGHT_PX}")

    @property
    def window(self) -> Window:
        rows = len(self.pixels) // self.width_px
        return Window(range(self.x_px, self.x_px + self.width_px), range(self.y_px, self.y_px + rows))

    def blanks(self, old: Window) -> Iterator["Layer"]:
        """Black over an old window, unless this one covers it. No strip is wider than this, so the port takes them."""
        if not all(was[0] in now and was[-1] in now for was, now in zip(old, self.window, strict=True)):
            for x_px in old.columns[:: self.width_px]:
                width_px = min(self.width_px, old.columns.stop - x_px)
                yield Layer(bytes(width_px * len(old.rows)), width_px, x_px, old.rows.start)


def transfers(layer: Layer, max_bytes: int) -> Iterator[bytes]:
    """The layer cut into transfers of an even number of rows. The last ends in the CRC and two zero bytes."""
    step = (max_bytes - _OVERHEAD_BYTES) // (2 * layer.width_px) * 2 * layer.width_px
    if step <= 0:
        raise BadArgument(
            f"the SPI port takes {max_bytes} bytes at a time, but two rows need "
            f"{2 * layer.width_px + _OVERHEAD_BYTES}; raise the kernel's spidev.bufsiz"
        )
    columns = layer.x_px // _BLOCK_PX | ((layer.x_px + layer.width_px) // _BLOCK_PX - 1) << 5
    crc = 0xFFFF
    for start in range(0, len(layer.pixels), step):
        pixels = layer.pixels[start : start + step]
        crc = crc16(pixels, crc)
        row = layer.y_px + start // layer.width_px
        head = struct.pack("<BIx", 0x04, 0xF0000000 | row // 2 << 10 | columns)
        length = struct.pack("<I", len(layer.pixels)) if start == 0 else b""
        yield head + length + pixels + (struct.pack("<I", crc) if start + step >= len(layer.pixels) else b"")
