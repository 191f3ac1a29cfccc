"""The [picture] section, which is also what the operation `picture` changes."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from ecu.config.base import Section

# Testers choose these by position: append, never reorder.
TestPattern = Literal[
    "solid",
    "horizontal_ramp",
    "vertical_ramp",
    "horizontal_lines",
    "diagonal_lines",
    "vertical_lines",
    "grid",
    "checkerboard",
    "colour_bars",
]
TEST_PATTERNS: tuple[TestPattern, ...] = get_args(TestPattern)
Colour = Literal["black", "red", "green", "blue", "cyan", "magenta", "yellow", "white"]
COLOURS: tuple[Colour, ...] = get_args(Colour)  # numbered as both families number a curtain
ParallelFormat = Literal[
    "rgb565", "rgb666", "rgb888_8", "rgb888", "ycbcr666", "ycbcr888", "ycbcr422_8", "ycbcr422", "bt656"
]
VByOneMap = Literal[  # in the order of the controller's numbers
    "rgb_36", "ycbcr444_36", "rgb_30", "ycbcr444_30", "rgb_24", "ycbcr444_24",
    "ycbcr422_32", "ycbcr422_24", "ycbcr422_20", "ycbcr422_16",
]  # fmt: skip

_Byte = Annotated[int, Field(ge=0, le=255)]
_Place = Annotated[int, Field(ge=0, le=4095)]
_Length = Annotated[int, Field(ge=1, le=4096)]
_Point = tuple[_Place, _Place]
_Angle = Annotated[float, Field(ge=-40, le=40)]


class PictureConfig(Section):
    """A key that is left out keeps the firmware's value."""

    source: Literal["external", "test_pattern", "splash", "standby"] = Field(
        "external",
        description="What is shown. Standby is dark. On a DLPC1438, external is print mode: dark between layers.",
    )
    test_pattern: TestPattern = Field("checkerboard", description="The pattern of source test_pattern.")
    test_colour: Colour = Field("white", description="Its colour, on black.")
    splash: _Byte = Field(0, description="The flash image of source splash.")
    curtain: Literal["off", Colour] | None = Field(None, description="Cover the picture with a colour, or off.")
    freeze: bool | None = Field(None, description="Hold the present frame.")
    flip_long_axis: bool | None = Field(None, description="Flip the picture along its long axis.")
    flip_short_axis: bool | None = Field(None, description="Flip the picture along its short axis.")
    rotate: bool | None = Field(None, description="Turn a portrait input by -90°.")
    input_size: tuple[_Length, _Length] | None = Field(None, description="[width, height] of the input.")
    crop: tuple[_Place, _Place, _Length, _Length] | None = Field(
        None, description="[x, y, width, height] of the input to show."
    )
    display_size: tuple[_Length, _Length] | None = Field(None, description="[width, height] of the shown picture.")
    border_colour: Colour | None = Field(None, description="Colour around a picture that is smaller than the DMD.")

    keystone: bool | None = Field(None, description="Correct keystone, by angles or by corners.")
    throw_ratio: float | None = Field(None, ge=0.1, le=20, description="Of the lens. Keystone by angles needs it.")
    lens_offset: float | None = Field(None, ge=-10, le=10, description="Vertical offset of the lens; 1 is 100 %.")
    pitch_deg: _Angle | None = Field(None, description="Keystone: tilt up or down.")
    yaw_deg: _Angle | None = Field(None, description="Keystone: turn left or right.")
    roll_deg: _Angle | None = Field(None, description="Keystone: roll about the optical axis.")
    corners: tuple[_Point, _Point, _Point, _Point] | None = Field(
        None, description="Keystone: [x, y] of top left, top right, bottom left and bottom right."
    )

    look: _Byte | None = Field(None, description="The firmware's look. It must be one of leds.looks.")
    degamma: _Byte | None = Field(None, description="Degamma table. DLPC1438: 0 linear, 1 optimised for uniformity.")
    cca: bool | None = Field(None, description="Colour coordinate adjustment.")
    white_point_correction: bool | None = Field(None, description="The controller trims the LEDs, under our limit.")
    dynamic_black: bool | None = Field(None, description="The controller dims dark scenes, under our limit.")
    caic: bool | None = Field(None, description="The controller sets the LEDs by content, under our limit.")
    caic_gain: float | None = Field(None, ge=1, le=4, description="CAIC's highest lumens gain.")
    caic_clipping_pct: float | None = Field(None, ge=0, le=2, description="Pixels that CAIC may clip.")
    labb: Literal["off", "manual", "automatic"] | None = Field(None, description="Local area brightness boost.")
    labb_strength: _Byte | None = Field(None, description="Its strength in manual mode.")
    sharpness: int | None = Field(None, ge=0, le=15, description="Its sharpening.")
    first_eye: Literal["left", "right"] | None = Field(None, description="3D: which frame of a pair comes first.")
    invert_3d_reference: bool | None = Field(None, description="3D: invert the 3DR pin.")

    parallel_format: ParallelFormat | None = Field(None, description="Pixel format; _8 is on eight wires.")
    swap_chroma: bool | None = Field(None, description="YCbCr 4:2:2 input has Cr before Cb.")
    vbyone_lanes: Literal[1, 2, 4, 8] | None = Field(None, description="V-by-One lanes.")
    vbyone_bytes: Literal[3, 4, 5] | None = Field(None, description="V-by-One byte mode.")
    vbyone_map: VByOneMap | None = Field(None, description="V-by-One pixel format and bits.")
    vbyone_low_rate: bool | None = Field(None, description="V-by-One lanes run at 0.6 to 2 Gb/s, not 2 to 4.")

    @property
    def departure_from_video(self) -> str | None:
        """A setting under which the mirrors can be brighter than the head unit's picture."""
        settings = {
            "source": self.source != "external",
            "curtain": self.curtain not in (None, "off", "black"),
            "border_colour": self.border_colour not in (None, "black"),
            "labb": self.labb not in (None, "off"),
            **{key: getattr(self, key) for key in ("freeze", "crop", "dynamic_black", "caic")},
        }
        return next((f"picture.{key}" for key, departs in settings.items() if departs), None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.crop and self.input_size:
            (x, y, width, height), (input_width, input_height) = self.crop, self.input_size
            if x + width > input_width or y + height > input_height:
                raise ValueError(f"crop reaches outside input_size, {input_width} x {input_height}")
        if self.corners and (self.pitch_deg or self.yaw_deg or self.roll_deg):
            raise ValueError("give keystone angles or corners, not both")
        if self.keystone and not self.corners and (self.throw_ratio is None or self.lens_offset is None):
            raise ValueError("keystone needs throw_ratio and lens_offset, or corners")
        return self
