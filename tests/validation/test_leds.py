import pytest

from ecu.config import Config
from ecu.config.parts import PARTS
from ecu.config.reference import example_led, example_leds, reference_settings
from ecu.validation.leds import implausible_levels


def warnings(part="dlpc431", **changes):
    return list(implausible_levels(Config.model_validate(reference_settings(part) | changes).leds))


@pytest.mark.parametrize("part", PARTS)
def test_no_example_board_is_doubted(part):
    assert warnings(part) == []


@pytest.mark.parametrize(
    "leds, slip",
    [
        (example_leds(0.03), "watts read as milliwatts"),
        (example_leds(400), "milliwatts read as watts"),
        (example_leds(9) | {"full_w": 0.009}, "leds.full_w = 0.009 is implausibly low"),
        (example_leds(9) | {"green": example_led(0.02, 0.45, 0.7)}, "the green curve is implausibly low"),
    ],
)
def test_a_slip_of_unit_is_named(leds, slip):
    (warning,) = warnings(leds=leds)
    assert slip in warning
