"""The DLPC34xx commands.

A layout lists the widths of a payload's fields in bits, from bit 0 of its first byte on: `16` is unsigned, `s16`
signed and `x4` reserved. None stands for raw bytes.
"""

from functools import cache
from typing import NamedTuple

from ecu.config.picture import TestPattern


class Command(NamedTuple):
    write: int | None  # opcode
    read: int | None
    layout: str | None = ""
    query: str = ""  # a read's parameters
    more: str = ""  # what a reply adds to the layout


class _Layout(NamedTuple):
    size: int
    fields: tuple[tuple[int, int, int], ...]  # shift, number of values, lowest value


@cache
def _parse(layout: str) -> _Layout:
    shift, fields = 0, []
    for field in layout.split():
        bits = int(field.lstrip("sx"))
        if field[0] != "x":
            fields.append((shift, 1 << bits, -(1 << bits - 1) if field[0] == "s" else 0))
        shift += bits
    return _Layout((shift + 7) // 8, tuple(fields))


def size(layout: str) -> int:
    return _parse(layout).size


def pack(layout: str, *values: int) -> bytes:
    number = 0
    for (shift, span, lowest), value in zip(_parse(layout).fields, values, strict=True):
        if not lowest <= value < lowest + span:
            raise ValueError(f"{value} does not fit its field of {layout!r}")
        number |= value % span << shift
    return number.to_bytes(size(layout), "little")


def unpack(layout: str, data: bytes) -> tuple[int, ...]:
    number = int.from_bytes(data, "little")
    return tuple(((number >> shift) - lowest) % span + lowest for shift, span, lowest in _parse(layout).fields)


_TEST_HEAD = "4 x3 1"  # pattern, border
_TEST_COLOURS = f"{_TEST_HEAD} 3 x1 3 x1"  # background, foreground
_TEST_PATTERNS: dict[TestPattern, str] = {
    "solid": _TEST_COLOURS,
    "horizontal_ramp": f"{_TEST_COLOURS} 8 8",  # start, end
    "vertical_ramp": f"{_TEST_COLOURS} 8 8",
    "horizontal_lines": f"{_TEST_COLOURS} 8 8",  # widths of foreground and background
    "diagonal_lines": f"{_TEST_COLOURS} 8 8",  # spacing, twice
    "vertical_lines": f"{_TEST_COLOURS} 8 8",
    "grid": f"{_TEST_COLOURS} 8 8 8 8",
    "checkerboard": f"{_TEST_COLOURS} 16 16",
    "colour_bars": _TEST_HEAD,
}
_CODES = "16 16 16"
_VERSION = "16 8 8"  # patch, minor, major
_TIMES = "32 32 32"  # exposure, dark before, dark after, in µs
_ROW = f"8 8 3 x5 64 {_TIMES}"  # set, patterns, LEDs, invert mask
_SEQUENCE = "16 16 16 32 32 8"  # duty of each LED in 1/256 %, longest and shortest frame, vectors

COMMANDS = {
    # Source and image
    "mode": Command(0x05, 0x06, "8"),
    "video_format": Command(0x07, 0x08, "8"),
    "chroma": Command(0x09, 0x0A, "x2 1 x1 1 x3 2"),  # swap, copy, coefficient set
    **{str(name): Command(0x0B, None, layout) for name, layout in _TEST_PATTERNS.items()},
    "test_pattern": Command(None, 0x0C, _TEST_PATTERNS["grid"]),
    "splash": Command(0x0D, 0x0E, "8"),
    "splash_header": Command(None, 0x0F, "16 16 32 8 8 8 8 8", query="8"),
    "splash_execute": Command(0x35, None),
    "crop": Command(0x10, 0x11, "16 16 16 16"),
    "display_window": Command(0x12, 0x13, "16 16 16 16"),  # one controller
    "display_size": Command(0x12, 0x13, "16 16"),  # two
    "input_size": Command(0x2E, 0x2F, "16 16"),
    "orientation": Command(0x14, 0x15, "1 1 1"),  # rotate, flip long axis, flip short axis
    "curtain": Command(0x16, 0x17, "1 3"),
    "freeze": Command(0x1A, 0x1B, "1"),
    "three_d": Command(0x20, 0x21, "x1 1 x3 1 1"),  # reference from the pin, right eye first, invert
    "three_d_active": Command(None, 0x21, "1"),
    "look": Command(0x22, 0x23, "8", more="8 32"),  # sequence, frame time in 1/15 µs
    "sequence_header": Command(None, 0x26, f"{_SEQUENCE} {_SEQUENCE}"),  # of the look, then of the sequence
    "degamma": Command(0x27, 0x28, "8"),
    "batch_file": Command(0x2D, None, "8"),  # never sent: a batch file can light the LEDs
    "cca": Command(0x86, 0x87, "1"),
    "keystone": Command(0x88, 0x89, "1 x7 16 s16"),  # throw ratio and offset in 1/256
    "pitch": Command(0xBB, 0xBC, "s16"),  # in 1/256°
    "border": Command(0xB2, 0xB3, "3", more="x4 1"),
    # Illumination
    "caic": Command(0x50, 0x51, "8"),
    "led_enable": Command(0x52, 0x53, "3"),
    "led_codes": Command(0x54, 0x55, _CODES),
    "caic_max_power": Command(None, 0x57, "16"),
    "led_max_codes": Command(0x5C, 0x5D, _CODES),
    "caic_codes": Command(None, 0x5F, _CODES),
    "labb": Command(0x80, 0x81, "2 x2 4 8", more="8"),  # mode, sharpness, strength; gain
    "caic_tuning": Command(0x84, 0x85, "x6 1 1 8 8"),  # bar scale, bars, gain in 1/32, clipping in 1/64 %
    # Status
    "short_status": Command(None, 0xD0, "8"),
    "system_status": Command(None, 0xD1, "32"),
    "version": Command(None, 0xD2, _VERSION),
    "communication_status": Command(None, 0xD3, "x32 7 x1 8", query="8"),  # errors, opcode
    "controller_id": Command(None, 0xD4, "4"),
    "dmd_id": Command(None, 0xD5, "32", query="8"),
    "temperature": Command(None, 0xD6, "11 1"),  # 0.1 °C, negative
    "flash_version": Command(None, 0xD9, _VERSION),
    "sequence_version": Command(None, 0x9B, "x8 8 8 8"),
    # Flash
    "flash_precheck": Command(None, 0xDD, "1 1 1", query="32"),  # too large, collapsed, wrong identifier
    "flash_type": Command(0xDE, None, "8"),
    "flash_type_padded": Command(0xDE, None, "8 x24"),
    "flash_length": Command(0xDF, None, "16"),
    "flash_erase": Command(0xE0, None, "32"),
    "flash_first": Command(0xE1, 0xE3, None),
    "flash_next": Command(0xE2, 0xE4, None),
    # Light control
    "trigger_in": Command(0x90, 0x91, "1 1"),  # enable, active high
    "trigger_out": Command(0x92, 0x93, "1 1 1 x5 s32", query="8"),  # which, enable, invert, delay in µs
    "pattern_ready": Command(0x94, 0x95, "1 1"),
    "pattern_stream": Command(0x96, 0x97, f"8 8 3 x5 {_TIMES}"),  # sequence type, patterns, LEDs
    "order_control": Command(0x98, None, f"8 {_ROW}"),
    "order_control_long": Command(0x98, None, f"8 {_ROW} x8"),  # newer firmware adds a byte
    "order_row": Command(None, 0x99, _ROW, query="8"),
    "order_row_long": Command(None, 0x99, f"{_ROW} x8", query="8"),
    "validate_exposure": Command(None, 0x9D, f"1 x3 1 x3 {_TIMES}", query="8 8 32"),  # supported, also without dark
    "pattern_control": Command(0x9E, None, "8 8"),  # action, repeats
    "pattern_status": Command(None, 0x9F, "8 8 8 8 8 8 8"),  # ready, rows, then where it is
    "pattern_blocks": Command(0xA0, 0xA1, "8 8"),
    # Printing
    "print_setup": Command(0xA8, 0xA9, "8 3"),  # degamma, LED
    "print_control": Command(0xC1, None, "1 x7 16 16"),  # stop, dark frames, exposed frames
    "fpga_video": Command(0xC3, 0xC4, "1"),
    "fpga_buffer": Command(0xC5, 0xC6, "1"),
    "fpga_control": Command(0xCA, 0xCB, "1 1 1 1"),  # unlock reset, reset, compute CRC, inject a CRC error
    "fpga_crc": Command(None, 0xCE, "16"),
}
