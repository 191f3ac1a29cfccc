import pytest

from ecu.config.reference import reference_config
from ecu.validation.chips import chip_warnings

SAFE = {"chipset": {"checksums": True}}
HWMON = {"route": "hwmon", "input": "temp2_input"}


@pytest.mark.parametrize(
    ("part", "changes", "expected"),
    [
        ("dlpc431", {}, ["above 105 °C to read its temperature and can be lit below -40 °C", "checksums is off"]),
        ("dlpc431", SAFE | {"sensor": {"ambient_input": "temp1_input"}}, []),
        ("dlpc431", SAFE | {"can": {"dbc": "car.dbc", "signals": {"cabin_c": "Climate.Cabin"}}}, []),
        ("dlpc431", SAFE | {"sensor": {"route": "tmp411"}}, ["set sensor.shared = true"]),
        ("dlpc431", SAFE | {"sensor": {"route": "tmp411", "shared": True}}, ["the DMD can be lit below -40 °C"]),
        ("dlpc431", SAFE | {"sensor": HWMON}, ["the kernel's driver changes its rate", "may stop at 0 °C"]),
        ("dlpc431", SAFE | {"sensor": HWMON | {"min_c": -64}}, ["itself must read the diode"]),
        ("dlpc3479", {}, []),
        ("dlpc1438", {}, ["do not rest after a print"]),
        ("dlpc1438", {"chipset": {"rest_after_s": 0}}, []),
    ],
)
def test_each_risk_is_named_until_the_config_answers_it(part, changes, expected):
    found = list(chip_warnings(reference_config(part, **changes)))
    assert len(found) == len(expected) and all(words in each for words, each in zip(expected, found, strict=True)), (
        found
    )
