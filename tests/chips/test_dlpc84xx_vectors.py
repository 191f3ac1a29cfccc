"""Our bytes against those of TI's DLPC84xx command library, and of an independent flasher."""

import json

import pytest

from ecu.chips.dlpc84xx import packets, picture
from ecu.chips.dlpc84xx.commands import COMMANDS
from ecu.config.picture import COLOURS, TEST_PATTERNS, PictureConfig
from ecu.model.faults import Fault
from tests.chips.test_dlpc84xx import PMIC_BITS, SYSTEM_ERRORS
from tests.chips.wire import Registers, dlpc431
from tests.support import shared, virtual

VECTORS = json.loads(shared("vectors/dlpc84xx.json").read_text())
NAMES = {f"{command.opcode:02X}": name for name, command in COMMANDS.items()}
OPCODES = {vector["name"]: vector["opcode"] for vector in VECTORS["requests"]}
TEST_TYPES = "horizontal_ramp vertical_ramp horizontal_lines diagonal_lines vertical_lines grid checkerboard colorbars"
TEST_TYPES = [*TEST_TYPES.split(), "multi_color_horizontal_ramp", "fixed_step_horizontal_ramp"]
# Where a command's values are not simply TI's arguments, they come from the picture settings.
SETTINGS = {
    "orientation": lambda long, short: {"flip_long_axis": long, "flip_short_axis": short},
    "curtain": lambda on, colour: {"curtain": COLOURS[colour] if on else "off"},
    "optics": lambda ratio, offset: {"throw_ratio": ratio, "lens_offset": offset},
    "angles": lambda pitch, yaw, roll: {"pitch_deg": pitch, "yaw_deg": yaw, "roll_deg": roll},
    "corners": lambda *xy: {"corners": list(zip(xy[::2], xy[1::2], strict=True))},
    "crop": lambda *crop: {"crop": crop},
}


def test_the_commands_that_we_lack_are_neither_picture_nor_flash():
    assert {name for name, opcode in OPCODES.items() if opcode not in NAMES} == {
        "read_system_type",
        "read_extended_software_version",
        "read_system_running_mode",
        "read_last_command_result",
    }


@pytest.mark.parametrize("checksums", [False, True])
@pytest.mark.parametrize("vector", [v for v in VECTORS["requests"] if v["opcode"] in NAMES], ids=lambda v: v["name"])
@virtual
async def test_request(vector, checksums):
    name, values = NAMES[vector["opcode"]], tuple(vector["args"].values())
    bus, leds = Registers(), {}
    if name == "led_enable" and any(values):
        leds = {colour: None for colour, on in vector["args"].items() if not on} | {"full_w": 1.0}
    driver = dlpc431(bus, chipset={"checksums": checksums}, leds=leds)
    await driver.identify()
    bus.transfers.clear()
    if vector["read"]:
        bus.values[int(vector["opcode"], 16)] = "00" * (vector.get("reply_length") or values[0])
        await driver.read(name, *values)  # it refuses a reply of another length than its own table's
    elif name == "led_enable":
        await driver.enable_leds(any(values))
    elif name == "led_codes":
        await driver.write_led_codes(values[:3])
    elif name == "sequencer_enable":
        await driver.set_parked(not values[0])
    elif name in SETTINGS:
        await driver.write(
            name, *picture.packed(name, picture.settings(PictureConfig(**SETTINGS[name](*values)))[name])
        )
    elif name == "test_pattern":
        colours = [value for key, value in vector["args"].items() if "color" in key]
        kind = 1 + TEST_TYPES.index(vector["name"].removeprefix("write_tpg_"))
        await driver.write(name, kind, *[*colours, 0, 0][:2], *[*values[len(colours) :], 0, 0, 0, 0][:4])
    else:
        await driver.write(name, *values[: 3 if name == "led_max_codes" else None])
    assert list(filter(None, bus.transfers)) == [vector["frame" if checksums else "frame_no_checksum"]]


@pytest.mark.parametrize(
    "vector", [v for v in VECTORS["replies"] if OPCODES[v["name"]] in NAMES], ids=lambda v: v["name"]
)
@virtual
async def test_reply(vector):
    opcode, fields = OPCODES[vector["name"]], vector["fields"]
    driver, values = dlpc431(Registers({int(opcode, 16): vector["payload"]})), tuple(fields.values())
    match NAMES[opcode]:
        case "mode":
            assert await driver.begin_update() == (fields["application"] != 1)
        case "system_status":
            healthy = fields["system_initialization_done"] and not fields["system_error"]
            assert (await driver.status()).faults == (set() if healthy else {Fault.CONTROLLER_ERROR})
        case "system_errors" | "pmic_status" as name:
            meanings = SYSTEM_ERRORS if name == "system_errors" else PMIC_BITS
            expected = {fault for fault, is_set in zip(meanings.values(), values, strict=True) if is_set}
            assert (await driver.status()).faults == expected
        case "dmd_temperature":
            assert (await driver.temperatures()).dmd_c == fields["raw_value"]
        case "led_codes":
            assert await driver.read_led_codes() == values[:3]
        case "dmd_training":
            assert await driver.read("dmd_training", 0, 0) == values
            assert await driver.link_problem(0) is None
        case name:
            assert await driver.read(name) == values


def test_checksums():
    ours = [packets.sums(bytes.fromhex(vector["data"]) * vector["repeat"]) for vector in VECTORS["checksums"]]
    assert ours == [(vector["sum"], vector["sum_of_sums"]) for vector in VECTORS["checksums"]] != []


def test_sources_have_the_numbers_of_ti():
    payloads = {vector["name"]: bytes.fromhex(vector["payload"]) for vector in VECTORS["requests"]}
    vbyone = PictureConfig(vbyone_bytes=4, vbyone_map="rgb_30", vbyone_low_rate=False, vbyone_lanes=8)
    assert bytes(picture.source(vbyone)[1]) == payloads["write_vbo_configuration"]
    for name, theirs in zip(TEST_PATTERNS[1:], TEST_TYPES, strict=False):
        _, (kind, *_) = picture.source(PictureConfig(source="test_pattern", test_pattern=name))
        assert kind == payloads[f"write_tpg_{theirs}"][0]
