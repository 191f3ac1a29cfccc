import errno
import fcntl
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from ecu.chips.board import ChipError
from ecu.config import Config
from ecu.linux import spi
from ecu.linux.board import open_board
from ecu.model.errors import InputError
from ecu.model.faults import Fault
from tests.linux.conftest import HOST_IRQ, PROJ_ON
from tests.support import cli, eventually, to_toml

IMPATIENT = {"io_timeout_s": 0.5}


@pytest.fixture
def board_with(settings, chip, bus):
    return lambda board=(), **changes: open_board(Config.model_validate(settings(board, **changes)))


async def test_either_half_of_a_transfer_may_be_empty(board_with, bus):
    with board_with() as board:
        assert await board.i2c.transfer(0x1B, b"\x01\x00", 100) == bytes(range(100))
        assert await board.i2c.transfer(0x1B, b"", 2) == b"\0\1"
        assert await board.i2c.transfer(0x4C, bytes(300)) == b""
    assert bus.transfers == [[(0x1B, b"\x01\x00"), (0x1B, 100)], [(0x1B, 2)], [(0x4C, bytes(300))]]


@pytest.mark.parametrize("error", [errno.ETIMEDOUT, errno.EREMOTEIO, errno.ENXIO])
async def test_each_adapters_word_for_a_nak_is_an_error_and_no_hang(board_with, bus, error):
    bus.error = error
    with board_with() as board, pytest.raises(ChipError, match="address 0x1B") as raised:
        await board.i2c.transfer(0x1B, b"\0")
    assert raised.value.fault is Fault.I2C_ERROR


async def test_proj_on_drops_while_i2c_and_the_inputs_hang(board_with, chip, bus):
    with board_with(IMPATIENT) as board:
        await board.pins.set_proj_on(True)
        bus.gate.shut()
        chip.reads.shut()
        for write in (b"first", b"stale"):
            with pytest.raises(ChipError) as raised:
                await board.i2c.transfer(0x1B, write)
            assert raised.value.fault is Fault.I2C_HUNG
        with pytest.raises(ChipError) as raised:
            await board.pins.read("host_irq")
        assert raised.value.fault is Fault.PIN_ERROR
        await board.pins.set_proj_on(False)
        assert not chip.levels[PROJ_ON]
        bus.gate.open()
        chip.reads.open()
    assert bus.transfers == [[(0x1B, b"first")]]


async def test_a_rise_that_was_stuck_is_followed_by_the_drop_that_timed_out_behind_it(board_with, chip):
    with board_with(IMPATIENT) as board:
        chip.writes.shut()
        for high in (True, False, True):
            with pytest.raises(ChipError, match=r"board\.proj_on"):
                await board.pins.set_proj_on(high)
        chip.writes.open()
        eventually(lambda: len(chip.edges) == 2)
        assert not chip.levels[PROJ_ON]


@pytest.mark.parametrize("inverted", [False, True])
async def test_proj_on_is_low_on_entry_and_for_50_ms_by_the_time_of_any_exit(board_with, chip, inverted):
    chip.levels[PROJ_ON] = chip.levels[HOST_IRQ] = not inverted
    lines = {"proj_on": PROJ_ON, "host_irq": HOST_IRQ}
    wiring = {key: {"chip": "/gpiochip", "line": line, "inverted": inverted} for key, line in lines.items()}
    with pytest.raises(ZeroDivisionError), board_with(wiring) as board:
        assert chip.levels[PROJ_ON] == inverted
        assert await board.pins.read("host_irq") is True
        await board.pins.set_proj_on(True)
        raise ZeroDivisionError
    assert [level != inverted for _, level, _ in chip.edges] == [False, True, False]
    assert time.monotonic() - chip.edges[-1][2] >= 0.05
    assert not chip.holders


async def test_a_pin_that_is_not_wired_says_so(board_with):
    with board_with() as board, pytest.raises(ChipError, match=r"board\.sys_rdy is not set"):
        await board.pins.read("sys_rdy")


@pytest.mark.parametrize(
    ("board", "changes", "message"),
    [
        ({"i2c": "/missing"}, {}, "board.i2c: /missing does not exist"),
        ({"i2c": "/"}, {}, "board.i2c: / is no I2C bus"),
        ({"spi": "/dev/null"}, {}, "board.spi: /dev/null is no SPI port"),
        ({"sys_rdy": {"chip": "/gpiochip", "line": 8}}, {}, "board.sys_rdy.line: /gpiochip has lines 0 to 7"),
        ({"sys_rdy": {"chip": "/gpiochip", "line": 7}}, {}, "board.sys_rdy: line 7 of /gpiochip is held by 'leds'"),
        ({}, {"sensor": {"route": "tmp411", "i2c": "/missing"}}, "sensor.i2c: /missing does not exist"),
        ({}, {"sensor": {"route": "hwmon", "input": "/missing"}}, "sensor.input: /missing does not exist"),
        ({}, {"fan": {"pwm": "/missing/*/pwm1", "tachometer": "/"}}, "fan.pwm: no file matches"),
    ],
)
def test_a_wrong_device_is_named_and_nothing_stays_open(board_with, chip, board, changes, message):
    chip.holders[7] = "leds"
    before = set(threading.enumerate()), len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    with pytest.raises(InputError) as raised, board_with(board, **changes):
        pass
    assert str(raised.value).startswith(message)
    assert chip.holders == {7: "leds"}
    assert set(threading.enumerate()) <= before[0]
    assert len(os.listdir("/proc/self/fd")) <= before[1]  # noqa: PTH208


def test_a_lack_of_permission_points_to_udev(board_with, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr("smbus2.SMBus.open", refuse)
    with pytest.raises(InputError, match=r"board\.i2c: no permission .* udev"), board_with():
        pass


def test_the_real_gpio_library_without_a_chip_ends_the_daemon_with_status_2(settings, tmp_path):
    path = tmp_path / "unit.toml"
    complete = {"chipset": {"dmd_id": 1}, "sensor": {"without_second_thermometer": True}}
    for chip, message in (("/missing", "does not exist"), ("/dev/null", "GPIO chip")):
        path.write_text(to_toml(settings({"proj_on": {"chip": chip, "line": 0}, "without_vehicle": True}, **complete)))
        done = cli("run", "--config", path)
        assert done.returncode == 2
        assert "error: board.proj_on.chip: " in done.stderr
        assert message in done.stderr


def test_under_the_service_a_device_may_come_late(board_with, chip, monkeypatch):
    chip.present = False
    monkeypatch.setenv("DLP_ECU_DEVICE_WAIT_S", "60")
    monkeypatch.setattr(time, "sleep", lambda _: setattr(chip, "present", True))
    with board_with():
        assert PROJ_ON in chip.holders


async def test_a_second_daemon_on_the_same_line_is_refused_and_disturbs_nothing(board_with, chip):
    with board_with() as board:
        await board.pins.set_proj_on(True)
        with pytest.raises(InputError, match="held by a running dlp-ecu"), board_with():
            pass
        assert chip.levels[PROJ_ON]


def test_a_second_daemon_at_the_same_address_is_refused_but_the_bus_may_be_shared(board_with, tmp_path):
    def other_process(address):
        program = f"""
import pathlib, smbus2, ecu.linux.i2c
smbus2.SMBus._get_funcs = lambda _: 1
with ecu.linux.i2c.open_i2c("board.i2c", pathlib.Path("i2c"), {address}, 1, bool): pass
"""
        return subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True).stderr

    with board_with():
        assert "another dlp-ecu is using address 0x1B" in other_process(0x1B)
        assert other_process(0x1A) == ""


def test_the_sensor_gets_a_bus_of_its_own_only_if_it_is_another(board_with, tmp_path):
    (tmp_path / "alias").symlink_to("i2c")
    (tmp_path / "other").touch()
    for name, shared in (("alias", True), ("other", False)):
        with board_with(sensor={"route": "tmp411", "i2c": tmp_path / name}) as board:
            assert (board.sensor_i2c is board.i2c) == shared


async def test_spi_is_set_to_mode_3_and_takes_its_size_from_the_driver(board_with, tmp_path, monkeypatch):
    requests = []
    monkeypatch.setattr(fcntl, "ioctl", lambda _, *request: requests.append(request))
    monkeypatch.setattr(spi, "_BUFFER_SIZE", tmp_path / "bufsiz")
    (tmp_path / "bufsiz").write_text("65536\n")
    (tmp_path / "spi").touch()
    with board_with({"spi": tmp_path / "spi", "spi_hz": 30_000_000}) as board:
        assert board.spi.max_write_bytes == 65536
        await board.spi.write(b"layer")
    assert (tmp_path / "spi").read_bytes() == b"layer"
    assert requests[1:] == [
        (0x40016B01, b"\3"),
        (0x40016B03, b"\x08"),
        (0x40046B04, (30_000_000).to_bytes(4, sys.byteorder)),
    ]
    with board_with({"spi": Path("/dev/full")}) as board, pytest.raises(ChipError, match=r"board\.spi"):
        await board.spi.write(b"layer")


@pytest.mark.parametrize(("crit_c", "doubt"), [(85, "would trip in normal use"), (21, "is 21 °C"), (105, None)])
def test_a_trip_point_that_the_kernel_left_as_it_was_is_reported(board_with, tmp_path, caplog, crit_c, doubt):
    (tmp_path / "temp2_input").write_text("25000\n")
    (tmp_path / "temp2_crit").write_text(f"{crit_c}000\n")
    with board_with(sensor={"route": "hwmon", "input": tmp_path / "temp2_input"}) as board:
        assert [doubt in each and each in caplog.text for each in board.doubts] == [True] * bool(doubt)


def test_a_trip_point_above_the_rating_is_refused_unless_it_guards_nothing(board_with, tmp_path):
    (tmp_path / "temp2_input").write_text("25000\n")
    (tmp_path / "temp2_crit").write_text("127000\n")
    sensor = {"route": "hwmon", "input": tmp_path / "temp2_input"}
    with pytest.raises(InputError, match="would not trip"), board_with(sensor=sensor):
        pass
    with board_with(sensor=sensor | {"therm_wired": False}) as board:
        assert not board.doubts


async def test_a_read_that_the_adapter_left_undone_is_no_reply(board_with, bus):
    bus.undone = 1
    with board_with() as board, pytest.raises(ChipError, match="1 of 2 messages"):
        await board.i2c.transfer(0x1B, b"\0", 2)


@pytest.mark.parametrize("address", [0x1A, 0x4C])
def test_an_address_that_a_kernel_driver_owns_is_refused(board_with, bus, tmp_path, address):
    bus.kernel_owns = address
    (tmp_path / "commands.toml").write_text("address = 0x1A\n")
    changes = {"chipset": {"command_file": tmp_path / "commands.toml"}, "sensor": {"route": "tmp411"}}
    with pytest.raises(InputError, match=f"kernel driver is using address 0x{address:X}"), board_with(**changes):
        pass
