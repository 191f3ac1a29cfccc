import gzip
import json

import can
import pytest

from ecu.config.reference import reference_config, reference_settings
from ecu.links.frames import Frame
from ecu.model.errors import InputError
from ecu.tools.replay.logs import Log
from ecu.tools.replay.report import check_log
from tests.links.can.support import own_file
from tests.links.can.test_makers_files import BOTH, HIGH, OFF, RUN, power
from tests.support import cli, to_toml

DRIVE = [RUN] * 40 + [HIGH] * 15 + [RUN[:12]] + [RUN] * 20 + [OFF] * 5


def record(path, channel=0):
    """With python-can's own writers. Another unit's frame follows ours by ten seconds."""
    with can.Logger(path, max_container_size=200) as write:
        for turn, data in enumerate(DRIVE):
            frame = {"arbitration_id": 0x2A0, "data": bytes.fromhex(data), "is_extended_id": False}
            write(can.Message(1.7e9 + turn / 10, channel=channel, **frame))
        write(can.Message(1.7e9 + 9, is_error_frame=True, channel=channel))
        write(can.Message(1.7e9 + 18, 0x18FF0001, data=bytes(12), is_fd=True, channel=channel))
    return path


@pytest.fixture
def settings(tmp_path):
    return {
        "can": own_file(tmp_path, power(), BOTH, sleep_after_s=3, unused_frames=["request"]),
        "startup": {"power": True},
    }


@pytest.mark.parametrize("name", ["drive.log", "drive.asc", "drive.blf", "drive.log.gz"])
def test_a_drive_is_replayed(tmp_path, settings, name):
    report = check_log(record(tmp_path / name).rename(tmp_path / "drive"), reference_config(**settings), None)
    assert (report["frames"], report["skipped"]) == (82, {"error frames": 1})
    assert report["duration_s"] == pytest.approx(18, abs=0.001)
    ignition, supply = report["signals"]
    assert (ignition["labels"], supply["lowest"], supply["highest"]) == ({"run": 75, "off": 5}, 13, 19)
    assert [(each["what"], each["reason"], each["count"]) for each in report["discards"]] == [("Power", "short", 1)]
    when_s = {event["what"]: event["time_s"] for event in report["events"]}
    expected_s = {
        "power is forbidden: supply high": 4,
        "sets U3003-17: Vehicle supply too high": 5,
        "passes U3003-17: Vehicle supply too high": 5.6,
        "ignition is off": 7.6,
        "falls silent, so that the bus can sleep": 10.7,
    }
    assert {what: when_s[what] for what in expected_s} == pytest.approx(expected_s, abs=0.25)
    assert "state lit" in when_s and (report["state"], report["codes"]) == ("off", ["U3003-17"])


def test_the_command_touches_no_hardware_and_no_state(tmp_path, settings):
    pins = {name: {"chip": "/dev/absent", "line": line} for line, name in enumerate(["proj_on", "host_irq"])}
    board = {"kind": "linux", "i2c": "/dev/absent"} | pins
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(board=board, state_dir="state", **settings)))
    command = ("check", "can", record(tmp_path / "drive.log"), "--config", tmp_path / "unit.toml")
    shown = cli(*command)
    assert (shown.returncode, shown.stderr) == (1, "") and not (tmp_path / "state").exists()
    for words in ("13 to 19, last 13", "state lit", "2A0#000000000068  short: the frame is shorter"):
        assert words in shown.stdout
    as_json = cli(*command, "--json")
    assert as_json.returncode == 1 and json.loads(as_json.stdout)["inhibit"] == "Power missing"
    absent = cli("check", "can", tmp_path / "absent", *command[3:])
    assert absent.returncode == 2 and "absent: no such file" in absent.stderr


def steady(frame, seconds=6, start_s=0):
    return "".join(f"({start_s + turn / 10:.1f}) can0 {frame}\n" for turn in range(10 * seconds))


@pytest.mark.parametrize(("frame", "status", "verdict"), [(f"2A0#{RUN}", 0, "Passed"), ("123#00", 3, "Not shown")])
def test_only_a_log_that_shows_every_signal_exits_with_0(tmp_path, settings, frame, status, verdict):
    (tmp_path / "unit.toml").write_text(to_toml(reference_settings(**settings)))
    (tmp_path / "drive.log").write_text(steady(frame))
    shown = cli("check", "can", tmp_path / "drive.log", "--config", tmp_path / "unit.toml")
    assert shown.returncode == status and shown.stdout.splitlines()[-1].startswith(verdict)


@pytest.mark.parametrize(
    ("text", "can", "result", "codes"),
    [
        (steady("123#00"), {"sleep_after_s": "never"}, "not shown", ["U0140-87"]),
        (steady(f"2A0#{RUN}") + steady("123#00", 3, 6), {"sleep_after_s": "never"}, "fail", ["U0140-87"]),
        (steady(f"2A0#{HIGH}"), {}, "fail", ["U3003-17"]),
        (steady(f"2A0#{RUN}") + "(6.0) can0 2A0#00\n", {}, "fail", []),
        ("(0.0) can0 2A0#000000000768FFFF\n" + steady(f"2A0#{RUN}"), {}, "pass", []),
        (steady(f"2A0#{RUN}"), {"signals": {"supply_v": "Batt"}}, "not shown", []),
    ],
    ids=["never came", "stopped", "a code", "a bad frame", "not available at first", "a config that is refused"],
)
def test_the_result(tmp_path, settings, text, can, result, codes):
    (tmp_path / "drive.log").write_text(text)
    report = check_log(tmp_path / "drive.log", reference_config(**settings | {"can": settings["can"] | can}), None)
    assert (report["result"], report["codes"]) == (result, codes)


def test_doubts_about_the_bus(tmp_path, settings):
    path, config = tmp_path / "drive.log", reference_config(**settings)
    path.write_text(f"(0.0) can0 2A0#{RUN}\n(0.1) can1 2A0#{OFF}\n(0.2) can0 510#00\n(0.3) can2 000002A0#{RUN}\n")
    warnings = "\n".join(check_log(path, config, None)["warnings"])
    assert "channels can0 and can1" in warnings and "1 frames have the ID 0x510" in warnings
    assert check_log(path, config, "can1")["inhibit"] == "ignition off"
    assert "Power (0x2A0) never appears in the log; it has 0x000002A0" in check_log(path, config, "can2")["warnings"][0]
    with pytest.raises(InputError, match="only can0, can1, can2"):
        check_log(path, config, "can3")


ASC = "date Mon Mar 2 10:00:00 am 2026\nbase {}\nBegin Triggerblock\n"


@pytest.mark.parametrize(
    "data",
    [
        b"(5.0) can0 123#11 R\r\n\r\n# a note\r\n(5.1) can0 123#R\r\n(5.5) can0 00000456##1AABB",
        b" (000.000000)  can0  123   [1]  11   '.'\n (000.500000)  can0  RX B -  00000456  [02]  AA BB\n",
        b" (2026-03-02 10:00:59.750000)  can0 123 [1] 11\n (2026-03-02 10:01:00.250000)  can0  00000456 [2] AA BB\n",
        "(1.0) can0 123#11\n(1.5) can0 00000456#AABB\n".encode("utf-16"),
        gzip.compress(b"(1.0) can0 123#11\n(1.2) can0 20000040#0000000000000000\n(1.5) can0 00000456#AABB\n"),
        (
            ASC.format("hex timestamps relative")
            + "1.0 1 123 Rx d 1 11\n0.2 1 Statistic: D 0\n0.3 1 456x Rx d 2 AA BB\n"
        ).encode(),
        (ASC.format("dec timestamps absolute") + "1.0 1 291 Rx d 1 17\n1.5 1 1110x Tx d 2 170 187\n").encode(),
    ],
    ids=["log file", "screen", "dates", "UTF-16", "gzip", "relative ASC", "decimal ASC"],
)
def test_the_ways_that_tools_write_a_log(tmp_path, data):
    (tmp_path / "log").write_bytes(data)
    log = Log(tmp_path / "log")
    found = [(round(entry.time_s, 6), entry.frame._replace(fd=False)) for entry in log]
    assert found == [(0, Frame(0x123, b"\x11")), (0.5, Frame(0x456, b"\xaa\xbb", True))] and not log.doubts


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"", "holds no CAN data frame"),
        (b"time,id\n1,2\n", "is not a candump, ASC or BLF log"),
        (b"  can0  123   [1]  11\n", "its frames have no times"),
        (b"(1.0) can0 123#11\n(1.1) can0 123#1\n(1.2) can0 123#11\n", "log:2: .* is not a frame"),
        (b"(1.0) can0 123#11\n(1.1) can0 123 [3] 11\n", "log:2: .* is not a frame"),
        (b"(9.0) can0 123#11\n(1.0) can0 123#11\n", "log:2: the time goes back by 8"),
        (b"(0.0) can0 123#11\n(1700000000.0) can0 123#11\n", "log:2: .* 24 hours"),
        (b"(0.0) can0 123#11\n(nan) can0 123#11\n", "log:2: "),
        (ASC.format("hex").encode() + b"1.0 1 Power Rx d 1 11\n", "log:4: cannot be read"),
        (ASC.format("hex").encode() + b"1.0 1 123 Rx d 8 11\n", "log:4: the frame has 1 of its 8 bytes"),
        (b"LOGG" + bytes(20), "cannot be read"),
    ],
)
def test_a_bad_log_is_named(tmp_path, settings, data, why):
    (tmp_path / "log").write_bytes(data)
    with pytest.raises(InputError, match=why):
        check_log(tmp_path / "log", reference_config(**settings), None)


@pytest.mark.parametrize(("name", "doubt"), [("drive.log", "the last, is cut off"), ("drive.blf", "is shorter than")])
def test_a_recording_that_was_cut_off_is_said_to_be(tmp_path, name, doubt):
    path = record(tmp_path / name)
    path.write_bytes(path.read_bytes()[:-6])
    log = Log(path)
    assert len(list(log)) >= len(DRIVE) - 5 and doubt in log.doubts[0]
