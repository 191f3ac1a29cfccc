"""What each controller can do, and what our knowledge of that rests on."""

from typing import NamedTuple, get_args

from ecu.config.hardware import ChipsetConfig, ControllerName
from ecu.config.light import LedsConfig
from ecu.config.picture import PictureConfig

PARTS: tuple[ControllerName, ...] = get_args(ControllerName)
DMD_PIXELS: dict[ControllerName, tuple[int, int]] = {  # the largest picture
    "dlpc431": (3840, 2160),
    "dlpc3439": (1920, 1080),
    "dlpc3470": (854, 480),
    "dlpc3479": (1920, 1080),
    "dlpc1438": (1280, 720),
}
_REST_AFTER_S = 60.0
_PRINTER_REST_AFTER_S = 600.0  # its standby loses the layer, so this must outlast a pause between two
_BASES = {"G": "guide", "L": "library", "i": "inference", "-": None}


class Feature(NamedTuple):
    bases: str  # a letter of _BASES for each of PARTS; the weakest among the feature's commands
    keys: tuple[str, ...] = ()  # of [picture]

    def basis(self, part: ControllerName) -> str | None:
        return _BASES[self.bases[PARTS.index(part)]]


FEATURES = {
    "LED control and status": Feature("iLLLG"),
    "standby mode": Feature("--LGG"),
    "source and test patterns": Feature("iGLGG", ("source", "test_pattern", "test_colour")),
    "splash": Feature("iLLLG", ("splash",)),
    "curtain and freeze": Feature("iLLGG", ("curtain", "freeze")),
    "flips": Feature("iGLGG", ("flip_long_axis", "flip_short_axis")),
    "rotation": Feature("--L-i", ("rotate",)),
    "sizes and border": Feature("iLLL-", ("input_size", "display_size", "border_colour")),
    "crop": Feature("i-L--", ("crop",)),
    "keystone": Feature("i-L--", ("keystone", "throw_ratio", "lens_offset", "pitch_deg")),
    "2D keystone": Feature("i----", ("yaw_deg", "roll_deg", "corners")),
    "looks": Feature("iLLG-", ("look",)),
    "degamma": Feature("-iiiG", ("degamma",)),
    "CCA": Feature("-LLL-", ("cca",)),
    "white point correction": Feature("i----", ("white_point_correction",)),
    "Dynamic Black": Feature("i----", ("dynamic_black",)),
    "CAIC": Feature("-LLL-", ("caic",)),
    "CAIC gain and clipping": Feature("-iii-", ("caic_gain", "caic_clipping_pct")),
    "LABB": Feature("-LLL-", ("labb", "labb_strength", "sharpness")),
    "3D": Feature("-LLG-", ("first_eye", "invert_3d_reference")),
    "parallel video formats": Feature("-GLG-", ("parallel_format", "swap_chroma")),
    "V-by-One": Feature("i----", ("vbyone_lanes", "vbyone_bytes", "vbyone_map", "vbyone_low_rate")),
    "light control": Feature("--LL-"),
    "printing": Feature("----G"),
    "firmware update": Feature("iLLLi"),
}


def has(part: ControllerName, feature: str) -> bool:
    return FEATURES[feature].basis(part) is not None


def rest_after_s(chipset: ChipsetConfig) -> float:
    """0 if the mirrors never rest."""
    usual_s = _PRINTER_REST_AFTER_S if has(chipset.controller, "printing") else _REST_AFTER_S
    return usual_s if chipset.rest_after_s is None else chipset.rest_after_s


def picture_keys(part: ControllerName) -> list[str]:
    return [key for name, feature in FEATURES.items() if has(part, name) for key in feature.keys]


def check_picture(part: ControllerName, picture: PictureConfig, leds: LedsConfig) -> None:
    """Raises ValueError for a setting that the part cannot take."""
    for name, feature in FEATURES.items():
        for key in feature.keys:
            if getattr(picture, key) is not None and not has(part, name):
                raise ValueError(f"picture.{key}: the {part} has no {name}")
    if picture.look is not None and picture.look not in leds.looks:
        raise ValueError(
            f"picture.look: the limits hold only for calibrated looks; list {picture.look} in leds.looks if it is one"
        )
    if picture.source == "standby" and not has(part, "standby mode"):
        raise ValueError(f"picture.source: the {part} has no standby mode")
    width, height = DMD_PIXELS[part]
    if picture.display_size and (picture.display_size[0] > width or picture.display_size[1] > height):
        raise ValueError(f"picture.display_size: the {part} shows at most {width} x {height}")
    if any(x >= width or y >= height for x, y in picture.corners or ()):
        raise ValueError(f"picture.corners: a corner lies outside {width} x {height}")
    if part == "dlpc3439" and picture.parallel_format == "bt656":
        raise ValueError("picture.parallel_format: the dlpc3439 has no BT.656 input")
    if part == "dlpc1438" and picture.curtain not in (None, "off", "black", "white"):
        raise ValueError("picture.curtain: the dlpc1438 has only black and white")
    if part == "dlpc1438" and picture.degamma not in (None, 0, 1):
        raise ValueError("picture.degamma: the dlpc1438 has only tables 0 and 1")


def check_part(part: ControllerName, picture: PictureConfig, leds: LedsConfig) -> None:
    check_picture(part, picture, leds)
    if part == "dlpc1438" and sum(led is not None for led in leds.colours) > 1:
        raise ValueError("the dlpc1438 prints with one LED; give only one of leds.red, leds.green and leds.blue")
