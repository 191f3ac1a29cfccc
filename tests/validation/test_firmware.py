import pytest

from ecu.config.load import load_layers
from ecu.config.reference import reference_settings
from ecu.validation.firmware import findings
from tests.links.uds.test_flashing import signed_by_openssl
from tests.support import to_toml

UPDATE, KEY, UNSIGNED = "allow_firmware_update", "firmware_key_file", "allow_unsigned_firmware"


@pytest.mark.parametrize(
    ("part", "keys", "expected"),
    [
        ("dlpc3470", [], []),
        ("dlpc431", [UPDATE], [("error", KEY)]),
        ("dlpc431", [UPDATE, KEY], []),
        ("dlpc431", [UPDATE, UNSIGNED], [("choice", UNSIGNED)]),
        ("dlpc431", [KEY, UNSIGNED], [("error", UNSIGNED)]),
        ("dlpc3470", [UPDATE, KEY], [("choice", UPDATE)]),
    ],
)
def test_updates_need_a_key_or_a_listed_choice(tmp_path, part, keys, expected):
    chipset = {key: key != KEY or signed_by_openssl(tmp_path / "keys", "ed25519")[0] for key in keys}
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(part, chipset=chipset)))
    found = findings(load_layers(tmp_path / "unit.toml"))
    assert [(each.kind, each.key.removeprefix("chipset.")) for each in found] == expected


@pytest.mark.parametrize(
    ("can", "assumed", "expected"),
    [
        ({}, False, [("error", UPDATE)]),
        ({}, True, [("choice", "assume_standstill")]),
        ({"required": []}, False, []),
        ({"dbc": "car.dbc", "signals": {"speed_kph": "Speed"}}, False, []),
    ],
)
def test_updates_in_a_vehicle_need_its_speed_or_a_listed_choice(tmp_path, can, assumed, expected):
    chipset = {UPDATE: True, UNSIGNED: True, "assume_standstill": assumed}
    settings = reference_settings(chipset=chipset, can={"required": ["vehicle"]} | can)
    (tmp_path / "unit.toml").write_text(to_toml(settings))
    found = [(each.kind, each.key.removeprefix("chipset.")) for each in findings(load_layers(tmp_path / "unit.toml"))]
    assert found == [*expected, ("choice", UNSIGNED)]
