import asyncio
import json
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from ecu.chips.board import ChipError
from ecu.chips.dlpc84xx.driver import Dlpc84xx
from ecu.config.parts import PARTS
from ecu.config.reference import reference_config, reference_settings
from ecu.sim.assumptions import Assumptions
from ecu.sim.board import SimBoard
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Change, Scenario
from ecu.sim.virtual_time import run_virtual
from ecu.tools.bringup.probe import Probe
from tests.support import to_toml

DLPC34XX_READS = {
    0x06,
    0x17,
    0x1B,
    0x15,
    0x2F,
    0x23,
    0x51,
    0x53,
    0x55,
    0x5D,
    0x81,
    0x89,
    0x9F,
    0xA9,
    *range(0xD0, 0xDA),
}


def probe(controller="dlpc431", fault=None, plant=None, prepare=None, stop_s=None, ambient_c=None, **changes):
    """Whatever goes wrong, the board must end unpowered, never lit, and with no rule broken."""

    async def main():
        config = reference_config(controller, **changes)
        board = SimBoard(config, Scenario(duration_s=1, plant=PlantSpec(**plant or {})))
        board.apply(Change(fault=fault))
        if prepare:
            prepare(board)
        stop = asyncio.Event()
        if stop_s is not None:
            asyncio.get_running_loop().call_later(stop_s, stop.set)
        report = await Probe(config, board.board(), ambient_c).run(stop)
        board.remove_power()
        assert (board.plant.powered, board.violations) == (False, {})
        return report

    return run_virtual(main())


def having(report, result):
    return {check.name: check.detail for check in report.checks if check.result == result}


@pytest.mark.parametrize("controller", PARTS)
def test_a_healthy_board_passes_on_reads_alone(controller):
    report = probe(controller)
    assert not having(report, "fail") and not having(report, "warn")
    assert {"boot", "controller_id", "status", "dark", "temperature", "power down"} <= having(report, "pass").keys()
    assert 0.2 < report.boot_s < 1 and report.identity["firmware_version"]
    first_bytes = {bytes.fromhex(entry["sent"])[0] for entry in report.log if entry.get("sent")}
    assert first_bytes == {0xD1, 0xF1} if controller == "dlpc431" else first_bytes <= DLPC34XX_READS


@pytest.mark.parametrize("controller, address", [("dlpc431", 0x1A), ("dlpc3479", 0x1D)])
def test_a_wrong_address_is_found_without_sending_to_it(controller, address):
    report = probe(controller, prepare=lambda board: setattr(board.controller, "address", address))
    assert having(report, "fail")["address"].endswith(f"chipset.address = 0x{address:X}")
    assert [entry["sent"] for entry in report.log if entry.get("address") == f"0x{address:X}"] == [""]


def test_wrong_opcodes_are_named_and_a_command_file_corrects_them(tmp_path):
    def move_opcodes(board):
        reads = board.controller.reads
        reads[0xD7], reads[0xD5] = reads.pop(0xD1), lambda _: b"\xff" * 12
        del reads[0x4E]

    report = probe(prepare=move_opcodes)
    failed = having(report, "fail")
    assert failed.keys() == {"read 0xD1 led_codes", "read 0xD5 led_max_codes"}
    assert "unknown command" in failed["read 0xD1 led_codes"] and "over 1023" in failed["read 0xD5 led_max_codes"]
    assert having(report, "warn").keys() == {"read 0x4E pmic_status"}
    assert {"sent": "d1 d1 00 00", "received": "51 01 00 02" + " 00" * 11}.items() <= next(
        entry.items() for entry in report.log if entry.get("sent") == "d1 d1 00 00"
    )
    (tmp_path / "commands.toml").write_text("[opcodes]\nled_codes = 0xD7\n")
    corrected = probe(prepare=move_opcodes, chipset={"command_file": tmp_path / "commands.toml"})
    assert "read 0xD7 led_codes" in having(corrected, "pass")


def test_a_dlpc34xx_that_lacks_a_command_is_caught_by_its_status_register():
    def garble_led_codes(board):
        transfer = board.controller.transfer
        board.violate = lambda rule: None  # the opcode that the chip lacks is this test's doing
        board.controller.transfer = lambda write, count: transfer(b"\xfe" if write == b"\x55" else write, count)

    assert having(probe("dlpc3470", prepare=garble_led_codes), "fail").keys() == {"read 0x55 led_codes"}


@pytest.mark.parametrize("true_step_k, configured", [(0.1, 1.0), (1.0, 0.1), (0.0625, 0.5)])
def test_a_wrong_scale_fails_and_the_right_one_is_offered(true_step_k, configured):
    failed = having(probe(plant={"sensor_step_k": true_step_k}, sensor={"c_per_count": configured}), "fail")
    assert failed.keys() == {"temperature", "scale"} and f"{true_step_k:g}" in failed["scale"].split()


def test_a_climate_chamber_needs_the_ambient_temperature():
    assert "--ambient-c" in having(probe(plant={"start_c": 85}), "fail")["temperature"]
    assert "scale" in having(probe(plant={"start_c": 85}, ambient_c=85), "pass")
    assert "scale" in having(probe(plant={"start_c": 2}, ambient_c=2), "fail")


@pytest.mark.parametrize("route", [{"route": "tmp411"}, {"route": "hwmon", "input": "temp2_input"}])
def test_sensors_apart_from_the_controller(route):
    report = probe(sensor=route, plant={"start_c": 30, "sensor_noise_k": 0})
    assert having(report, "pass")["temperature"].startswith("30.0 °C, and 35.0 °C")
    assert all(len(entry["sent"]) == 2 for entry in report.log if entry.get("address") == "0x4C")
    assert "open-circuit" in having(probe(sensor=route, fault="diode-open"), "fail")["temperature"]


@pytest.mark.parametrize("controller", ["dlpc431", "dlpc3439"])
@pytest.mark.parametrize(
    "fault, failed",
    [
        ("no-boot", "boot"),
        ("i2c-nak", "address"),
        ("i2c-hang", "address"),
        ("dmd-link", "status"),
        ("diode-open", "temperature"),
        ("diode-short", "temperature"),
    ],
)
def test_a_fault_fails_the_check_that_names_it(controller, fault, failed):
    assert failed in having(probe(controller, fault), "fail")


def test_an_inverted_host_irq_is_suggested_and_the_bus_left_alone(tmp_path):
    (tmp_path / "commands.toml").write_text("host_irq_ready_high = false\n")
    report = probe(chipset={"command_file": tmp_path / "commands.toml"})
    assert "inverted" in having(report, "fail")["boot"] and not any("address" in entry for entry in report.log)


def test_other_ids_than_the_configs_fail():
    assert having(probe(chipset={"dmd_id": 7}), "fail").keys() == {"dmd_id"}


@pytest.mark.parametrize("fault", [None, "no-boot"])
@pytest.mark.parametrize("stop_s", [0, 0.1, 0.2, 0.21, 0.45])
def test_a_stop_at_any_moment_keeps_the_pin_rules(stop_s, fault):
    assert having(probe(stop_s=stop_s, fault=fault), "fail") == {"probe": "interrupted"}


def test_a_dead_input_pin_still_ends_in_a_park():
    def break_the_pin(board):
        read = board.read

        async def fails_once_powered(pin):
            if board.plant.powered:
                raise ChipError("board.host_irq: no such device")
            return await read(pin)

        board.read = fails_once_powered

    assert "board.host_irq" in having(probe(prepare=break_the_pin), "fail")["probe"]


def test_the_command_opens_a_real_board_and_saves_its_report(run, monkeypatch):
    @contextmanager
    def open_board(config, probing):
        yield SimBoard(config).board()

    monkeypatch.setattr("ecu.linux.board.open_board", open_board)
    run("init", "unit.toml")
    Path("unit.toml").write_text(Path("unit.toml").read_text().replace("  # EXAMPLE", "  #", 3))
    done = run("probe", "--config", "unit.toml", "--unfinished", "--log", "--out", "probe.json")
    assert done.status == 0 and "0x1B > d1 00 00 00  < 11 01 00 01" in done.out
    saved = json.loads(Path("probe.json").read_text())
    assert (
        saved["board"] == "linux" and "controller_id = 0x431" in saved["config"] and done.out.endswith(saved["config"])
    )
    assert run("probe", "--config", "unit.toml", "--out", "probe.json").status == 2


def test_ctrl_c_during_the_boot_waits_for_it_and_drops_the_pin(tmp_path):
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings()))
    interrupt_at_the_rise = (
        "import signal; from ecu.cli import main; from ecu.sim.board import SimBoard; boot = SimBoard._boot;"
        f"SimBoard._boot = lambda *args: (boot(*args), signal.raise_signal({int(signal.SIGINT)})); main()"
    )
    command = [sys.executable, "-c", interrupt_at_the_rise, "probe", "--config", tmp_path / "unit.toml", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    report = json.loads(done.stdout)
    assert (done.returncode, done.stderr, report["checks"][0]["detail"]) == (1, "", "interrupted")
    pins = [(entry["pin"], entry["high"]) for entry in report["log"] if "pin" in entry]
    assert pins[-2:] == [("host_irq", True), ("proj_on", False)]


def test_the_settings_that_it_prints_leave_it_nothing_more_to_say():
    def awkward(board):
        board.adapter_bytes, board.assume = 61, Assumptions(boot_s=4.5, command_s=0.001)

    board = {"plant": {"sensor_step_k": 0.5}, "prepare": awkward, "ambient_c": 25}
    found = tomllib.loads(probe(**board).config)
    assert found == {
        "chipset": {"boot_timeout_s": 10, "controller_id": 0x431, "dmd_id": 0x3944},
        "sensor": {"c_per_count": 0.5},
        "board": {"i2c_max_bytes": 36},
    }
    again = probe(**board, **found)
    assert (again.config, having(again, "warn"), having(again, "fail")) == ("", {}, {})
    assert "wait for HOST_IRQ" in having(again, "pass")["replies"]


def test_checksums_that_the_chip_ignores_are_to_be_turned_off():
    def deaf(board):
        booted = board.controller.booted
        board.controller.booted = lambda: (booted(), setattr(board.controller.port, "takes_checksums", False))

    assert "checksums" in having(probe(prepare=deaf, chipset={"checksums": False}), "warn")
    report = probe(prepare=deaf)
    assert having(report, "fail").keys() == {"identity", "checksums"} and "checksums = false" in report.config


@pytest.mark.parametrize(
    ("assumed", "name", "words"),
    [
        ({"stores_settings": True}, "eeprom", "stored as they change"),
        ({"stores_settings": False}, "eeprom", "only on command"),
        ({"has_pmic_status": False}, "read 0x4E pmic_status", "unknown command"),
        ({"has_pmic_status": False, "deaf_after_refusal": True}, "read 0x06 error_history", "malformed reply"),
        ({"extended_range": False}, "temperature", "stops at 0 °C"),
        ({"extended_range": True}, "temperature", "-30.0 °C"),
        ({}, "duty cycles", "81%"),
    ],
)
def test_reads_settle_what_the_simulator_has_to_assume(assumed, name, words):
    cold = {"plant": {"start_c": -30, "sensor_noise_k": 0}, "ambient_c": -30}
    report = probe(prepare=lambda board: setattr(board, "assume", Assumptions(**assumed)), **cold)
    assert words in next(check.detail for check in report.checks if check.name == name)


def test_a_tmp411_that_the_boot_reconfigures_is_shared():
    def share(board):
        board.controller.booted = lambda: board.sensor.registers.update({0x04: 5})

    assert "[sensor]\nshared = true" in probe(prepare=share, sensor={"route": "tmp411"}).config
    assert "shared" not in probe(sensor={"route": "tmp411"}).config


def test_the_other_thermometers_are_checked():
    wired = {"sensor": {"ambient_input": "temp1_input"}, "led_sensor": {"route": "controller", "c_per_count": 0.1}}
    wired["leds"] = {"max_c": 95}
    assert {"second thermometer", "LED thermistor"} <= having(probe(**wired), "pass").keys()
    assert having(probe(fault="led-thermistor-open", **wired), "fail").keys() == {"LED thermistor"}
    wired["led_sensor"]["c_per_count"] = 1
    assert having(probe(**wired), "fail").keys() == {"LED thermistor"}


def test_a_host_irq_that_never_moves_and_a_wrong_trip_point_fail():
    def prepare(board):
        read, wired = board.read, replace(board.board(), doubts=("THERM is over the rating",))

        async def always_ready(pin):
            return await read(pin) or pin == "host_irq"

        board.read, board.board = always_ready, lambda: wired

    failed = having(probe(prepare=prepare), "fail")
    assert "all along" in failed["boot"] and failed["trip point"] == "THERM is over the rating"


def test_firmware_that_lights_the_leds_by_itself_fails(monkeypatch):
    status = Dlpc84xx.status

    async def lit(driver):
        return (await status(driver))._replace(leds_on=True)

    monkeypatch.setattr(Dlpc84xx, "status", lit)
    assert having(probe(), "fail").keys() == {"dark"}
