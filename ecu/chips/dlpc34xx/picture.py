"""From [picture] to DLPC34xx commands. No I/O."""

from ecu.chips.picture import Wanted, curtain, fixed_point, position
from ecu.config.hardware import ControllerName
from ecu.config.parts import DMD_PIXELS
from ecu.config.picture import COLOURS, TEST_PATTERNS, ParallelFormat, PictureConfig, TestPattern

_FORMATS: dict[ParallelFormat | None, int] = {
    "rgb565": 0x40,
    "rgb666": 0x41,
    "rgb888_8": 0x42,
    "rgb888": 0x43,
    "ycbcr666": 0x50,
    "ycbcr888": 0x51,
    "ycbcr422_8": 0x60,
    "ycbcr422": 0x61,
    "bt656": 0xA0,
}
_TEST_SHAPES: dict[TestPattern, tuple[int, ...]] = {
    "solid": (),
    "horizontal_ramp": (0, 255),
    "vertical_ramp": (0, 255),
    "horizontal_lines": (2, 14),
    "diagonal_lines": (63, 63),
    "vertical_lines": (2, 14),
    "grid": (2, 58, 2, 58),
    "checkerboard": (16, 9),
}
LIGHT_SETTINGS = frozenset({"look", "caic"})


def settings(part: ControllerName, picture: PictureConfig) -> Wanted:
    eye, invert = position(picture.first_eye, ("left", "right")), picture.invert_3d_reference
    wanted: dict[str, tuple[int | None, ...]] = {
        "video_format": (_FORMATS.get(picture.parallel_format),),
        "chroma": (picture.swap_chroma, None, None),
        "input_size": picture.input_size or (None,) * 2,
        "crop": picture.crop or (None,) * 4,
        "orientation": (picture.rotate, picture.flip_long_axis, picture.flip_short_axis),
        "border": (position(picture.border_colour, COLOURS),),
        "keystone": (picture.keystone, fixed_point(picture.throw_ratio, 256), fixed_point(picture.lens_offset, 256)),
        "pitch": (fixed_point(picture.pitch_deg, 256),),
        "look": (picture.look,),
        "degamma": (None if part == "dlpc1438" else picture.degamma,),  # there it is part of the print set-up
        "cca": (picture.cca,),
        "labb": (position(picture.labb, ("off", "manual", "automatic")), picture.sharpness, picture.labb_strength),
        "caic_tuning": (None, None, fixed_point(picture.caic_gain, 32), fixed_point(picture.caic_clipping_pct, 64)),
        "caic": (picture.caic,),
        "three_d": (None if eye is None and invert is None else 1, eye, invert),
        "splash": (picture.splash if picture.source == "splash" else None,),
        "curtain": curtain(picture),
        "freeze": (picture.freeze,),
    }
    if part != "dlpc3470":
        return {"display_size": picture.display_size or (None,) * 2} | wanted
    if picture.display_size is None:
        return {"display_window": (None,) * 4} | wanted
    margins = ((whole - shown) // 2 for whole, shown in zip(DMD_PIXELS[part], picture.display_size, strict=True))
    return {"display_window": (*margins, *picture.display_size)} | wanted


def test_pattern(picture: PictureConfig) -> tuple[int, ...]:
    """The values of the command that is named after the pattern."""
    head = TEST_PATTERNS.index(picture.test_pattern), 0
    if picture.test_pattern == "colour_bars":
        return head
    return *head, COLOURS.index("black"), COLOURS.index(picture.test_colour), *_TEST_SHAPES[picture.test_pattern]
