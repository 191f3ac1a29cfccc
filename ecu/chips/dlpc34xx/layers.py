"""A layer image as the DLPC1438's FPGA takes it over SPI. No I/O."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ecu.errors import BadArgument

WIDTH_PX, HEIGHT_PX = 2560, 1440
_BLOCK_PX = 128
_OVERHEAD_BYTES = 14  # command, index, dummy, length and CRC


def _shifted(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1 ^ (0x8005 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


_CRC_TABLE = [_shifted(byte << 8) for byte in range(256)]


def crc16(data: bytes, crc: int = 0xFFFF) -> int:
    table = _CRC_TABLE
    for byte in data:
        crc = (crc << 8 & 0xFF00) ^ table[crc >> 8 ^ byte]
    return crc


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
