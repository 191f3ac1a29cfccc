"""The DLPC431 as a `Display`.

There is no command to select a source: the last splash, test pattern or V-by-One command before `execute` does.
"""

from collections.abc import Awaitable, Callable
from typing import Any, get_args

from ecu.chips.picture import Settings, Wanted, curtain, fixed_point, position
from ecu.chips.table import Rejected
from ecu.config.picture import COLOURS, PictureConfig, TestPattern, VByOneMap

_TEST_COLOURS = ("black", "red", "green", "yellow", "blue", "magenta", "cyan", "white")  # unlike the curtain's
_TEST_SHAPES: dict[TestPattern, tuple[int, int, int, int, int]] = {  # type and parameters
    "horizontal_ramp": (1, 5, 0, 0, 0),
    "vertical_ramp": (2, 1, 0, 0, 0),
    "horizontal_lines": (3, 2, 14, 0, 0),
    "diagonal_lines": (4, 63, 0, 0, 0),
    "vertical_lines": (5, 15, 0, 0, 0),
    "grid": (6, 2, 2, 118, 118),
    "checkerboard": (7, 16, 9, 0, 0),
    "colour_bars": (8, 0, 0, 0, 0),
}
_FULL_LEVEL = 1023
_LIGHT = frozenset({"dynamic_black", "white_point_correction", "look"})
_AT_ONCE = _LIGHT | {"border", "curtain", "freeze"}
_SOURCES = {0: "external", 1: "test_pattern", 2: "splash"}
_LOCKED, _DONE, _FAILED = 2, 4, 5
_EXECUTE_ERRORS = {3402: "bad source", 3430: "source and display size differ", 10305: "unsupported source"}
_TIMING = (
    *("pixel_clock_hz", "width", "height", "frame_hz", "line_hz"),
    *("v_front", "v_back", "v_sync", "h_front", "h_back", "h_sync", "h_total", "v_total"),
)
_TIMING_ERRORS = (
    *("width", "height", "horizontal blanking", "vertical blanking", "hsync width", "vsync width", "clock"),
    *("unstable line length", "unstable active area", "measurement failed"),
)


def settings(picture: PictureConfig) -> Wanted:
    covered, colour = curtain(picture)
    keystone = {
        "angles": tuple(fixed_point(angle, 256) for angle in (picture.pitch_deg, picture.yaw_deg, picture.roll_deg)),
        "corners": tuple(value for corner in picture.corners or [(None, None)] * 4 for value in corner),
    }
    return {
        "input_size": picture.input_size or (None,) * 2,
        "crop": picture.crop or (None,) * 4,
        "display_size": picture.display_size or (None,) * 2,
        "orientation": (picture.flip_long_axis, picture.flip_short_axis),
        "optics": (fixed_point(picture.throw_ratio, 256), fixed_point(picture.lens_offset, 256)),
        **(keystone if picture.corners else dict(reversed(keystone.items()))),  # the form in use goes last
        "keystone": (picture.keystone,),
        "look": (picture.look,),
        "white_point_correction": (picture.white_point_correction,),
        "dynamic_black": (picture.dynamic_black,),
        "border": (position(picture.border_colour, COLOURS),),
        "curtain": (covered and covered | (colour or 0) << 1,),
        "freeze": (picture.freeze,),
    }


def source(picture: PictureConfig) -> tuple[str, tuple[int | None, ...]]:
    """The command that selects the picture's source, and its values."""
    if picture.source == "splash":
        return "splash", (picture.splash,)
    if picture.source == "external":
        data_map = position(picture.vbyone_map, get_args(VByOneMap))
        byte_mode = picture.vbyone_bytes and picture.vbyone_bytes - 3
        return "vbyone", (byte_mode, data_map, picture.vbyone_low_rate, picture.vbyone_lanes)
    colour = _TEST_COLOURS.index(picture.test_colour)
    if picture.test_pattern == "solid":
        return "solid_field", tuple(_FULL_LEVEL * (colour >> led & 1) for led in range(3))
    kind, *parameters = _TEST_SHAPES[picture.test_pattern]
    return "test_pattern", (kind, 0 if picture.test_pattern == "colour_bars" else colour, 0, *parameters)


def packed(name: str, values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A setting's values as its command takes them."""
    return (values[0] << 1 | values[1] << 2,) if name == "orientation" else values


class Picture:
    def __init__(
        self,
        read: Callable[[str], Awaitable[tuple[Any, ...]]],
        write: Callable[..., Awaitable[None]],
        follow_algorithms: Callable[[], Awaitable[None]],
    ) -> None:
        self.settings = Settings(self._read_setting, self._write_setting)
        self._read, self._write, self._follow_algorithms = read, write, follow_algorithms
        self._source: tuple[str, tuple[int | None, ...]] | None = None
        self._vbyone: tuple[int, ...] = ()  # the firmware's
        self._unsent: set[str] = set()  # changes that a failed bus has kept from taking effect
        self._executing = False

    async def _read_setting(self, name: str) -> tuple[Any, ...]:
        """The two flips share a byte, and each keeps the firmware's value while it is not set."""
        values = await self._read(name)
        return (values[0] >> 1 & 1, values[0] >> 2 & 1) if name == "orientation" else values

    async def _write_setting(self, name: str, *values: int) -> None:
        await self._write(name, *packed(name, values))

    def needs_dark(self, picture: PictureConfig) -> bool:
        return not _LIGHT.isdisjoint({*self._unsent, *self.settings.changed(settings(picture))})

    async def show(self, picture: PictureConfig) -> None:
        wanted, chosen = settings(picture), source(picture)
        self._unsent.update(self.settings.changed(wanted))
        await self.settings.send(wanted)
        if self._unsent & _LIGHT:
            await self._follow_algorithms()
        if self._source is None and chosen == source(PictureConfig()) and (await self._read("source_status"))[0] == 0:
            self._source = chosen  # as it booted
        if chosen != self._source or self._unsent - _AT_ONCE:
            with self.settings.noting("source"):
                await self._select(*chosen)
                await self._write("execute")
                self._executing = True
        self._source, self._unsent = chosen, set()

    async def _select(self, name: str, values: tuple[int | None, ...]) -> None:
        if name == "vbyone":
            self._vbyone = self._vbyone or await self._read(name)
            values = tuple(own if value is None else value for value, own in zip(values, self._vbyone, strict=True))
        await self._write(name, *values)

    async def settled(self) -> bool:
        if self._executing:
            with self.settings.noting("execute"):
                self._executing = False
                state, code = await self._read("execute_status")
                if state == _FAILED:
                    raise Rejected("the picture", code, _EXECUTE_ERRORS.get(code, f"error {code}"))
                self._executing = state != _DONE
        return not self._executing

    async def video_status(self) -> dict[str, Any]:
        number, state = await self._read("source_status")
        (locks,) = await self._read("vbyone_status")
        *timing, errors = await self._read("source_timing")
        return {
            "source": _SOURCES.get(number, f"source {number}"),
            "locked": state == _LOCKED if number == 0 else None,
            "bit_lock": bool(locks & 1),
            "data_lock": bool(locks & 2),
            **dict(zip(_TIMING, timing, strict=True)),
            "errors": [text for bit, text in enumerate(_TIMING_ERRORS) if errors >> bit & 1],
            "frame_crc": (await self._read("frame_crc"))[0],
        }
