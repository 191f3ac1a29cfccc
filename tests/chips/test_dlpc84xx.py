import asyncio
import re
from contextlib import nullcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecu.chips import controller_factory
from ecu.chips.board import Board, ChipError
from ecu.chips.dlpc84xx import packets
from ecu.chips.dlpc84xx.commands import COMMANDS, load_corrections
from ecu.chips.table import Rejected
from ecu.config.reference import reference_config
from ecu.model.errors import InputError
from ecu.model.faults import Fault
from ecu.model.values import Identity, State
from tests.chips.wire import Registers, Script, dlpc431
from tests.simulated import bench
from tests.support import ROOT, virtual

SYSTEM_ERRORS = {  # by byte and bit
    (0, 0): Fault.WRONG_CHIP,  # the DMD does not match the project
    (0, 1): Fault.DMD_LINK,  # initialisation
    (0, 2): Fault.DMD_LINK,  # low speed
    (0, 3): Fault.DMD_LINK,  # high speed
    (0, 4): Fault.DMD_TRAINING,
    (0, 5): Fault.DMD_PARK,  # power-down
    (0, 6): Fault.DMD_LINK,  # preconditioning
    (0, 7): Fault.DMD_PARK,
    (1, 0): Fault.WRONG_CHIP,  # product configuration
    (1, 1): Fault.CONTROLLER_ERROR,  # initialisation
    (1, 2): Fault.SEQUENCER,
    (1, 3): Fault.SEQUENCER,  # selection
    (1, 4): Fault.CONTROLLER_HOT,
    (1, 5): Fault.SEQUENCER,  # stall
    (1, 6): Fault.CONTROLLER_ERROR,  # display start
    (2, 0): Fault.CONTROLLER_ERROR,  # EEPROM
    (2, 1): Fault.PMIC_LINK,
    (2, 2): Fault.LED_FAULT,
    (2, 3): Fault.SEQUENCER,  # duty-cycle update
    (2, 4): Fault.CONTROLLER_ERROR,  # GPIO conflict
    **{(3, bit): Fault.CONTROLLER_PORT for bit in range(6)},
}
PMIC_BITS = {
    0: Fault.PMIC_WARM,
    1: Fault.PMIC_HOT,
    2: Fault.PMIC_SUPPLY_LOW,
    3: Fault.PMIC_UNDERVOLTAGE,
    4: Fault.PMIC_DMD_RAIL,
    5: Fault.PMIC_PROJ_ON,
    6: Fault.PMIC_ILLUMINATION,
    7: Fault.PMIC_SUPPLY,
}
PAGE = ROOT / "docs/dlpc431.md"


@virtual
async def test_the_first_request_has_no_checksum_because_a_boot_rom_would_not_answer():
    bus = Registers()
    driver = dlpc431(bus, chipset={"checksums": True})
    assert await driver.identify() == Identity(0x431, 0x3944, "2.3.1", "1.0.7", 0xE3)
    await driver.write("erase_sector", 0x20000)
    assert (bus.transfers[0], bus.transfers[-2]) == ("D1 00 00 00", "71 23 04 00 00 00 02 00 99")
    assert bus.addresses == {0x1B}


@pytest.mark.parametrize("mode", ["00", "02", "1A"])
@virtual
async def test_boot_code_is_missing_firmware(mode):
    with pytest.raises(ChipError) as caught:
        await dlpc431(Registers({0x00: mode})).identify()
    assert caught.value.fault is Fault.NO_FIRMWARE


@pytest.mark.parametrize("reply", ["11 04 00 C2 25 38 00", "31 04 00 C2 25 38 00 5A"])
@virtual
async def test_a_reply_is_taken_whatever_its_checksum(reply):
    assert await dlpc431(Script(reply)).read("flash_id") == (0xC2, 0x25, 0x38)


@virtual
async def test_a_busy_reply_is_read_again_without_a_new_request():
    bus = Script("80", "D1 01 00 06", "FF", "11 01 00 05")
    assert await dlpc431(bus).read("led_enable") == (5,)
    assert bus.transfers == ["D1 D0 00 00", "", "", ""]


@virtual
async def test_a_controller_that_stays_busy_has_hung():
    with pytest.raises(ChipError, match="stays busy with led_enable") as caught:
        await dlpc431(Script("80"), board={"io_timeout_s": 0.05}).enable_leds(False)
    assert caught.value.fault is Fault.I2C_HUNG
    assert asyncio.get_running_loop().time() == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    ("code", "cause"), [(1, "bad destination"), (6, "wrong checksum"), (12, "buffer full"), (99, "error 99")]
)
@virtual
async def test_an_error_reply_to_a_read_or_a_write_names_its_cause(code, cause):
    driver = dlpc431(Script(f"51 01 00 {code:02X}"))
    for exchange in (driver.read("led_enable"), driver.read("led_codes"), driver.enable_leds(True)):
        await asyncio.sleep(driver.quiet_s)
        with pytest.raises(Rejected, match=f"rejected led_.*: {cause}") as caught:
            await exchange
        assert caught.value.code == code


@pytest.mark.parametrize(
    "reply", ["00 00 00 00 00", "12 02 00 37 00", "01 37 00", "11 01 00 37", "11 03 00 37 00 00", "51 02 00 37 00"]
)
@virtual
async def test_a_malformed_reply_is_no_temperature(reply):
    with pytest.raises(ChipError, match="malformed reply to dmd_temperature") as caught:
        await dlpc431(Script(reply)).temperatures()
    assert caught.value.fault is Fault.I2C_ERROR


@given(st.sampled_from([b"", b"\x11", b"\x51", b"\x11\x02\0"]), st.binary(max_size=6))
def test_any_reply_gives_its_data_or_a_chip_error(start, rest):
    reply = start + rest
    try:
        data = packets.reply_data("test", reply, 1, 2)
    except ChipError:
        assert len(reply) < 5 or reply[:3] != b"\x11\x02\0"
    else:
        assert (data, len(data), reply[1:3], reply[0] & 0x57) == (reply[3:5], 2, b"\x02\0", 0x11)


@virtual
async def test_temperatures_are_signed_scaled_and_from_the_right_channel():
    bus = Registers({0x9C: {b"\x01": "6B FE", b"\0": "FA 00"}.get})
    found = await dlpc431(bus, sensor={"c_per_count": 0.1}).temperatures()
    assert (found.dmd_c, found.local_c) == pytest.approx((-40.5, 25.0))
    with pytest.raises(ChipError) as caught:
        await dlpc431(Registers({0x9C: 10})).temperatures()
    assert caught.value.fault is Fault.TEMPERATURE_STALE


@pytest.mark.parametrize("bit", range(32))
@virtual
async def test_each_system_error_bit_is_a_fault_even_one_without_a_name(bit):
    status = await dlpc431(Registers({0x46: "03 00 00", 0x45: (1 << bit).to_bytes(4, "little").hex()})).status()
    assert (status.faults, status.error_bits) == ({SYSTEM_ERRORS.get(divmod(bit, 8), Fault.CONTROLLER_ERROR)}, 1 << bit)


@pytest.mark.parametrize("bit", range(24))
@virtual
async def test_of_the_system_status_only_a_missing_start_or_an_error_is_a_fault(bit):
    bits = 1 ^ 1 << bit
    status = await dlpc431(Registers({0x46: bits.to_bytes(3, "little").hex()})).status()
    assert (status.faults, status.status_bits) == ({Fault.CONTROLLER_ERROR} if bit < 2 else set(), bits)


@pytest.mark.parametrize("pmic", ["dlpa3085", "dlpa3082"])
@pytest.mark.parametrize("bit", range(8))
@virtual
async def test_each_pmic_bit_is_its_fault_but_a_dlpa3082_drives_no_leds(pmic, bit):
    status = await dlpc431(Registers({0x4E: f"{1 << bit:02X}"}), chipset={"pmic": pmic}).status()
    assert (status.faults, status.pmic_bits) == (
        set() if (pmic, bit) == ("dlpa3082", 6) else {PMIC_BITS[bit]},
        1 << bit,
    )


@virtual
async def test_firmware_without_the_pmic_status_is_asked_once_but_a_failure_is_not_excused():
    bus = Registers({0x4E: 2})
    driver = dlpc431(bus)
    assert [(await driver.status()).pmic_bits for _ in range(2)] == [None, None]
    assert bus.transfers.count("D1 4E 00 00") == 1
    with pytest.raises(Rejected, match="execution failed"):
        await dlpc431(Registers({0x4E: 10})).status()


@pytest.mark.parametrize(("reply", "locked"), [("00 02", True), ("00 01", False), ("00 00", False), ("02 01", None)])
@virtual
async def test_only_external_video_can_be_locked(reply, locked):
    assert (await dlpc431(Registers({0xB1: reply})).status()).video_locked is locked


@virtual
async def test_taking_control_puts_the_leds_out_first_and_ends_both_algorithms():
    bus = Registers({0xD6: "0A00 0B00 0C00" + "00" * 6, 0xD5: "2003 8403 E803" + "FF" * 6})
    red = reference_config().leds.red.model_dump() | {"max_code": 600}
    assert await dlpc431(bus, leds={"red": red}, chipset={"accept_eeprom_writes": True}).take_control() == (
        (10, 11, 12),
        (600, 900, 1000),
    )
    assert [sent[:29] for sent in bus.transfers if sent.startswith("51")] == [
        "51 D0 01 00 00",
        "51 D2 01 00 00",
        "51 74 01 00 00",
        "51 D5 0C 00 58 02 84 03 E8 03",
        "51 D1 0C 00 0A 00 0B 00 0C 00",
    ]


@pytest.mark.parametrize(
    ("storage", "mode", "switched"), [("00", "00", True), ("00", "01", False), ("01", "00", False)]
)
@virtual
async def test_a_controller_that_commits_each_write_to_its_eeprom_is_told_to_wait(storage, mode, switched):
    bus = Registers({0x9B: "FF" * 8 + storage + "FF", 0x92: mode, 0xD6: "00" * 12, 0xD5: "00" * 12})
    await dlpc431(bus).take_control()
    assert ("51 92 01 00 01" in bus.transfers) == switched


@pytest.mark.parametrize(("reply", "silent"), [("00", True), ("51 01 00 06", True), ("51 01 00 0A", False)])
@virtual
async def test_nothing_is_sent_for_750_ms_after_a_reply_that_shows_a_broken_packet(reply, silent):
    bus = Script(reply, "11 00 00")
    driver = dlpc431(bus)
    with pytest.raises(ChipError):
        await driver.enable_leds(False)
    await asyncio.sleep(0.75)
    with pytest.raises(ChipError, match="was not sent") if silent else nullcontext():
        await driver.enable_leds(False)
    await asyncio.sleep(0.1)
    await driver.enable_leds(False)
    assert len(bus.transfers) == 3 - silent


@virtual
async def test_the_error_history_ends_at_its_count():
    history = "04" + "F38E" + "A648" + "4726" + "0300" + "FFFF" * 120
    assert await dlpc431(Registers({0x06: history})).error_history() == [
        (3827, "initialisation"),
        (2214, "operational"),
        (1607, "command"),
        (3, "unknown"),
    ]


@pytest.mark.parametrize(
    ("active", "code", "problem"),
    [
        ("01 01", "E8 0E", "bus 3 pair 7 failed its training with error 3816"),
        ("01 01", "00 00", "bus 3 pair 7 failed its training with error 0"),
        ("01 00", "00 00", None),
        ("00 01", "00 00", None),
    ],
)
@virtual
async def test_training_is_judged_on_each_pair_in_use_and_code_zero_is_a_failure(active, code, problem):
    def training(query):
        return f"{active} {'00' * 12} {code}" if query == b"\x03\x07" else f"01 01 {'00' * 12} 01 00"

    assert await dlpc431(Registers({0x43: training})).link_problem(3) == problem


@pytest.fixture
def command_file(tmp_path):
    """The example of the manual."""
    path = tmp_path / "commands.toml"
    path.write_text(re.search("```toml\n(address.*?)```", PAGE.read_text(), re.DOTALL)[1])
    return path


@virtual
async def test_the_command_file_changes_address_header_opcodes_and_scales(command_file):
    bus = Registers({0x9D: "40 03", 0xD3: "9001 2003 B004" + "00" * 6})
    config = reference_config(chipset={"command_file": command_file})
    driver = controller_factory(config, Board(bus, bus, bus))()
    await driver.write_led_codes((100, 200, 300))
    assert bus.transfers == ["54 D3 0C 00 90 01 20 03 B0 04 00 00 00 00 00 00"]
    assert (await driver.read_led_codes(), (await driver.temperatures()).dmd_c) == ((100, 200, 300), 52)
    assert (bus.addresses, driver.ready_level) == ({0x1A}, False)
    await dlpc431(bus, load_corrections(command_file), chipset={"address": 0x1D}).enable_leds(False)
    assert 0x1D in bus.addresses


@virtual
async def test_a_chip_with_other_opcodes_stays_dark_until_the_file_corrects_them(tmp_path):
    (tmp_path / "swapped.toml").write_text("[opcodes]\nled_enable = 0xD1\nled_codes = 0xD0\n")
    for command_file, outcome in ((None, State.FAULT), (tmp_path / "swapped.toml", State.LIT)):
        async with bench("dlpc431", power=False, chipset={"command_file": command_file}) as b:
            for table in (b.chip.reads, b.chip.writes):
                table[0xD0], table[0xD1] = table[0xD1], table[0xD0]
            b.ask(power=True)
            assert (await b.until(lambda now: now.state in (State.FAULT, State.LIT))).state is outcome
            await asyncio.sleep(1)
            assert (b.plant.light_j > 0) == (outcome is State.LIT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[opcodes]\nled_enabel = 0xD3", "no command is called led_enabel; did you mean led_enable?"),
        ("[opcodes]\nled_enable = 0x28", "led_enable and erase_all would share opcode 0x28"),
        ("[opcodes]\nled_enable = 0x100", ":2: opcodes.led_enable: must be at most 255"),
        ("adress = 0x1A", ":1: adress: unknown key; did you mean address?"),
        ("[scales]\nc_per_count = 0", ":2: scales.c_per_count: must be above 0"),
    ],
)
def test_a_mistake_in_the_command_file_is_named(tmp_path, text, message):
    (tmp_path / "commands.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        load_corrections(tmp_path / "commands.toml")


def test_the_manual_lists_every_command_with_its_opcode():
    listed = re.findall(r"`(\w+)` ([0-9A-F]{2})\b", PAGE.read_text().partition("## Commands")[2])
    assert sorted(listed) == sorted((name, f"{command.opcode:02X}") for name, command in COMMANDS.items())
